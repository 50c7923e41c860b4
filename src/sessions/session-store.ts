import type { Database } from '../db/database.ts'
import { type Clock, dateOf } from '../runtime/clock.ts'
import type { Hasher } from '../secrets/hasher.ts'
import type { TokenContext } from '../trust/context.ts'

/** One user, logged in on one browser. Its id is the `sid` claim. */
export interface Session {
  id: string
  cookie_hash: string
  user_id: string
  device_id: string
  amr: string[]
  authenticated_at: Date
  context: TokenContext
  /** The score of its last login. */
  risk: number
  created_at: Date
  expires_at: Date
}

export interface SessionTables {
  sessions: Session
}

interface Parts {
  db: Database
  clock: Clock
  hasher: Hasher
}

export class SessionStore {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async byCookie(cookie: string | undefined): Promise<Session | undefined> {
    if (cookie === undefined) return undefined
    return (await this.list('cookie_hash', this.#parts.hasher.hash('session', cookie)))[0]
  }

  /** The live ones, newest first. */
  list(column: 'id' | 'user_id' | 'cookie_hash', value: string): Promise<Session[]> {
    return this.#parts.db
      .tables<SessionTables>()
      .selectFrom('sessions')
      .selectAll()
      .where(column, '=', value)
      .where('expires_at', '>', dateOf(this.#parts.clock))
      .orderBy('authenticated_at', 'desc')
      .execute()
  }

  insert(session: Omit<Session, 'cookie_hash'>, cookie: string): Promise<Session> {
    return this.#parts.db
      .tables<SessionTables>()
      .insertInto('sessions')
      .values({ ...session, cookie_hash: this.#parts.hasher.hash('session', cookie) })
      .returningAll()
      .executeTakeFirstOrThrow()
  }

  /** A new cookie comes with each authentication, so a stolen one does not gain by it. Undefined if it has ended. */
  renew(id: string, changes: Partial<Session>, cookie: string): Promise<Session | undefined> {
    return this.#parts.db
      .tables<SessionTables>()
      .updateTable('sessions')
      .set({ ...changes, cookie_hash: this.#parts.hasher.hash('session', cookie) })
      .where('id', '=', id)
      .returningAll()
      .executeTakeFirst()
  }

  /** Their grants go with them. */
  delete(column: 'id' | 'user_id' | 'device_id', value: string): Promise<Session[]> {
    return this.#parts.db
      .tables<SessionTables>()
      .deleteFrom('sessions')
      .where(column, '=', value)
      .returningAll()
      .execute()
  }
}
