import type { AuditLog } from '../audit/audit-log.ts'
import type { Actor } from '../audit/events.ts'
import type { Database } from '../db/database.ts'
import { type Clock, dateOf } from '../runtime/clock.ts'
import { Refusal } from '../runtime/refusal.ts'

export interface IdentityKey {
  /** The connection's name in the configuration. */
  connection: string
  /** The provider's own id for the person, which never changes. */
  subject: string
}

export interface Identity extends IdentityKey {
  user_id: string
  /** How the person knows that account: its email or user name at the time of linking. */
  label: string | null
  created_at: Date
}

interface IdentityTables {
  identities: Identity
}

interface Parts {
  db: Database
  clock: Clock
  audit: AuditLog
}

/** Which accounts at other providers log in as which user. */
export class Identities {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async userIdOf(connection: string, subject: string): Promise<string | undefined> {
    const row = await this.#parts.db
      .tables<IdentityTables>()
      .selectFrom('identities')
      .select('user_id')
      .where('connection', '=', connection)
      .where('subject', '=', subject)
      .executeTakeFirst()
    return row?.user_id
  }

  list(userId: string): Promise<Identity[]> {
    return this.#parts.db
      .tables<IdentityTables>()
      .selectFrom('identities')
      .selectAll()
      .where('user_id', '=', userId)
      .orderBy('created_at')
      .execute()
  }

  /** Linking it to the same user again changes nothing. */
  link(userId: string, identity: IdentityKey & { label?: string | undefined }, by: Actor): Promise<void> {
    const { db, clock, audit } = this.#parts
    const { connection, subject, label = null } = identity
    return db.transaction(async () => {
      const added = await db
        .tables<IdentityTables>()
        .insertInto('identities')
        .values({ connection, subject, label, user_id: userId, created_at: dateOf(clock) })
        .onConflict((conflict) => conflict.doNothing())
        .returning('user_id')
        .executeTakeFirst()
      if (added) {
        await audit.record({
          type: 'user.identity_linked',
          sub: userId,
          details: { connection, subject, by },
        })
      } else if ((await this.userIdOf(connection, subject)) !== userId) {
        throw new Refusal('conflict', 'That account is already linked to another user.')
      }
    })
  }

  unlink(userId: string, { connection, subject }: IdentityKey, by: Actor): Promise<void> {
    const { db, audit } = this.#parts
    return db.transaction(async () => {
      const { numDeletedRows } = await db
        .tables<IdentityTables>()
        .deleteFrom('identities')
        .where('user_id', '=', userId)
        .where('connection', '=', connection)
        .where('subject', '=', subject)
        .executeTakeFirstOrThrow()
      if (numDeletedRows === 0n) throw new Refusal('not_found', 'That account is not linked to this user.')
      await audit.record({
        type: 'user.identity_unlinked',
        sub: userId,
        details: { connection, subject, by },
      })
    })
  }
}
