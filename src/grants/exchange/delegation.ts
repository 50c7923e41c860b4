import type { Client, ClientRegistry } from '../../clients/client-registry.ts'
import { ADMIN_AUDIENCE } from '../../config/policy-settings.ts'
import type { Config } from '../../config/schema.ts'
import type { Database } from '../../db/database.ts'
import { OAuthError } from '../../policy/oauth-error.ts'
import type { PlaceRules } from '../../policy/places.ts'
import { cutScopes, grantScopes, isIdentityScope, listedScopes } from '../../policy/scopes.ts'
import type { Clock } from '../../runtime/clock.ts'
import type { Consents } from '../../sessions/consents.ts'
import { type DefaultMember, readDefaultMember } from '../../sessions/default-member.ts'
import type { Grant, GrantStore } from '../../sessions/grant-store.ts'
import { asideIn } from '../../sessions/standing.ts'
import type { Proved } from '../../sessions/sufficiency.ts'
import { shortfallOf } from '../../sessions/sufficiency.ts'
import type { ServiceTenants } from '../../tenants/service-tenants.ts'
import { type AccessClaims, ancestorsOf, type Subject, type TokenFacts } from '../../tokens/claims.ts'
import type { SignedTokens, TokenIssuer } from '../../tokens/token-issuer.ts'
import { TOKEN_SIZE_LIMIT } from '../../tokens/token-size.ts'
import type { TokenVerifier, VerifiedToken } from '../../tokens/token-verifier.ts'
import { serviceSubject } from '../service-subject.ts'
import { type ExchangeRequest, refuseSubject, requireOwnTenant } from './request.ts'

interface Parts {
  config: Config
  clock: Clock
  issuer: TokenIssuer
  verifier: TokenVerifier
  clients: ClientRegistry
  db: Database
  serviceTenants: ServiceTenants
  grants: GrantStore
  places: PlaceRules
  consents: Consents
}

type Rights = Pick<TokenFacts, 'scopes' | 'login' | 'aside'> & { subject: Subject }

const MOST_ANCESTORS = 4

/** A service exchanges one of this server's access tokens for one to another API. */
export class Delegation {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async sign(request: ExchangeRequest): Promise<SignedTokens> {
    const parts = this.#parts
    const { client, api, jkt } = request
    const { claims, kid } = await readOriginal(parts, request)
    const derived_from = [...ancestorsOf(claims), { jti: claims.jti, client_id: claims.client_id, kid }]
    if (derived_from.length > MOST_ANCESTORS)
      throw refuseSubject(`it comes from ${MOST_ANCESTORS} exchanges already`, claims.sub)

    const holders = [...derived_from.map(({ client_id }) => parts.clients.find(client_id)), client]
    if (!holders.every((holder) => holder !== undefined))
      throw refuseSubject('its client is gone', claims.sub)
    const rights =
      claims.sid === undefined
        ? await serviceRights(parts, request, claims)
        : await userRights(parts, request, claims, holders)

    requireOwnTenant(request, rights.subject)

    // Identity scopes are only passed on, and at an API that the chain has been for, a narrowed token stays narrow.
    const held = claims.scope.split(' ')
    const scope_limits = {
      ...claims.scope_limits,
      [claims.aud]: held.filter((scope) => !isIdentityScope(scope)),
    }
    const limit = Object.hasOwn(scope_limits, api.audience) ? scope_limits[api.audience] : undefined
    const scopes = rights.scopes.filter((scope) =>
      (isIdentityScope(scope) ? held : (limit ?? [scope])).includes(scope),
    )
    const signed = await parts.issuer.sign({
      ...rights,
      api,
      scopes,
      jkt,
      clientId: client.id,
      // The original was checked against every revocation up to this one, and any later one covers both.
      epoch: request.epoch,
      notAfter: claims.exp,
      delegation: { act: { sub: client.id, act: claims.act }, derived_from, scope_limits },
    })
    if (signed.response.access_token.length > TOKEN_SIZE_LIMIT)
      throw refuseSubject('the new token would be larger than 8 KB', claims.sub)
    return signed
  }
}

