import { PostgresDialect } from 'kysely'
import pg from 'pg'
import type { Logger } from 'pino'
import { ConfigError } from '../config/config-error.ts'
import { SECOND } from '../runtime/clock.ts'
import type { Engine } from './database.ts'

export function openPostgres(url: string, log: Logger): Engine {
  if (!/^postgres(ql)?:\/\//.test(url)) throw new ConfigError('DATABASE_URL must start with postgres://')
  const types = new pg.TypeOverrides()
  types.setTypeParser(pg.types.builtins.INT8, Number)
  const options = { connectionString: url, connectionTimeoutMillis: 5 * SECOND, keepAlive: true, types }
  const pool = new pg.Pool(options)
  pool.on('error', (error) => log.warn({ err: error }, 'an idle database connection was lost'))
  // A connection that breaks while it is checked out fails its query. Unheard, its event ends the process.
  pool.on('connect', (client) => client.on('error', () => {}))

  let listener: pg.Client | undefined
  let closed = false

  function listen(channel: string, notified: () => void): void {
    if (closed) return
    const client = new pg.Client(options)
    listener = client
    client.on('notification', notified).on('error', () => client.end())
    client.once('end', () => setTimeout(listen, SECOND, channel, notified).unref())
    client
      .connect()
      .then(() => client.query(`listen ${channel}`))
      .catch(() => client.end())
  }

  return {
    kind: 'postgres',
    dialect: new PostgresDialect({ pool }),
    listen,
    async close(): Promise<void> {
      closed = true
      await listener?.end()
    },
  }
}
