import { AsyncLocalStorage } from 'node:async_hooks'
import { type Dialect, Kysely, type OperationNodeSource, type RawBuilder, sql } from 'kysely'
import type { Logger } from 'pino'
import { sqlState } from './errors.ts'
import { isUnusableStatement, PREPARE } from './prepared.ts'

/** What differs between Postgres and the embedded database. */
export interface Engine {
  kind: 'postgres' | 'embedded'
  dialect: Dialect
  /** Calls back on each NOTIFY. Best effort: a pooler or a cut connection can lose them. */
  listen(channel: string, notified: () => void): void
  close(): Promise<void>
}

type AfterCommit = () => void | Promise<void>

interface OpenTransaction {
  kysely: Kysely<unknown> | undefined
  beforeCommit: (() => Promise<void>)[]
  afterCommit: AfterCommit[]
}

/** An insert, update or delete without a `with` of its own. */
type Write = OperationNodeSource & { execute(): Promise<unknown> }

const DEADLOCK = '40P01'

export class Database {
  readonly engine: Engine
  readonly log: Logger
  readonly #pool: Kysely<unknown>
  // Queries join the caller's transaction by themselves. The embedded database has one connection,
  // so a query that missed the transaction would wait for it for ever.
  readonly #current: AsyncLocalStorage<OpenTransaction> = new AsyncLocalStorage()
  readonly #held: AsyncLocalStorage<Write[]> = new AsyncLocalStorage()

  constructor(engine: Engine, log: Logger) {
    this.log = log
    this.engine = engine
    this.#pool = new Kysely({ dialect: engine.dialect })
  }

  /** A query builder for the tables that the caller owns, in the current transaction if there is one. */
  tables<Tables = unknown>(): Kysely<Tables> {
    return (this.#current.getStore()?.kysely ?? this.#pool) as Kysely<Tables>
  }

  /**
   * As `tables`, for a statement that every login or refresh runs. Postgres may keep one plan for all of its values,
   * so it should find its rows by a key.
   */
  prepared<Tables = unknown>(): Kysely<Tables> {
    return this.tables<Tables>().withPlugin(PREPARE)
  }

  /** Runs a statement that is written as SQL, in the current transaction if there is one. */
  async rows<Row>(query: RawBuilder<unknown>): Promise<Row[]> {
    return (await query.execute(this.tables())).rows as Row[]
  }

  /** A nested call joins the outer one. `work` may run again, as after a deadlock, so it should only query. */
  async transaction<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#current.getStore()?.kysely) return work()
    for (let attempt = 1; ; attempt++) {
      const open: OpenTransaction = { kysely: undefined, beforeCommit: [], afterCommit: [] }
      let result: Result
      let firstError: unknown
      try {
        result = await this.#pool.transaction().execute((kysely) => {
          open.kysely = kysely
          return this.#current.run(open, async () => {
            try {
              const value = await work()
              for (const last of open.beforeCommit) await last()
              return value
            } catch (error) {
              firstError = error
              throw error
            }
          })
        })
      } catch (lastError) {
        // A rollback fails on a broken connection, and its error would hide the cause.
        const error = firstError ?? lastError
        if ((sqlState(error) === DEADLOCK || isUnusableStatement(error)) && attempt < 3) continue
        throw error
      } finally {
        open.kysely = undefined
      }
      for (const callback of open.afterCommit) await callback()
      return result
    }
  }

  /** For a write whose result nobody needs. It runs now, or at the end of `together`. */
  async write(query: Write): Promise<void> {
    const held = this.#held.getStore()
    if (held) held.push(query)
    else await query.execute()
  }

  /** Sends each `write` of `work` in one statement at its end. So no query in it sees them, and no two may touch one row. */
  async together<Result>(work: () => Promise<Result>): Promise<Result> {
    const held: Write[] = []
    const result = await this.#held.run(held, work)
    const writes = held.map((query, index) => sql`${sql.id(`write_${index}`)} as (${query})`)
    if (writes.length > 0) await sql`with ${sql.join(writes)} select`.execute(this.prepared())
    return result
  }

  /** Runs `callback` as the last step of the current transaction, or in one of its own if there is none. */
  async beforeCommit(callback: () => Promise<void>): Promise<void> {
    const open = this.#current.getStore()
    if (open?.kysely) open.beforeCommit.push(callback)
    else await this.transaction(callback)
  }

  /** Runs `callback` once the current transaction has committed, or now if there is none. */
  async afterCommit(callback: AfterCommit): Promise<void> {
    const open = this.#current.getStore()
    if (open?.kysely) open.afterCommit.push(callback)
    else await callback()
  }

  async close(): Promise<void> {
    await this.#pool.destroy()
    await this.engine.close()
  }
}