async function readOriginal(
  { verifier }: Parts,
  { client, subjectToken, jkt }: ExchangeRequest,
): Promise<VerifiedToken> {
  if (!client.token_exchange)
    throw new OAuthError('unauthorized_client', "this client may not exchange this server's tokens")
  const original = await verifier.active(subjectToken)
  const own = original?.claims.client_id === client.id
  // As at introspection, a token that is none of the caller's business looks like a bad one.
  if (!original || !(own || client.serves.includes(original.claims.aud)))
    throw refuseSubject(
      "it is invalid, expired or revoked, or neither this client's nor for an API that it serves",
    )
  const { aud, cnf, sub } = original.claims
  if (aud === ADMIN_AUDIENCE) throw refuseSubject('it is for the admin API', sub)
  // An API cannot hold its caller's key. It checked the proof when it was called.
  if (own && cnf && cnf.jkt !== jkt) throw refuseSubject('it needs a DPoP proof by its key', sub)
  return original
}

/** A service may have no role, so its own list limits what is done in its name. */
async function serviceRights(parts: Parts, request: ExchangeRequest, { sub }: AccessClaims): Promise<Rights> {
  const { client, api, scopes } = request
  const service = parts.clients.find(sub)
  if (!service || !listedScopes(service, api))
    throw new OAuthError('invalid_target', `the service ${sub} may not call that API`, { sub })
  const subject = await serviceSubject(parts, service, request, (reason) => refuseSubject(reason, sub))
  const allowed = grantScopes(scopes, client, api, service.role)
  return { subject, scopes: cutScopes(allowed, service, api, service.role) }
}

/** A token that came from an outside issuer's has no grant. */
async function loginBehind(
  { db, grants }: Parts,
  { sub, grant_id, amr = [] }: AccessClaims,
): Promise<(DefaultMember & { proved: Proved; grant?: Grant }) | undefined> {
  if (grant_id !== undefined) return grants.find('id', grant_id)
  const member = await readDefaultMember(db, sub)
  return member && { ...member, proved: { amr, elsewhere: true } }
}

async function userRights(
  parts: Parts,
  { client, api, scopes: asked }: ExchangeRequest,
  claims: AccessClaims,
  holders: Client[],
): Promise<Rights> {
  const { sub, sid, grant_id, auth_time, amr = [], device_id, device_trusted, context = {}, risk } = claims
  const behind = await loginBehind(parts, claims)
  if (!behind) throw refuseSubject('the user or their login no longer exists', sub)
  const { user, membership, grant } = behind
  if ((user.tenant_id ?? undefined) !== claims.tenant_id) throw refuseSubject('its membership has ended', sub)
  // The place and the risk that count are the user's, not the service's, and the risk was judged for the original.
  const situation = { ...behind, now: parts.clock.now(), context, risk: 'allow' } as const
  const shortfall = shortfallOf(parts, situation, { audience: api.audience })
  if (shortfall) throw refuseSubject(shortfall.reason, sub)

  let scopes = grantScopes(asked, client, api, user.role)
  for (const app of holders.filter((holder) => holder.consent)) {
    const approved = await parts.consents.approvedScopes({
      user_id: sub,
      client_id: app.id,
      audience: api.audience,
      aside_in: grant?.terms.aside_in,
    })
    scopes = cutScopes(scopes, app, api, user.role).filter((scope) => approved?.includes(scope))
    // Even a token with no scope would carry the user's field permissions.
    if (scopes.every(isIdentityScope))
      throw new OAuthError('invalid_scope', `the user has approved none of this for the app ${app.id}`, {
        sub,
      })
  }
  const login = { sid, grant_id, auth_time, amr, device_id, device_trusted, context, risk }
  return {
    subject: { ...user, tenant: membership.tenant },
    scopes,
    login,
    aside: asideIn(behind) !== undefined,
  }
}
