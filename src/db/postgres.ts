import pg from 'pg'
import type { Logger } from 'pino'
import { ConfigError } from '../config/config-error.ts'
import { SECOND } from '../runtime/clock.ts'
import type { Engine } from './database.ts'
import { cutIfSilent, postgresDialect } from './postgres-dialect.ts'

/** A standby lags, so it cannot vouch for revocations. After a failover, the name may still lead to one. */
async function refuseStandby(client: pg.Client): Promise<void> {
  const { rows } = await cutIfSilent(client, client.query('select pg_is_in_recovery() as standby'))
  if (rows[0].standby) throw new Error('it is a standby, not the primary')
}

/** A pooler gives out process ids of its own. It would drop each notification, with a warning in its log. */
async function isPooled(client: pg.Client): Promise<boolean> {
  const { rows } = await cutIfSilent(client, client.query('select pg_backend_pid() as pid'))
  return 'processID' in client && rows[0].pid !== client.processID
}

class Client extends pg.Client {
  constructor(options?: pg.ClientConfig) {
    super(options)
    // A connection that breaks while it is in use fails its query. Unheard, its event ends the process.
    this.on('error', () => {})
  }

  /** A stalled database never answers the goodbye, and the open socket would keep the process alive. */
  override end(done?: (error: Error) => void): Promise<void> {
    setTimeout(() => this.connection.stream.destroy(), SECOND).unref()
    return super.end().then(done as () => void)
  }
}

export function openPostgres(url: string, log: Logger): Engine {
  if (!/^postgres(ql)?:\/\//.test(url)) throw new ConfigError('DATABASE_URL must start with postgres://')
  const types = new pg.TypeOverrides()
  types.setTypeParser(pg.types.builtins.INT8, Number)
  const options = {
    connectionString: url,
    connectionTimeoutMillis: 5 * SECOND,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10 * SECOND,
    types,
  }
  const pool = new pg.Pool({ ...options, Client, onConnect: (client) => refuseStandby(client as Client) })
  pool.on('error', (error) => log.warn({ err: error }, 'an idle database connection was lost'))

  let listener: Client | undefined
  let closed = false

  async function listen(channel: string, notified: () => void): Promise<void> {
    if (closed) return
    const client = new Client(options)
    const again = (): void => void setTimeout(listen, SECOND, channel, notified).unref()
    listener = client
    client.on('notification', notified).on('error', () => client.end())
    client.once('end', again)
    try {
      await client.connect()
      if (await isPooled(client)) await client.off('end', again).end()
      else await cutIfSilent(client, client.query(`listen ${channel}`))
    } catch {
      await client.end()
    }
  }

  return {
    kind: 'postgres',
    dialect: postgresDialect(pool),
    listen: (channel, notified) => void listen(channel, notified),
    async close(): Promise<void> {
      closed = true
      await listener?.end()
    },
  }
}
