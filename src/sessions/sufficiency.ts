import { ADMIN_AUDIENCE } from '../config/policy-settings.ts'
import { isRole, mfaPolicyOf, rolesIn } from '../config/roles.ts'
import type { Config } from '../config/schema.ts'
import type { PlaceRules } from '../policy/places.ts'
import { SECOND } from '../runtime/clock.ts'
import type { Through } from '../tenants/connection-store.ts'
import type { Membership } from '../tenants/membership.ts'
import { isMultiFactor } from '../tokens/claims.ts'
import type { TokenContext } from '../trust/context.ts'
import type { Risk } from '../trust/risk.ts'
import type { User } from '../users/user-store.ts'
import { NO_MEMBER, type Reason, TOO_RISKY } from './reasons.ts'

export interface Rules {
  config: Pick<Config, 'mfa' | 'roles' | 'connections'>
  places: PlaceRules
}

/** Why a login was not asked for a second factor. */
export type Waiver = 'trusted_device' | 'no_factor'

export interface Proved {
  amr: readonly string[]
  waiver?: Waiver | undefined
  /** The second factor is one that a trusted issuer keeps, so the user need have none here. */
  elsewhere?: boolean
  /** The connection with `trust_mfa` at which the second factor was passed. */
  vouchedBy?: string | undefined
  /** The last whole login, where it is used again. Undefined for what is being proved now. */
  earlier?: { at: number }
}

export interface Situation {
  now: number
  /** With the `role` of `membership`. */
  user: Pick<User, 'blocked' | 'role'>
  membership: Omit<Membership, 'hasMore'>
  /** Set for a login through a tenant's connection. */
  through: Through | undefined
  hasFactor: boolean
  proved: Proved
  context: TokenContext
  risk: Risk['verdict']
}

export interface Asked {
  /** Only who they are is asked, and no membership. */
  account?: boolean | undefined
  audience?: string | undefined
  mfa?: boolean | undefined
  /** Seconds since the last whole login. 0 asks for a new one. */
  maxAge?: number | undefined
}

export interface Shortfall {
  /** A risk challenge is like a second factor, except that enrolment must not pass it. */
  lacks: 'permission' | 'login' | 'second_factor' | 'risk_challenge'
  reason: Reason
  /** The tenant's connections, one of which the login must come through. */
  connections?: string[]
}

const LOGIN: Shortfall = { lacks: 'login', reason: 'the user must authenticate again' }

/** The account and the admin API are the user's own, so no tenant has a say in them, or a way into them. */
function isOfTenant({ account, audience }: Asked): boolean {
  return !account && audience !== ADMIN_AUDIENCE
}

/** Whether the login is one of those that count for what is asked. */
function counts({ config }: Rules, { membership, through, proved }: Situation, asked: Asked): boolean {
  if (through) return isOfTenant(asked) && through.tenant_id === membership.tenant?.id
  const { vouchedBy } = proved
  return (
    vouchedBy === undefined ||
    config.connections.some(({ name, trust_mfa }) => trust_mfa && name === vouchedBy)
  )
}

/** The tenant's own say. */
export function tenantShortfall({
  user,
  membership: { tenant },
  through,
}: Pick<Situation, 'user' | 'membership' | 'through'>): Shortfall | undefined {
  if (user.role === '') return { lacks: 'permission', reason: NO_MEMBER }
  if (tenant?.blocked) return { lacks: 'permission', reason: 'the tenant is blocked' }
  const connections = tenant?.required ?? []
  if (connections.length === 0 || connections.includes(through?.connection ?? '')) return undefined
  return {
    lacks: 'login',
    reason: "this tenant can be entered only through its company's login",
    connections,
  }
}

function barrierOf(
  { config, places }: Rules,
  { user, membership, context }: Situation,
  asked: Asked,
): Reason | undefined {
  if (user.blocked) return 'user is blocked'
  if (!rolesIn(user.role).every((role) => isRole(config.roles, role)))
    return "the user's role no longer exists"
  if (asked.audience === ADMIN_AUDIENCE && !membership.isDefault)
    return 'admin scopes come from no membership'
  return places.allows(context, user.role, asked.audience)
    ? undefined
    : 'access is not allowed from this location'
}

function mayGoWithoutFactor(
  { config }: Rules,
  { user, hasFactor, proved }: Situation,
  asked: Asked,
): boolean {
  if (asked.mfa || asked.audience === ADMIN_AUDIENCE) return false
  switch (mfaPolicyOf(config, user.role)) {
    case 'always':
      return false
    case 'new_device':
      return hasFactor && proved.waiver === 'trusted_device'
    case 'optional':
      // Enrolment ends the logins that had `no_factor`, except those of the browser that enrolled.
      return !hasFactor || proved.waiver !== undefined
  }
}

/** Does this proof suffice? Every way to a token or a page asks here. Undefined if it does. */
export function shortfallOf(rules: Rules, situation: Situation, asked: Asked): Shortfall | undefined {
  const { now, user, hasFactor, proved, risk } = situation
  const { earlier } = proved
  const { maxAge } = asked
  if (earlier && maxAge !== undefined && (maxAge === 0 || now - earlier.at > maxAge * SECOND)) return LOGIN
  if (!counts(rules, situation, asked)) return LOGIN

  const barrier = barrierOf(rules, situation, asked)
  if (barrier) return { lacks: 'permission', reason: barrier }
  const ofTenant = isOfTenant(asked) && tenantShortfall(situation)
  if (ofTenant) return ofTenant
  if (user.role === '' && !asked.account) return { lacks: 'permission', reason: NO_MEMBER }
  if (earlier && risk !== 'allow') return LOGIN
  if (risk === 'deny') return { lacks: 'permission', reason: TOO_RISKY }

  // A factor that has since been removed meets no demand.
  if (isMultiFactor(proved.amr) && (hasFactor || proved.elsewhere || proved.vouchedBy)) return undefined
  if (risk === 'challenge' && (hasFactor || !proved.amr.includes('email')))
    return { lacks: 'risk_challenge', reason: TOO_RISKY }
  if (mayGoWithoutFactor(rules, situation, asked)) return undefined
  return { lacks: 'second_factor', reason: "the user's role or account now needs a second factor" }
}
