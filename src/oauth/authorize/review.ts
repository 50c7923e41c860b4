import { decodeJwt } from 'jose'
import { errors, interactionPolicy, type KoaContextWithOIDC } from 'oidc-provider'
import type { AuditLog } from '../../audit/audit-log.ts'
import type { ClientRegistry } from '../../clients/client-registry.ts'
import { ADMIN_AUDIENCE } from '../../config/policy-settings.ts'
import type { Params } from '../../http/params.ts'
import type { LoginStore } from '../../login/store.ts'
import { OAuthError } from '../../policy/oauth-error.ts'
import type { Policy } from '../../policy/policy.ts'
import { askedScopes, chooseApi, parseScope } from '../../policy/scopes.ts'
import type { Authorizer } from '../../sessions/authorizer.ts'
import { type Demand, termsOf } from '../../sessions/authorizer.ts'
import type { SessionStore } from '../../sessions/session-store.ts'
import type { TokenVerifier } from '../../tokens/token-verifier.ts'
import { prefersMfa } from '../acr-values.ts'
import { readTenantDemand, type TenantParts, wayToJoin } from './tenant-demand.ts'
import { visitOf } from './visit.ts'

export interface ReviewParts extends TenantParts {
  sessions: SessionStore
  clients: ClientRegistry
  policy: Policy
  verifier: TokenVerifier
  authorizer: Authorizer
  loginStore: LoginStore
  audit: AuditLog
}

/** The library would check `id_token_hint` against the keys that it was built with, and ours rotate. */
export async function checkHint(
  { verifier }: ReviewParts,
  ctx: KoaContextWithOIDC,
  hint: string | undefined,
): Promise<void> {
  if (hint === undefined) return
  if ((await verifier.idTokenHint(hint))?.aud !== ctx.oidc.client?.clientId)
    throw new errors.InvalidRequest('id_token_hint is not an ID token for this client')
  Object.assign(ctx.oidc.params ?? {}, { id_token_hint: hint, unchecked_hint: undefined })
}

/** The last of the library's checks, so a bad request is refused before anyone is asked to log in. */
export function checkRequest(parts: ReviewParts, ctx: KoaContextWithOIDC): void {
  const { pushed, trial } = visitOf(ctx)
  const { dpop_jkt } = ctx.oidc.params as Params
  if (readDemand(parts, ctx).app.client.require_par && !pushed)
    throw new errors.InvalidRequest('this client must push its authorization requests to /oauth/par')
  if (dpop_jkt !== undefined && !/^[\w-]{43}$/.test(dpop_jkt))
    throw new errors.InvalidRequest('dpop_jkt must be a SHA-256 thumbprint in base64url')
  if (!trial) return
  trial.passed = true
  throw new errors.InteractionRequired('a trial goes no further')
}

function readDemand(
  { clients, policy }: ReviewParts,
  ctx: KoaContextWithOIDC,
): Demand & Required<Pick<Demand, 'app' | 'mfa'>> {
  const params = ctx.oidc.params as Params
  const client = clients.find(params.client_id)
  if (!client) throw new errors.InvalidClient('the client is unknown')
  const prompts = ctx.oidc.prompts
  try {
    const api = chooseApi(policy, client, params)
    const app = {
      client,
      api,
      scopes: askedScopes(parseScope(params.requested_scope), client, api, params),
      // RFC 8252 section 8.6: anyone can use its id, and the address that was approved may not be this one.
      forceConsent: prompts.has('consent') || client.registration !== undefined,
    }
    const mfa = prefersMfa(params.acr_values)
    const maxAge = params.max_age === undefined ? undefined : Number(params.max_age)
    return { app, mfa, maxAge: prompts.has('login') || prompts.has('select_account') ? 0 : maxAge }
  } catch (error) {
    throw error instanceof OAuthError ? new errors.CustomOIDCProviderError(error.code, error.message) : error
  }
}

