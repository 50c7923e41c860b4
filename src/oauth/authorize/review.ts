import { errors, interactionPolicy, type KoaContextWithOIDC } from 'oidc-provider'
import type { Params } from '../../http/params.ts'
import { type Demand, termsOf } from '../../sessions/authorizer.ts'
import { OAuthError } from '../../tokens/oauth-error.ts'
import { chooseApi, parseScope } from '../../tokens/scopes.ts'
import type { OAuthParts } from '../parts.ts'
import { visitOf } from './visit.ts'

const STEP_UP_VALUES = ['mfa', 'http://schemas.openid.net/pape/policies/2007/06/multi-factor']

/** Also a validator, so that a bad audience or scope is refused before anyone is asked to log in. */
export function readDemand(
  { clients, policy }: OAuthParts,
  ctx: KoaContextWithOIDC,
): Demand & Required<Pick<Demand, 'app' | 'mfa'>> {
  const params = ctx.oidc.params as Params
  const client = clients.find(params.client_id)
  if (!client) throw new errors.InvalidClient('the client is unknown')
  const prompts = ctx.oidc.prompts
  try {
    const app = {
      client,
      api: chooseApi(policy, client, params),
      scopes: parseScope(params.requested_scope),
      forceConsent: prompts.has('consent'),
    }
    const mfa = params.acr_values?.split(' ').some((value) => STEP_UP_VALUES.includes(value)) === true
    const maxAge = params.max_age === undefined ? undefined : Number(params.max_age)
    return { app, mfa, maxAge: prompts.has('login') || prompts.has('select_account') ? 0 : maxAge }
  } catch (error) {
    throw error instanceof OAuthError ? new errors.CustomOIDCProviderError(error.code, error.message) : error
  }
}

/** True if the person has something to do first. Otherwise it records what the code will stand for. */
async function needsInteraction(parts: OAuthParts, ctx: KoaContextWithOIDC): Promise<boolean> {
  const { authorizer, loginStore, audit } = parts
  const visit = visitOf(ctx)
  const { session, context } = visit.visitor
  const params = ctx.oidc.params as Params
  const demand = readDemand(parts, ctx)
  const { client, api, scopes, forceConsent } = demand.app

  const resumed = ctx.oidc.entities.Interaction
  const login = resumed && (await loginStore.find(resumed.uid))
  if (login?.denial) throw new errors.AccessDenied(login.denial)
  // The login that this request began has itself met the demand for a fresh one, and for consent.
  const answered =
    login?.finished === true && session !== undefined && login.progress?.sessionId === session.id
  if (answered) Object.assign(demand, { maxAge: undefined, app: { ...demand.app, forceConsent: false } })

  const hinted = (ctx.oidc.entities.IdTokenHint?.payload as { sub?: string } | undefined)?.sub
  if (hinted !== undefined && hinted !== session?.user_id) {
    if (answered) throw new errors.LoginRequired('another user than that of id_token_hint logged in')
    demand.maxAge = 0
  }

  const review = await authorizer.review(session, demand, context)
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
    const { nonce, redirect_uri, code_challenge } = params
    const terms = { ...termsOf(review, demand.app, context), nonce, redirect_uri, code_challenge }
    visit.approved = { session: review.session, client, terms }
    return false
  }
  if (review.outcome === 'needs_consent' && ctx.oidc.prompts.has('none')) throw new errors.ConsentRequired()
  visit.lacking = {
    outcome: review.outcome,
    request: {
      mfa: demand.mfa,
      app: { clientId: client.id, audience: api.audience, scopes, forceConsent },
      hints: {
        email: params.login_hint?.slice(0, 254),
        screen: params.screen_hint,
        connection: params.connection,
      },
    },
  }
  return true
}

/** One check decides everything. The other prompts are there only so that apps may name them. */
export function reviewPolicy(parts: OAuthParts): interactionPolicy.Prompt[] {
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
