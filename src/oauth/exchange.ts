import { unverifiedClaims } from '../clients/client-assertion.ts'
import { ADMIN_AUDIENCE } from '../config/policy-settings.ts'
import type { Config } from '../config/schema.ts'
import type { Site } from '../config/site.ts'
import type { Delegation } from '../grants/exchange/delegation.ts'
import type { Federation } from '../grants/exchange/federation.ts'
import { type ExchangeRequest, refuseSubject } from '../grants/exchange/request.ts'
import type { Params } from '../http/params.ts'
import { OAuthError } from '../policy/oauth-error.ts'
import type { Policy } from '../policy/policy.ts'
import { chooseApi, parseScope, requireListed, withoutClaimless } from '../policy/scopes.ts'
import type { SignedTokens, TokenIssuer, TokenResponse } from '../tokens/token-issuer.ts'
import { required } from './errors.ts'

export interface ExchangeParts {
  config: Config
  site: Site
  policy: Policy
  issuer: TokenIssuer
  delegation: Delegation
  federation: Federation
}

export const TOKEN_EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange'

const ACCESS_TOKEN = 'urn:ietf:params:oauth:token-type:access_token'
const JWT = 'urn:ietf:params:oauth:token-type:jwt'
const ID_TOKEN = 'urn:ietf:params:oauth:token-type:id_token'

function checkTokenTypes(params: Params): void {
  if (![ACCESS_TOKEN, JWT, ID_TOKEN].includes(required(params, 'subject_token_type')))
    throw new OAuthError(
      'invalid_request',
      `subject_token_type must be ${ACCESS_TOKEN}, ${JWT} or ${ID_TOKEN}`,
    )
  if ((params.requested_token_type ?? ACCESS_TOKEN) !== ACCESS_TOKEN)
    throw new OAuthError('invalid_request', `requested_token_type can only be ${ACCESS_TOKEN}`)
  if (params.actor_token !== undefined || params.actor_token_type !== undefined)
    throw new OAuthError('invalid_request', 'send no actor_token: the client itself is the actor')
}

async function signByIssuer(
  parts: ExchangeParts,
  request: ExchangeRequest,
): Promise<SignedTokens & { connection?: string }> {
  const { iss } = unverifiedClaims(request.subjectToken)
  if (iss === parts.site.issuer) return parts.delegation.sign(request)
  const trusted = parts.config.trusted_issuers.find(
    ({ issuer, connection }) => issuer === iss && request.client.exchange_issuers.includes(connection),
  )
  if (!trusted) throw refuseSubject('it is not a JWT from an issuer that this client may use')
  return { ...(await parts.federation.sign(request, trusted)), connection: trusted.connection }
}

/** RFC 8693 section 2. */
export async function exchangeToken(
  parts: ExchangeParts,
  { params, ...caller }: Pick<ExchangeRequest, 'client' | 'epoch' | 'context' | 'jkt'> & { params: Params },
): Promise<TokenResponse> {
  const subjectToken = required(params, 'subject_token')
  checkTokenTypes(params)
  const api = chooseApi(parts.policy, caller.client, params)
  if (api.audience === ADMIN_AUDIENCE)
    throw new OAuthError('invalid_target', 'a token for the admin API cannot be obtained by exchange')
  // There is never a refresh token.
  const scopes = withoutClaimless(parseScope(params.scope), api).filter((scope) => scope !== 'offline_access')
  requireListed(scopes, caller.client, api)

  const signed = await signByIssuer(parts, { ...caller, subjectToken, api, scopes })
  const response = parts.issuer.handOut(signed, {
    grant_type: TOKEN_EXCHANGE,
    subject_jti: signed.claims.derived_from?.at(-1)?.jti,
    connection: signed.connection,
  })
  return { ...response, issued_token_type: ACCESS_TOKEN }
}
