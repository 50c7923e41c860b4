import type { AuditLog } from '../../audit/audit-log.ts'
import type { ClientRegistry } from '../../clients/client-registry.ts'
import { isConfidential } from '../../config/client-settings.ts'
import type { Config } from '../../config/schema.ts'
import type { Database } from '../../db/database.ts'
import { say } from '../../messages/markup.ts'
import { UserRefusal } from '../../messages/refusal.ts'
import type { PlaceRules } from '../../policy/places.ts'
import type { Policy } from '../../policy/policy.ts'
import { type Clock, SECOND } from '../../runtime/clock.ts'
import type { Hasher } from '../../secrets/hasher.ts'
import { type Approval, type Demand, termsOf } from '../../sessions/authorizer.ts'
import type { Consents } from '../../sessions/consents.ts'
import type { GrantTerms } from '../../sessions/grant-store.ts'
import type { Session } from '../../sessions/session-store.ts'
import { type Shortfall, shortfallOf } from '../../sessions/sufficiency.ts'
import type { TokenContext } from '../../trust/context.ts'
import { assessRisk } from '../../trust/risk.ts'
import type { Throttle } from '../../trust/throttle.ts'
import type { CodeGrant } from '../code.ts'
import { DEVICE_CODE_LIFETIME, grantCodeOf } from './grant.ts'
import { type DeviceRequest, DeviceRequestStore } from './request-store.ts'

interface Parts {
  config: Config
  places: PlaceRules
  db: Database
  clock: Clock
  hasher: Hasher
  audit: AuditLog
  policy: Policy
  clients: ClientRegistry
  throttle: Throttle
  consents: Consents
  codeGrant: CodeGrant
}

export interface WaitingDevice {
  request: DeviceRequest
  app: NonNullable<Demand['app']>
}

/** The person's side of RFC 8628. */
export class DeviceApprovals {
  readonly #parts: Parts
  readonly #store: DeviceRequestStore

  constructor(parts: Parts) {
    this.#parts = parts
    this.#store = new DeviceRequestStore(parts)
  }

  /** A user code is short, so wrong ones count against the user and their address (section 5.1). */
  async find(userCode: string, userId: string, context: TokenContext): Promise<WaitingDevice | undefined> {
    const { clock, hasher, throttle, clients, policy } = this.#parts
    const limits = throttle.failureLimits('user_code', userId, context)
    await throttle.take(limits, { sub: userId })
    const request = await this.#store.find('user_code_hash', hasher.hash('user code', userCode))
    if (request?.state !== 'pending' || request.answer_by.getTime() <= clock.now()) return undefined
    await throttle.giveBack(limits)
    const client = clients.find(request.client_id)
    const api = policy.apis.get(request.audience)
    if (!client?.device_flow || !api) return undefined
    return { request, app: { client, api, scopes: request.scopes, forceConsent: false } }
  }

  /** What the approving session must meet. It leaves out the app, or a third party's consent would be asked for twice. */
  demandOf(
    { request: { audience, needs_mfa, login_since } }: WaitingDevice,
    tenantId: string | undefined,
  ): Demand {
    // Never 0, which no session meets.
    const maxAge =
      login_since && Math.max(1, Math.ceil((this.#parts.clock.now() - login_since.getTime()) / SECOND))
    return { audience, tenant: { id: tenantId }, mfa: needs_mfa, maxAge: maxAge ?? undefined }
  }

  /**
   * What an approval would grant, or what it lacks. A device in another country than the approving browser is judged
   * as a login from there, and its refreshes go by that country.
   */
  weigh(approval: Approval, { request, app }: WaitingDevice, context: TokenContext): GrantTerms | Shortfall {
    const { config, clock } = this.#parts
    const terms = termsOf(approval, app, context)
    const { country = context.country } = request.context
    // A back end's own address says nothing about where its user is.
    if (isConfidential(app.client) || country === context.country) return terms
    const now = clock.now()
    const attempt = { knownDevice: false, failures: 0 }
    const risk = assessRisk(config.risk, { now, country, history: approval.history, attempt })
    const { earlier: _, ...proved } = approval.proved
    const situation = {
      ...approval,
      now,
      proved,
      context: request.context,
      risk: risk.verdict,
    }
    return (
      shortfallOf(this.#parts, situation, { audience: app.api.audience }) ?? {
        ...terms,
        context: request.context,
        risk: Math.max(terms.risk, risk.score),
      }
    )
  }

  /** For a third-party app this is also the consent, since the page lists the scopes. */
  approve({ request, app: { client } }: WaitingDevice, session: Session, terms: GrantTerms): Promise<void> {
    const { db, hasher, consents, codeGrant } = this.#parts
    const { audience, scopes, aside_in } = terms
    return db.transaction(async () => {
      await this.#answer(request, session, 'approved')
      if (client.consent)
        await consents.grant({ user_id: session.user_id, client_id: client.id, audience, scopes, aside_in })
      const code = grantCodeOf(hasher, request)
      if (
        !(await codeGrant.issue(
          code,
          session,
          client,
          { ...terms, other_device: true },
          DEVICE_CODE_LIFETIME,
        ))
      )
        throw new UserRefusal('conflict', say('device.logged_out'))
    })
  }

  refuse({ request }: WaitingDevice, session: Session): Promise<void> {
    return this.#parts.db.transaction(() => this.#answer(request, session, 'refused'))
  }

  async #answer(request: DeviceRequest, session: Session, state: 'approved' | 'refused'): Promise<void> {
    if (!(await this.#store.answer(request, state))) throw new UserRefusal('conflict', say('device.expired'))
    await this.#parts.audit.record({
      type: `device_code.${state}`,
      sub: session.user_id,
      client_id: request.client_id,
      details: { sid: session.id, audience: request.audience, context: request.context },
    })
  }
}
