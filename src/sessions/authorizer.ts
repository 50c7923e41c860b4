import type { Client } from '../clients/client-registry.ts'
import { ADMIN_AUDIENCE } from '../config/policy-settings.ts'
import type { Config } from '../config/schema.ts'
import type { PlaceRules } from '../policy/places.ts'
import type { Api } from '../policy/policy.ts'
import { grantScopes, isInVain } from '../policy/scopes.ts'
import type { Clock } from '../runtime/clock.ts'
import { unixSeconds } from '../runtime/clock.ts'
import { NO_TENANT } from '../tenants/membership.ts'
import type { MembershipStore } from '../tenants/membership-store.ts'
import type { TokenContext } from '../trust/context.ts'
import type { User } from '../users/user-store.ts'
import type { Consents } from './consents.ts'
import type { GrantTerms } from './grant-store.ts'
import type { Reason } from './reasons.ts'
import type { Session, SessionStore } from './session-store.ts'
import { basisOf, hasBasis } from './session-store.ts'
import type { Standing } from './standing.ts'
import { asideIn, boundTenantOf, presumedWaiver, riskOfReuse } from './standing.ts'
import type { Proved } from './sufficiency.ts'
import { shortfallOf } from './sufficiency.ts'
import { choicesOf, silentChoice } from './tenant-choice.ts'

interface Parts {
  config: Config
  clock: Clock
  places: PlaceRules
  sessions: SessionStore
  consents: Consents
  memberships: MembershipStore
}

/** What a page or an app demands of the login. */
export interface Demand {
  mfa?: boolean
  /** Seconds since the last whole login. 0 asks for a new login. */
  maxAge?: number | undefined
  /** The session that this very request has made, which `maxAge` does not apply to. */
  freshSessionId?: string | undefined
  /**
   * Set where a membership is asked for, and not only who they are. Without `id`, someone with several is asked
   * which, or with `ask` unset gets the one that they chose last. `orAnother` is for a page that offers the
   * choice itself, which a tenant that this login cannot open must not keep them from.
   */
  tenant?: { id?: string | undefined; ask?: boolean; orAnother?: boolean }
  /** They have yet to answer an invitation to `tenant`. */
  invited?: boolean
  /** An API whose rules apply, where no app is to be approved. */
  audience?: string
  app?: { client: Client; api: Api; scopes: string[]; forceConsent: boolean }
}

export interface Approval extends Standing {
  outcome: 'approved'
  session: Session
  proved: Required<Pick<Proved, 'earlier'>> & Proved
  risk: number
}

/** With `needs_answer`, the session suffices but for a consent, a choice of tenant or an invitation. */
export type Lack =
  | { outcome: 'needs_login'; connections?: string[] | undefined }
  | { outcome: 'needs_second_factor'; session: Session; tenantId: string | undefined }
  | {
      outcome: 'needs_answer'
      about: 'consent' | 'tenant' | 'invitation'
      session: Session
      tenantId: string | undefined
    }

export type Review = Lack | { outcome: 'denied'; reason: Reason; user: User } | Approval

export function termsOf(
  approval: Approval,
  { client, api, scopes }: NonNullable<Demand['app']>,
  context: TokenContext,
): GrantTerms {
  const { user, session, proved, risk } = approval
  return {
    audience: api.audience,
    scopes: grantScopes(scopes, client, api, user.role),
    asked: scopes,
    tenant_id: boundTenantOf(user, api.audience),
    aside_in: asideIn(approval),
    auth_time: unixSeconds(proved.earlier.at),
    amr: session.amr,
    waiver: proved.waiver,
    vouched_by: proved.vouchedBy,
    ends_at: session.expires_at.getTime(),
    context,
    risk,
  }
}

/** Of two sessions that could serve, the one that is further along does. */
const PREFERENCE = ['approved', 'needs_answer', 'needs_second_factor', 'denied', 'needs_login']

type Judge = (session: Session, tenantId: string | undefined, demand: Demand) => Promise<Review>

