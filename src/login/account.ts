import { sql } from 'kysely'
import type { Database } from '../db/database.ts'
import { MOST_DEVICES, MOST_SESSIONS } from '../sessions/limits.ts'
import { type Membership, type MembershipRow, membershipColumns, readMember } from '../tenants/membership.ts'
import { HISTORY_COLUMNS, HISTORY_JOIN, type History, splitHistory } from '../trust/history.ts'
import type { FactorKind } from '../users/factors/factors.ts'
import { kindsOfUser } from '../users/factors/factors.ts'
import type { User } from '../users/user-store.ts'
import type { LoginRequest, Progress } from './store.ts'

/** What the steps of a login ask about its user, as of one moment. */
export interface Account {
  /** With the `tenant_id` and `role` of `membership`. */
  user: User
  membership: Membership
  kinds: FactorKind[]
  history: History
}

/** Undefined until the request names one or the person chooses. */
export function tenantIdOf(
  { tenant }: LoginRequest,
  { tenantId }: Pick<Progress, 'tenantId'>,
): string | undefined {
  return tenant?.id ?? tenantId
}

export async function readAccount(
  db: Database,
  request: LoginRequest,
  progress: Pick<Progress, 'userId' | 'through' | 'tenantId'>,
): Promise<Account | undefined> {
  const { userId, through } = progress
  const tenantId = tenantIdOf(request, progress) ?? through?.tenant_id ?? null
  const { rows } = await sql<User & History & MembershipRow & Pick<Account, 'kinds'>>`
    select u.*, ${membershipColumns(sql`${tenantId}::text`)}, ${kindsOfUser(userId, through?.tenant_id)} as kinds,
      ${HISTORY_COLUMNS}
    from users u ${HISTORY_JOIN} where u.id = ${userId}`.execute(db.prepared())
  if (!rows[0]) return undefined
  const [history, { kinds, ...member }] = splitHistory(rows[0])
  return { ...readMember<User>(member), kinds, history }
}

export interface Holdings {
  kinds: FactorKind[]
  /** One more session or device may be over the limit. */
  full: boolean
  /** The tenant's connection that the login came through has gone, or is no longer as it was taken. */
  outdated?: boolean
}

/** Call it with the user's row held. The statement that waited for that lock would not see what came before it. */
export async function readHoldings(
  db: Database,
  { userId, through, vouchedBy }: Progress,
): Promise<Holdings> {
  const outdated =
    through &&
    sql`not exists (
      select from tenant_connections c join identities i on i.connection = c.name and i.user_id = ${userId}
      where c.name = ${through.connection} and c.tenant_id = ${through.tenant_id}
        and (${vouchedBy === undefined} or (c.settings ->> 'trust_mfa')::boolean)
      for share of c) as outdated,`
  const { rows } = await sql<Holdings>`
    select ${outdated ?? sql``} ${kindsOfUser(userId, through?.tenant_id)} as kinds,
      (select count(*) from sessions where user_id = ${userId}) >= ${sql.lit(MOST_SESSIONS)}
      or (select count(*) from devices where user_id = ${userId}) >= ${sql.lit(MOST_DEVICES)} as full`.execute(
    db.prepared(),
  )
  if (!rows[0]) throw new Error('a query without a table gave no row')
  return rows[0]
}
