import { sql } from 'kysely'
import type { AuditLog } from '../audit/audit-log.ts'
import type { Actor } from '../audit/events.ts'
import type { Database } from '../db/database.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { type Clock, dateOf } from '../runtime/clock.ts'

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
  /** Since a new password, it logs nobody in until its owner confirms it. */
  suspended: boolean
}

interface IdentityTables {
  identities: Omit<Identity, 'suspended'>
  held_identities: Omit<Identity, 'suspended'>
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

  /** Whom it logs in. */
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

  /** The one of these subjects whose link is suspended, if any. */
  async suspendedAmong(connection: string, subjects: string[]): Promise<string | undefined> {
    const row = await this.#parts.db
      .tables<IdentityTables>()
      .selectFrom('held_identities')
      .select('subject')
      .where('connection', '=', connection)
      .where('subject', 'in', subjects)
      .executeTakeFirst()
    return row?.subject
  }

  async list(userId: string): Promise<Identity[]> {
    const { rows } = await sql<Identity>`
      select *, false as suspended from identities where user_id = ${userId}
      union all select *, true from held_identities where user_id = ${userId}
      order by created_at`.execute(this.#parts.db.tables())
    return rows
  }

  /** Linking it to the same user again lifts a suspension, and otherwise changes nothing. */
  link(userId: string, identity: IdentityKey & { label?: string | undefined }, by: Actor): Promise<void> {
    const { db, clock, audit } = this.#parts
    const { connection, subject } = identity
    return db.transaction(async () => {
      const held = await this.#take('held_identities', userId, identity)
      const label = identity.label ?? held?.label ?? null
      const added = await db
        .tables<IdentityTables>()
        .insertInto('identities')
        .values({
          connection,
          subject,
          label,
          user_id: userId,
          created_at: held?.created_at ?? dateOf(clock),
        })
        .onConflict((conflict) => conflict.doNothing())
        .returning('user_id')
        .executeTakeFirst()
      // Asked after the insert, which waits for a suspension that is under way.
      const taken = added
        ? (await this.suspendedAmong(connection, [subject])) !== undefined
        : (await this.userIdOf(connection, subject)) !== userId
      if (taken) throw new UserRefusal('conflict', say('connection.taken'))
      if (added)
        await audit.record({
          type: 'user.identity_linked',
          sub: userId,
          details: { connection, subject, by },
        })
    })
  }

  /** Call it in a transaction. */
  async suspend({ user_id, connection, subject }: Identity): Promise<void> {
    const { db, audit } = this.#parts
    const row = await this.#take('identities', user_id, { connection, subject })
    if (!row) return
    await db
      .tables<IdentityTables>()
      .insertInto('held_identities')
      .values(row)
      // An instance of 0.1.0 may have linked it anew, even to someone else.
      .onConflict((conflict) => conflict.columns(['connection', 'subject']).doUpdateSet(row))
      .execute()
    await audit.record({ type: 'user.identity_suspended', sub: user_id, details: { connection, subject } })
  }

  unlink(userId: string, { connection, subject }: IdentityKey, by: Actor): Promise<void> {
    const { db, audit } = this.#parts
    return db.transaction(async () => {
      const active = await this.#take('identities', userId, { connection, subject })
      const held = await this.#take('held_identities', userId, { connection, subject })
      if (!active && !held) throw new UserRefusal('not_found', say('connection.not_yours'))
      await audit.record({
        type: 'user.identity_unlinked',
        sub: userId,
        details: { connection, subject, by },
      })
    })
  }

  /** Whether anyone has a link under this name. */
  async anyAt(connection: string): Promise<boolean> {
    const { rows } = await sql`
      select from identities where connection = ${connection}
      union all select from held_identities where connection = ${connection} limit 1`.execute(
      this.#parts.db.tables(),
    )
    return rows.length > 0
  }

  /** The caller ends what rests on them. */
  async deleteAllAt(connection: string): Promise<void> {
    for (const table of ['identities', 'held_identities'] as const)
      await this.#parts.db
        .tables<IdentityTables>()
        .deleteFrom(table)
        .where('connection', '=', connection)
        .execute()
  }

  #take(
    table: keyof IdentityTables,
    userId: string,
    { connection, subject }: IdentityKey,
  ): Promise<IdentityTables['identities'] | undefined> {
    return this.#parts.db
      .tables<IdentityTables>()
      .deleteFrom(table)
      .where('user_id', '=', userId)
      .where('connection', '=', connection)
      .where('subject', '=', subject)
      .returningAll()
      .executeTakeFirst()
  }
}
