import { isDeepStrictEqual } from 'node:util'
import { type ClientSettings, clientSettings } from '../config/client-settings.ts'
import { type Connection, connectionIssuer, providerKind } from '../config/connection-settings.ts'
import type { TrustedIssuer } from '../config/issuer-settings.ts'
import {
  type ApiSettings,
  type ClaimTemplate,
  MFA_POLICIES,
  type RoleSettings,
} from '../config/policy-settings.ts'
import { type HeldRoles, lineageOf, mfaPolicyOf } from '../config/roles.ts'
import type { AccessSettings } from '../config/setting-effects.ts'
import { addsDenial } from './denials.ts'
import { own } from './own.ts'
import type { FieldPermissions } from './permissions.ts'
import { closesPlaces } from './places.ts'
import { type Api, Policy } from './policy.ts'
import { losesScope } from './scopes.ts'

type Loses<Value> = (before: Value, after: Value) => boolean
/** A rule for each key, so that a new setting does not compile until someone has said what its change takes away. */
type Rules<Settings> = { [Key in keyof Required<Settings>]: Loses<Settings[Key]> }

/** No token depends on it. Each request reads it anew. */
const never = (): boolean => false
/** `Narrowing` judges it for each role. */
const byRole = never
const changed: Loses<unknown> = (before, after) => !isDeepStrictEqual(before, after)
const turnedOn: Loses<boolean> = (before, after) => after && !before
const turnedOff: Loses<boolean> = (before, after) => before && !after
const lowered: Loses<number | undefined> = (before = Infinity, after = Infinity) => after < before
const lostOne: Loses<readonly string[]> = (before, after) => before.some((one) => !after.includes(one))

function loses<Settings>(rules: Rules<Settings>, before: Settings, after: Settings): boolean {
  return (Object.keys(rules) as (keyof Settings)[]).some((key) => rules[key](before[key], after[key]))
}

const lostScope: Loses<ClientSettings['apis']> = (before, after) =>
  losesScope({ apis: before }, { apis: after })

/** A claim is gone, or has another source. */
const lostClaim: Loses<ClaimTemplate> = (before, after) =>
  Object.entries(before).some(([name, source]) => {
    const kept = own(after, name)
    return typeof source === 'string' || typeof kept !== 'object' ? kept !== source : lostClaim(source, kept)
  })

/** A field that no key names is open, and a `true` may have outranked a `false`. So both of these take away. */
const lostField: Loses<FieldPermissions> = (before, after) =>
  Object.keys({ ...before, ...after }).some((key) =>
    (['read', 'write'] as const).some((action) => {
      const [was, now] = [own(before, key)?.[action], own(after, key)?.[action]]
      return was !== now && (was === true || now === false)
    }),
  )

export const CLIENT_RULES: Rules<ClientSettings> = {
  id: never,
  type: changed,
  name: never,
  redirect_uris: never,
  logout_uris: never,
  origins: never,
  apis: lostScope,
  deny_fields: addsDenial,
  // See `isNarrowed`.
  serves: never,
  role: changed,
  tenant_id: changed,
  department: changed,
  consent: turnedOn,
  refresh_token: never,
  require_par: never,
  require_dpop: turnedOn,
  public_key: never,
  jwks: never,
  device_flow: turnedOff,
  token_exchange: turnedOff,
  exchange_issuers: lostOne,
  backchannel_logout_uri: never,
  rate_limit: never,
  refresh_any_api: turnedOff,
  id_token_claims: lostClaim,
}

export const API_RULES: Rules<ApiSettings> = {
  audience: never,
  scopes: byRole,
  token_lifetime: lowered,
  algorithm: never,
  access: byRole,
  extra_claims: lostClaim,
  // The new hook might deny a token, and nothing vouches for what the old one added.
  token_hook: (before, after) => before?.url !== after?.url,
  allow: byRole,
  deny: byRole,
}

export const ROLE_RULES: Rules<RoleSettings> = {
  inherits: byRole,
  mfa: byRole,
  manages: never,
  allow: byRole,
  deny: byRole,
}

/** What ends the logins that came through it. */
export const CONNECTION_RULES: Rules<Connection> = {
  name: never,
  // These three name the provider, in more than one way. See `keepsConnection`.
  type: never,
  issuer: never,
  directory: never,
  url: changed,
  api_url: changed,
  label: never,
  client_id: never,
  client_secret: never,
  team_id: never,
  key_id: never,
  private_key: never,
  scopes: never,
  trust_mfa: turnedOff,
  hidden: never,
  signup: never,
}

/** What shuts clients out. `affectsRegistered` judges `apis` and `deny_fields` as those of a client. */
export const REGISTRATION_RULES: Rules<AccessSettings['registration']> = {
  metadata_documents: (before, after) =>
    after !== true && before !== false && (before === true || lostOne(before, after || [])),
  dynamic: turnedOff,
  apis: never,
  deny_fields: never,
  max_clients: never,
  per_address: never,
  unused_lifetime: never,
}

export const ISSUER_RULES: Rules<TrustedIssuer> = {
  connection: never,
  issuer: changed,
  jwks_uri: changed,
  audience: (before, after) => lostOne([before].flat(), [after].flat()),
  trust_mfa: turnedOff,
}

export const SESSION_RULES: Rules<AccessSettings['sessions']> = {
  lifetime: lowered,
  idle_timeout: lowered,
  refresh_grace: never,
  max_concurrent_refreshes: never,
}