/** Decides whether a browser's sessions are enough for what is asked. */
export class Authorizer {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** `justRead` has the sessions' standings, where the caller has those already. */
  async review(
    all: Session[],
    demand: Demand,
    context: TokenContext,
    justRead: Map<Session, Standing> = new Map(),
  ): Promise<Review> {
    const standingOf = async (session: Session, tenantId?: string): Promise<Standing | undefined> => {
      const known = justRead.get(session)
      const fits = known && (!tenantId || tenantId === known.user.tenant_id)
      return fits ? known : this.#parts.sessions.standingOf(session.id, tenantId)
    }
    const judge: Judge = async (session, tenantId, asked) =>
      this.#judge(session, await standingOf(session, tenantId), asked, context)

    const [first] = all
    const { tenant, app, audience = app?.api.audience } = demand
    if (!first) return { outcome: 'needs_login' }
    if (!tenant || audience === ADMIN_AUDIENCE) return judge(first, tenant?.id, demand)
    if (tenant.id !== undefined) return this.#best(all, tenant.id, demand, judge)

    const standing = await standingOf(first)
    if (!standing?.membership.hasMore && all.length === 1)
      return this.#judge(first, standing, demand, context)
    const choices = await choicesOf(this.#parts.memberships, all)
    if (choices.length > 1 && tenant.ask) return this.#beforeAnswer('tenant', first, undefined, demand, judge)
    const usual = silentChoice(choices, all)?.tenant_id ?? first.tenant_id ?? NO_TENANT
    const review = await this.#best(all, usual, demand, judge)
    if (review.outcome === 'approved' || !tenant.orAnother) return review
    for (const { tenant_id } of choices.filter(({ tenant_id }) => tenant_id !== usual)) {
      const other = await this.#best(all, tenant_id, demand, judge)
      if (other.outcome === 'approved') return other
    }
    return review
  }

  async #best(all: Session[], tenantId: string, demand: Demand, judge: Judge): Promise<Review> {
    const reviews: Review[] = []
    for (const session of all.filter(({ tenant_id }) => (tenant_id ?? tenantId) === tenantId)) {
      const review = demand.invited
        ? await this.#beforeAnswer('invitation', session, tenantId, demand, judge)
        : await judge(session, tenantId, demand)
      if (review.outcome === 'approved') return review
      reviews.push(review)
    }
    const rank = ({ outcome }: Review): number => PREFERENCE.indexOf(outcome)
    return reviews.sort((one, other) => rank(one) - rank(other))[0] ?? { outcome: 'needs_login' }
  }

  /** The question shows something of the account, so the session must still say who they are. */
  async #beforeAnswer(
    about: 'tenant' | 'invitation',
    session: Session,
    tenantId: string | undefined,
    { maxAge, freshSessionId }: Demand,
    judge: Judge,
  ): Promise<Review> {
    const who = await judge(session, undefined, {
      maxAge,
      freshSessionId,
      ...(session.tenant_id && { tenant: {} }),
    })
    if (who.outcome === 'needs_login') return who
    if (who.outcome === 'needs_second_factor' && about === 'invitation') return { ...who, tenantId }
    return { outcome: 'needs_answer', about, session, tenantId }
  }

  async #judge(
    session: Session,
    standing: Standing | undefined,
    demand: Demand,
    context: TokenContext,
  ): Promise<Review> {
    const { config, clock, consents } = this.#parts
    if (!standing) return { outcome: 'needs_login' }

    const { user } = standing
    const { mfa, tenant, app, audience = app?.api.audience } = demand
    const maxAge = session.id === demand.freshSessionId ? undefined : demand.maxAge
    const now = clock.now()
    const {
      at,
      vouchedBy,
      waiver = hasBasis(session) ? undefined : presumedWaiver(standing, at),
    } = basisOf(session)
    const proved = { amr: session.amr, waiver, vouchedBy, earlier: { at } }
    const login = { at, country: session.context.country }
    const risk = riskOfReuse(config, standing, { now, country: context.country, login })
    const situation = { ...standing, now, proved, context, risk: risk.verdict }
    const shortfall = shortfallOf(this.#parts, situation, { account: !tenant, audience, mfa, maxAge })
    const tenantId = tenant && (user.tenant_id ?? NO_TENANT)
    if (shortfall?.lacks === 'permission') return { outcome: 'denied', reason: shortfall.reason, user }
    if (shortfall?.lacks === 'second_factor') return { outcome: 'needs_second_factor', session, tenantId }
    if (shortfall) return { outcome: 'needs_login', connections: shortfall.connections }

    if (app?.client.consent) {
      if (isInVain(app.scopes, app.client, app.api, user.role))
        return {
          outcome: 'denied',
          reason: 'none of the scopes that it asks for is open to both it and this account',
          user,
        }
      const scopes = grantScopes(app.scopes, app.client, app.api, user.role)
      const approval = { user_id: user.id, client_id: app.client.id, audience: app.api.audience, scopes }
      if (app.forceConsent || !(await consents.covers({ ...approval, aside_in: asideIn(standing) })))
        return { outcome: 'needs_answer', about: 'consent', session, tenantId }
    }
    // Reusing a risky login must not wash its score away.
    return { outcome: 'approved', ...standing, session, proved, risk: Math.max(risk.score, session.risk) }
  }
}
