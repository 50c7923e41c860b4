import { type Expression, type RawBuilder, sql } from 'kysely'
import { ADMIN_AUDIENCE } from '../config/policy-settings.ts'
import type { Config } from '../config/schema.ts'
import type { Through } from '../tenants/connection-store.ts'
import {
  type Membership,
  type MembershipRow,
  membershipColumns,
  NO_TENANT,
  readMember,
} from '../tenants/membership.ts'
import { type Device, deviceBasisOf, TRUST_LIFETIME } from '../trust/devices.ts'
import { HISTORY_COLUMNS, HISTORY_JOIN, type History, splitHistory } from '../trust/history.ts'
import { assessRisk, type Risk } from '../trust/risk.ts'
import { kindsOfUser } from '../users/factors/factors.ts'
import type { User } from '../users/user-store.ts'
import type { Waiver } from './sufficiency.ts'

/** The user and the device of a session, as they are now. */
export interface Standing {
  /** With the `tenant_id` and `role` of `membership`. */
  user: User
  membership: Membership
  through: Through | undefined
  hasFactor: boolean
  device: Pick<Device, 'id' | 'trusted_until' | 'basis' | 'last_login_at'>
  history: History
}

export type StandingRow = User &
  History &
  MembershipRow &
  Omit<Standing['device'], 'id'> & { device_id: string; has_factor: boolean; through: Through | null }

/** For a query that has the session as `s`. */
export const STANDING_JOINS: RawBuilder<unknown> = sql`
  join users u on u.id = s.user_id
  join devices d on d.id = s.device_id
  ${HISTORY_JOIN}`

/** Without `tenantId` it reads the membership that the session is confined to, or else the default one. */
export function standingColumns(tenantId: Expression<unknown> = sql`null`): RawBuilder<unknown> {
  return sql`
    u.*, ${membershipColumns(sql`coalesce(${tenantId}, s.tenant_id)`)},
    case when s.connection is not null then jsonb_build_object('tenant_id', s.tenant_id, 'connection', s.connection) end
      as through,
    s.device_id, d.trusted_until, d.basis, d.last_login_at,
    ${HISTORY_COLUMNS},
    cardinality(${kindsOfUser(sql`u.id`, sql`s.tenant_id`)}) > 0 as has_factor`
}

export function readStanding(row: StandingRow): Standing {
  const { device_id, trusted_until, basis, last_login_at, has_factor, through, ...rest } = row
  const [history, member] = splitHistory(rest)
  return {
    ...readMember<User>(member),
    through: through ?? undefined,
    hasFactor: has_factor,
    device: { id: device_id, trusted_until, basis, last_login_at },
    history,
  }
}

/**
 * The tenant of anything but the user's own login to their default membership. Its grants and consents are kept apart:
 * they count in that tenant alone, and version 0.1.0 must not find them.
 */
export function asideIn({
  membership,
  through,
}: Pick<Standing, 'membership' | 'through'>): string | undefined {
  return through || !membership.isDefault ? membership.tenant?.id : undefined
}

/** What a grant is bound to from now on. The admin API is the user's own, whatever tenant they move to. */
export function boundTenantOf({ tenant_id }: User, audience: string): string {
  return audience === ADMIN_AUDIENCE ? NO_TENANT : (tenant_id ?? NO_TENANT)
}

/** For a login that was stored without its waiver: the device vouched for it only if it was trusted by then. */
export function presumedWaiver({ device }: Standing, authenticatedAt: number): Waiver {
  const trustedAt = device.trusted_until && device.trusted_until.getTime() - TRUST_LIFETIME
  return trustedAt !== null && trustedAt <= authenticatedAt ? 'trusted_device' : 'no_factor'
}

interface Reuse {
  now: number
  country: string | undefined
  login: { at: number; country: string | undefined; otherDevice?: boolean | undefined }
}

/** A browser is at home in each country that it has logged in from. */
export function riskOfReuse(config: Config, { device, history }: Standing, reuse: Reuse): Risk {
  const { now, country, login } = reuse
  const atHome = !login.otherDevice && deviceBasisOf(device).countries.some((known) => known === country)
  const earlier = { authenticatedAt: login.at, country: atHome ? country : login.country }
  return assessRisk(config.risk, { now, country, history, earlier })
}
