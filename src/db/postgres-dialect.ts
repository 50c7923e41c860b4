import type { Socket } from 'node:net'
import {
  CompiledQuery,
  type DatabaseConnection,
  type Dialect,
  type Driver,
  PostgresDialect,
  PostgresDriver,
  type PostgresPool,
  type PostgresPoolClient,
} from 'kysely'
import type pg from 'pg'
import { Outage } from './errors.ts'
import { currentPatience } from './patience.ts'

/** pg's own `query_timeout` would leave the query running, and hand its connection to the next caller. */
export async function cutIfSilent<Result>(client: pg.Client, answer: Promise<Result>): Promise<Result> {
  const { statement } = currentPatience()
  const socket = client.connection.stream as Socket
  const cut = (): void => void socket.destroy(new Outage(`no answer within ${statement} ms`))
  socket.setTimeout(statement).once('timeout', cut)
  try {
    return await answer
  } finally {
    socket.setTimeout(0).off('timeout', cut)
  }
}

function withDeadlines(pool: pg.Pool): PostgresPool {
  return {
    options: pool.options,
    end: () => pool.end(),
    async connect(): Promise<PostgresPoolClient> {
      // Whatever the reason, be it a changed password or a bad certificate, no query was sent.
      const client = await pool.connect().catch((cause) => {
        throw new Outage(cause.message || cause.code, { cause })
      })
      const query = (text: string, values: unknown[]): unknown =>
        cutIfSilent(client, client.query(text, values))
      return { query: query as PostgresPoolClient['query'], release: client.release }
    },
  }
}

class ImpatientDriver extends PostgresDriver {
  /** Postgres itself must end the transaction of a frozen instance. A pooler passes no other kind of setting. */
  override async beginTransaction(connection: DatabaseConnection): Promise<void> {
    const { statement, idle } = currentPatience()
    await connection.executeQuery(
      CompiledQuery.raw(`begin; set local statement_timeout = ${statement};
        set local idle_in_transaction_session_timeout = ${idle}`),
    )
  }
}

/** Kysely's dialect, with a limit on every wait. */
export function postgresDialect(pool: pg.Pool): Dialect {
  const config = { pool: withDeadlines(pool) }
  return new (class extends PostgresDialect {
    override createDriver(): Driver {
      return new ImpatientDriver(config)
    }
  })(config)
}