/** True if the person has something to do first. Otherwise it records what the code will stand for. */
async function needsInteraction(parts: ReviewParts, ctx: KoaContextWithOIDC): Promise<boolean> {
  const { authorizer, sessions, loginStore, audit } = parts
  const visit = visitOf(ctx)
  const { sessions: own, context } = visit.visitor
  const params = ctx.oidc.params as Params
  // The address may have been withdrawn while the person was logging in.
  if (!ctx.oidc.client?.redirectUriAllowed(params.redirect_uri ?? '')) throw new errors.InvalidRedirectUri()
  const demand = readDemand(parts, ctx)
  const { client, api, scopes } = demand.app

  const resumed = ctx.oidc.entities.Interaction
  const login = resumed && (await loginStore.find(resumed.uid))
  visit.destinationShown = login?.progress?.consented !== undefined
  if (login?.denial) throw new errors.AccessDenied(login.denial)
  // The login that this request began has itself met the demand for a fresh one, and for consent.
  const answered = login?.finished === true && own.some(({ id }) => id === login.progress?.sessionId)
  if (answered) {
    demand.freshSessionId = login.progress?.sessionId
    // An earlier login of this request may have had the consent. A 0.1.0 instance skips it for an unknown client.
    demand.app.forceConsent &&= !login.progress?.consented && login.request.app?.forceConsent !== false
  }
  const silent = ctx.oidc.prompts.has('none')
  const { named, id, invitation, invitedEmail } = await readTenantDemand(parts, params, login)
  Object.assign(demand, { tenant: { id, ask: !silent }, invited: invitation !== undefined })

  // checkHint verified it when the request began.
  const hinted = params.id_token_hint === undefined ? undefined : decodeJwt(params.id_token_hint).sub
  if (hinted !== undefined && hinted !== own[0]?.user_id) {
    if (answered) throw new errors.LoginRequired('another user than that of id_token_hint logged in')
    demand.maxAge = 0
  }

  const reviewed = await authorizer.review(own, demand, context, visit.standings)
  const review = (!answered && !silent && (await wayToJoin(parts, reviewed))) || reviewed
  if (review.outcome === 'denied') {
    audit.note({
      type: 'login.denied',
      sub: review.user.id,
      client_id: client.id,
      details: { reason: review.reason, context },
    })
    throw new errors.AccessDenied(review.reason)
  }
  if (review.outcome === 'approved') {
    const { nonce, redirect_uri, code_challenge, dpop_jkt } = params
    const redirect_uri_implied = params.redirect_uri_implied !== undefined
    const bindings = { nonce, redirect_uri, redirect_uri_implied, code_challenge, dpop_jkt }
    const terms = { ...termsOf(review, demand.app, context), ...bindings }
    if (review.membership.hasMore && id !== undefined) await sessions.noteChoice(own, review.user.tenant_id)
    visit.approved = { session: review.session, client, terms }
    return false
  }
  if (silent && review.outcome === 'needs_answer' && review.about === 'consent')
    throw new errors.ConsentRequired('the user must approve this app, which prompt=none rules out')
  visit.lacking = {
    lack: review,
    request: {
      mfa: demand.mfa,
      fresh: demand.maxAge !== undefined,
      maxAge: demand.maxAge,
      app: {
        clientId: client.id,
        audience: api.audience,
        scopes,
        forceConsent: demand.app.forceConsent,
        redirectUri: params.redirect_uri,
      },
      tenant: api.audience === ADMIN_AUDIENCE ? undefined : { id: named, ask: true },
      invitation,
      uiLocales: params.ui_locales,
      hints: {
        email: invitedEmail ?? params.login_hint?.slice(0, 254),
        screen: params.screen_hint,
        connection: params.connection,
      },
    },
  }
  return true
}

/** One check decides everything. The other prompts are there only so that apps may name them. */
export function reviewPolicy(parts: ReviewParts): interactionPolicy.Prompt[] {
  const { Prompt, Check } = interactionPolicy
  const prompts = ['login', 'consent', 'select_account'].map(
    (name) => new Prompt({ name, requestable: true }),
  )
  for (const prompt of prompts) prompt.checks.clear()
  prompts[0]?.checks.add(
    new Check('review', 'the user must log in', 'login_required', (ctx) => needsInteraction(parts, ctx)),
  )
  return prompts
}