export const RISK_RULES: Rules<AccessSettings['risk']> = {
  challenge_above: lowered,
  deny_above: lowered,
  weights: (before, after) => Object.entries(after).some(([name, now]) => now > (own(before, name) ?? 0)),
}

/** Whether a change to a client's own settings leaves its tokens with what it could no longer get. */
export function isNarrowed(before: ClientSettings, after: ClientSettings): boolean {
  return loses(CLIENT_RULES, before, after) || (before.token_exchange && lostOne(before.serves, after.serves))
}

/** Whether `after` still lets in the people of the provider that `before` did. */
export function keepsConnection(before: Connection, { connections }: AccessSettings): boolean {
  const providerOf = (one: Connection): unknown => [providerKind(one), connectionIssuer(one)]
  const after = connections.find(({ name }) => name === before.name)
  return (
    after !== undefined &&
    !changed(providerOf(before), providerOf(after)) &&
    !loses(CONNECTION_RULES, before, after)
  )
}

/** What a change of the access settings takes away. In doubt it says that something is lost, which costs a refresh. */
export class Narrowing {
  readonly #before: AccessSettings
  readonly #after: AccessSettings
  readonly #apis: { before: Policy['apis']; after: Policy['apis']; userinfo: string }
  readonly #held: HeldRoles[]
  readonly #verdicts: Map<string, boolean> = new Map()

  /** `combinations` are the sets of several roles that are held. One role's new `false` can outrank another's `true`. */
  constructor(issuer: string, before: AccessSettings, after: AccessSettings, combinations: HeldRoles[] = []) {
    this.#held = [...Object.keys(before.roles), ...combinations]
    this.#before = before
    this.#after = after
    const [was, now] = [new Policy({ ...before, issuer }), new Policy({ ...after, issuer })]
    this.#apis = { before: was.apis, after: now.apis, userinfo: was.userinfo.audience }
  }

  get lostConnections(): string[] {
    return this.#before.connections
      .filter((one) => !keepsConnection(one, this.#after))
      .map(({ name }) => name)
  }

  get closesRegistration(): boolean {
    return loses(REGISTRATION_RULES, this.#before.registration, this.#after.registration)
  }

  /** The clients that registered themselves all have the same rights. */
  get affectsRegistered(): boolean {
    const clientOf = ({ registration: { apis, deny_fields } }: AccessSettings): ClientSettings => ({
      ...clientSettings.parse({ id: 'registered', type: 'native' }),
      apis,
      deny_fields,
    })
    return this.affects(clientOf(this.#before), clientOf(this.#after))
  }

  get shortensLogins(): boolean {
    return loses(SESSION_RULES, this.#before.sessions, this.#after.sessions)
  }

  /** Whether a token that the client got as `before` may hold more than it could get as `after`. */
  affects(before: ClientSettings, after: ClientSettings): boolean {
    if (isNarrowed(before, after) || before.exchange_issuers.some((name) => this.#distrusts(name)))
      return true
    const audiences = Object.keys(before.apis)
    const isApp = before.type !== 'service'
    const forUsers = isApp || before.token_exchange || before.exchange_issuers.length > 0
    if (forUsers && this.#asksMoreOfUsers()) return true
    // An exchange is also for other services, which may have no role.
    const roles = [
      ...(isApp ? [] : [before.role]),
      ...(before.token_exchange ? [undefined] : []),
      ...(forUsers ? this.#held : []),
    ]
    return [...audiences, ...(isApp ? [this.#apis.userinfo] : [])].some((audience) =>
      roles.some((role) => this.#losesAt(audience, role, own(before.apis, audience) ?? [])),
    )
  }

  #distrusts(name: string): boolean {
    const [before, after] = [this.#before, this.#after].map(({ trusted_issuers }) =>
      trusted_issuers.find(({ connection }) => connection === name),
    )
    return before !== undefined && (!after || loses(ISSUER_RULES, before, after))
  }

  #asksMoreOfUsers(): boolean {
    const [before, after] = [this.#before, this.#after]
    const strictness = (settings: AccessSettings, role: string): number =>
      MFA_POLICIES.indexOf(mfaPolicyOf(settings, role))
    return (
      this.shortensLogins ||
      loses(RISK_RULES, before.risk, after.risk) ||
      Object.entries(before.roles).some(([role, was]) => {
        const now = own(after.roles, role)
        return !now || loses(ROLE_RULES, was, now) || strictness(after, role) > strictness(before, role)
      })
    )
  }

  #losesAt(audience: string, role: string | undefined, listed: readonly string[]): boolean {
    const [before, after] = [this.#apis.before.get(audience), this.#apis.after.get(audience)]
    const [held, kept] = [before?.entitlementOf(role), after?.entitlementOf(role)]
    if (!before || !held) return false
    if (!after || !kept) return true
    if (held.scopes.some((scope) => listed.includes(scope) && !kept.scopes.includes(scope))) return true
    // The rest is the same for every client, of which there may be thousands.
    const key = `${audience} ${role ?? ''}`
    const verdict =
      this.#verdicts.get(key) ??
      (loses<ApiSettings>(API_RULES, before, after) ||
        lostOne(held.roles, kept.roles) ||
        lostField(held.fieldPermissions, kept.fieldPermissions) ||
        closesPlaces(placeRulesOf(this.#before, before, role), placeRulesOf(this.#after, after, role)))
    this.#verdicts.set(key, verdict)
    return verdict
  }
}

function placeRulesOf({ roles }: AccessSettings, api: Api, role: string = ''): Pick<Api, 'allow' | 'deny'>[] {
  return [api, ...lineageOf(roles, role).flatMap((name) => roles[name] ?? [])]
}
