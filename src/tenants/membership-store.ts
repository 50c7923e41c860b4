import { type RawBuilder, sql } from 'kysely'
import { emailsStartingWith } from '../config/email-spellings.ts'
import type { HeldRoles } from '../config/roles.ts'
import type { Database } from '../db/database.ts'
import { type Clock, dateOf } from '../runtime/clock.ts'
import { NO_TENANT } from './membership.ts'

/** A membership, seen from its tenant. */
export interface Member {
  user_id: string
  email: string
  name: string | null
  blocked: boolean
  role: HeldRoles
  /** Those of the user's default membership, which alone can give admin scopes. */
  own_role: HeldRoles
}

/** A membership, seen from its user. */
export interface Belonging {
  /** `NO_TENANT` for a default membership without one. */
  tenant_id: string
  name: string | null
  blocked: boolean
  role: HeldRoles
  is_default: boolean
}

/** A user whose default membership has just ended. */
interface EndedDefault {
  id: string
  role: HeldRoles
  old_role: HeldRoles
  blocked: boolean
}

interface MemberFilter {
  userId?: string | undefined
  /** The start of an email address. */
  search?: string | undefined
  /** Only members whose id sorts after this one. */
  after?: string | undefined
}

interface Parts {
  db: Database
  clock: Clock
}

/** Default memberships stand in `users`, and the others in `memberships`. */
function membersOf(tenantId: string): RawBuilder<unknown> {
  return sql`(
    select id as user_id, role from users where tenant_id = ${tenantId}
    union all select user_id, role from memberships where tenant_id = ${tenantId}) as m`
}

/** Reads all memberships. Change them through `accounts/tenants/members.ts`. */
export class MembershipStore {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async find(tenantId: string, userId: string): Promise<Member | undefined> {
    return (await this.list(tenantId, { userId }, 1))[0]
  }

  /** In the order of their ids. */
  list(tenantId: string, { userId, search, after }: MemberFilter, limit: number): Promise<Member[]> {
    const tests = [sql`true`]
    if (userId !== undefined) tests.push(sql`m.user_id = ${userId}`)
    if (after !== undefined) tests.push(sql`m.user_id > ${after}`)
    if (search) tests.push(sql`u.email like ${emailsStartingWith(search)}`)
    return this.#parts.db.rows(sql`
      select m.user_id, m.role, u.email, u.name, u.blocked, u.role as own_role
      from ${membersOf(tenantId)} join users u on u.id = m.user_id
      where ${sql.join(tests, sql` and `)} order by m.user_id limit ${limit}`)
  }

  /** The default one first, and then by age. */
  ofUser(userId: string): Promise<Belonging[]> {
    return this.#parts.db.rows(sql`
      select coalesce(m.tenant_id, ${NO_TENANT}) as tenant_id, t.name, coalesce(t.blocked, false) as blocked,
        m.role, m.since is null as is_default
      from (
        select tenant_id, role, null::timestamptz as since from users where id = ${userId} and role <> ''
        union all select tenant_id, role, created_at from memberships where user_id = ${userId}) as m
      left join tenants t on t.id = m.tenant_id order by m.since nulls first, m.tenant_id`)
  }

  async userIdsOf(tenantId: string, limit: number): Promise<string[]> {
    const rows = await this.#parts.db.rows<Member>(
      sql`select user_id from ${membersOf(tenantId)} limit ${limit}`,
    )
    return rows.map(({ user_id }) => user_id)
  }

  /** Whether a member who is not blocked holds one of `roles` there. */
  async anyoneHolds(tenantId: string, roles: string[]): Promise<boolean> {
    const rows = await this.#parts.db.rows(sql`
      select from ${membersOf(tenantId)} join users u on u.id = m.user_id
      where string_to_array(m.role, ' ') && ${roles}::text[] and not u.blocked limit 1`)
    return rows.length > 0
  }

  /** A user who holds one of `roles` in a default membership there. */
  async defaultHolderOf(tenantId: string, roles: string[]): Promise<string | undefined> {
    const [holder] = await this.#parts.db.rows<Member>(sql`
      select email from users where tenant_id = ${tenantId} and string_to_array(role, ' ') && ${roles}::text[] limit 1`)
    return holder?.email
  }

  /** Each set of several roles that somebody holds. */
  async combinations(): Promise<HeldRoles[]> {
    const rows = await this.#parts.db.rows<Member>(sql`
      select role from users where role like '% %' union select role from memberships where role like '% %'`)
    return rows.map(({ role }) => role)
  }

  /** One that is not the default. */
  async write(tenantId: string, userId: string, role: HeldRoles): Promise<void> {
    await this.#parts.db.rows(sql`
      insert into memberships (tenant_id, user_id, role, created_at)
      values (${tenantId}, ${userId}, ${role}, ${dateOf(this.#parts.clock)})
      on conflict (tenant_id, user_id) do update set role = excluded.role`)
  }

  async delete(tenantId: string, userId: string): Promise<void> {
    await this.#parts.db.rows(
      sql`delete from memberships where tenant_id = ${tenantId} and user_id = ${userId}`,
    )
  }

  /**
   * For one user or for all: the oldest other membership becomes the default, and without one no role is left. One with
   * any of `adminRoles` is passed over, since as the default it would give their scopes.
   */
  endDefaults(tenantId: string, userId: string | null, adminRoles: string[]): Promise<EndedDefault[]> {
    return this.#parts.db.rows(sql`
      update users u set updated_at = ${dateOf(this.#parts.clock)}, (tenant_id, role) = (
        select m.tenant_id, coalesce(m.role, '') from (select) as one
        left join memberships m on m.user_id = u.id and not string_to_array(m.role, ' ') && ${adminRoles}::text[]
        order by m.created_at, m.tenant_id limit 1)
      from users was
      where was.id = u.id and u.tenant_id = ${tenantId} ${userId === null ? sql`` : sql`and u.id = ${userId}`}
      returning u.id, u.role, u.blocked, was.role as old_role`)
  }
}
