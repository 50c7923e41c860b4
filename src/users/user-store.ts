import { type Generated, type Insertable, type Selectable, sql } from 'kysely'
import { emailKey, emailSpellings, emailsStartingWith } from '../config/email-spellings.ts'
import type { HeldRoles } from '../config/roles.ts'
import { normalizeEmail } from '../config/values.ts'
import type { Database } from '../db/database.ts'
import { Refusal } from '../runtime/refusal.ts'
import type { Metadata } from './metadata.ts'
import { showUser } from './shown-user.ts'

export interface UserTables {
  users: {
    id: string
    /** Trimmed and in lower case. */
    email: string
    email_verified: boolean
    name: string | null
    given_name: string | null
    family_name: string | null
    nickname: string | null
    locale: string | null
    picture: string | null
    /** With `tenant_id`, their default membership. */
    role: HeldRoles
    tenant_id: string | null
    department: string | null
    blocked: Generated<boolean>
    /** The app's own data, which only administrators write. */
    metadata: Generated<Metadata>
    password_hash: string | null
    /** Rises whenever a credential ends or the user is revoked, which voids their logins under way and their links. */
    stamp: Generated<number>
    /** When all of their access was last revoked. */
    revoked_at: Date | null
    created_at: Date
    updated_at: Date
  }
  seeded_users: { email_hash: string }
}

export type User = Selectable<UserTables['users']>
type UserRow = Insertable<UserTables['users']>

interface UserFilter {
  email?: string | undefined
  /** The start of an email address. */
  search?: string | undefined
  /** Only members of this tenant. */
  tenant_id?: string | undefined
  /** Only users whose email sorts after this one. */
  after?: string | undefined
}

export function requireUser(user: User | undefined): User {
  if (!user) throw new Refusal('not_found', 'There is no user with this id.')
  return user
}

export class UserStore {
  readonly #db: Database

  constructor(db: Database) {
    this.#db = db
  }

  byId(id: string): Promise<User | undefined> {
    return this.#db
      .tables<UserTables>()
      .selectFrom('users')
      .selectAll()
      .where('id', '=', id)
      .executeTakeFirst()
  }

  /** In either spelling of its domain. Version 0.1.0 could store both, and then each finds its own user. */
  async byEmail(email: string): Promise<User | undefined> {
    const found = await this.list({ email }, 2)
    return found.find((user) => user.email === normalizeEmail(email)) ?? found[0]
  }

  /** With the password hash of the first user after `decoyAfter`, going round. One statement, whether or not there is a user. */
  async byEmailWithDecoy(
    email: string,
    decoyAfter: string,
  ): Promise<{ user: User | undefined; decoy: string | undefined }> {
    const typed = normalizeEmail(email)
    const { rows } = await sql<User & { decoy: string | null }>`
      select users.*, neighbour.password_hash as decoy
      from (
        (select 1 as choice, password_hash from users where email > ${decoyAfter} order by email limit 1)
        union all (select 2, password_hash from users order by email limit 1)
        order by choice limit 1
      ) as neighbour left join users on email in (${sql.join(emailSpellings(typed))})
      order by email = ${typed} desc`.execute(this.#db.prepared())
    if (!rows[0]) return { user: undefined, decoy: undefined }
    const { decoy, ...user } = rows[0]
    return { user: user.id === null ? undefined : user, decoy: decoy ?? undefined }
  }

  /** By id. */
  async emailsOf(ids: string[]): Promise<Map<string, string>> {
    const rows = await this.#db
      .tables<UserTables>()
      .selectFrom('users')
      .select(['id', 'email'])
      .where('id', '=', sql<string>`any(${ids})`)
      .execute()
    return new Map(rows.map(({ id, email }) => [id, email]))
  }

  async shownByIds(ids: string[]): Promise<Map<string, object>> {
    const query = this.#db.tables<UserTables>().selectFrom('users').selectAll()
    const users = await query.where('id', '=', sql<string>`any(${ids})`).execute()
    return new Map(users.map((user) => [user.id, showUser(user)]))
  }

  /** Holds the row until the transaction ends. */
  lock(id: string): Promise<User | undefined> {
    return this.#db
      .prepared<UserTables>()
      .selectFrom('users')
      .selectAll()
      .where('id', '=', id)
      .forNoKeyUpdate()
      .executeTakeFirst()
  }

  /** In the order of their emails. */
  list({ email, search, tenant_id, after }: UserFilter, limit: number): Promise<User[]> {
    let query = this.#db.tables<UserTables>().selectFrom('users').selectAll()
    if (email !== undefined) query = query.where('email', 'in', emailSpellings(normalizeEmail(email)))
    if (search) query = query.where('email', 'like', emailsStartingWith(search))
    if (tenant_id !== undefined)
      query = query.where(sql<boolean>`id in (
        select id from users where tenant_id = ${tenant_id}
        union all select user_id from memberships where tenant_id = ${tenant_id})`)
    if (after !== undefined) query = query.where('email', '>', after)
    return query.orderBy('email').limit(limit).execute()
  }

  /** Undefined if the id or the email is taken. */
  async insert(row: UserRow): Promise<User | undefined> {
    return this.#db
      .tables<UserTables>()
      .insertInto('users')
      .values({ ...row, email: await this.#spelling(row.email, row.id) })
      .onConflict((conflict) => conflict.doNothing())
      .returningAll()
      .executeTakeFirst()
  }

  async update(id: string, changes: Partial<User>): Promise<User> {
    const email = changes.email && (await this.#spelling(changes.email, id))
    return this.#db
      .tables<UserTables>()
      .updateTable('users')
      .set({ ...changes, email })
      .where('id', '=', id)
      .returningAll()
      .executeTakeFirstOrThrow()
  }

  /** The spelling that another user has, if one does, so that the unique index refuses it. Call it in a transaction. */
  async #spelling(email: string, id: string): Promise<string> {
    if (emailSpellings(email).length === 1) return email
    await sql`select pg_advisory_xact_lock(hashtext(${`email ${emailKey(email)}`}))`.execute(
      this.#db.tables(),
    )
    const holder = await this.byEmail(email)
    return holder && holder.id !== id ? holder.email : email
  }

  /** Only while the hash is still `old`, so that it cannot undo a password change. */
  async upgradeHash(id: string, old: string, password_hash: string): Promise<void> {
    await this.#db
      .tables<UserTables>()
      .updateTable('users')
      .set({ password_hash })
      .where('id', '=', id)
      .where('password_hash', '=', old)
      .execute()
  }

  async raiseStamp(id: string, revoked_at?: Date): Promise<void> {
    await this.#db
      .tables<UserTables>()
      .updateTable('users')
      .set({ stamp: sql`stamp + 1`, revoked_at })
      .where('id', '=', id)
      .execute()
  }

  async delete(id: string): Promise<void> {
    await this.#db.tables<UserTables>().deleteFrom('users').where('id', '=', id).execute()
  }

  /** True the first time only. */
  async markSeeded(email_hash: string): Promise<boolean> {
    const row = await this.#db
      .tables<UserTables>()
      .insertInto('seeded_users')
      .values({ email_hash })
      .onConflict((conflict) => conflict.doNothing())
      .returningAll()
      .executeTakeFirst()
    return row !== undefined
  }
}
