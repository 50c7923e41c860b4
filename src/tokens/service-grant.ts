import type { Client } from '../clients/client-registry.ts'
import type { TokenContext } from '../trust/context.ts'
import type { PlaceRules } from '../trust/places.ts'
import { OAuthError } from './oauth-error.ts'
import type { Api } from './policy.ts'
import { grantScopes, isIdentityScope, listedScopes } from './scopes.ts'
import type { TokenIssuer, TokenResponse } from './token-issuer.ts'

export interface ServiceRequest {
  client: Client
  epoch: number
  api: Api
  scopes: string[]
  context: TokenContext
}

/** The client credentials grant. It touches no table. */
export async function grantServiceToken(
  { issuer, places }: { issuer: TokenIssuer; places: PlaceRules },
  { client, epoch, api, scopes: asked, context }: ServiceRequest,
): Promise<TokenResponse> {
  const listed = listedScopes(client, api) ?? []
  const outside = asked.filter((scope) => !isIdentityScope(scope) && !listed.includes(scope))
  if (outside.length > 0) {
    throw new OAuthError(
      'invalid_scope',
      `this client may not ask for ${outside.join(' ')}. Its scopes: ${listed.join(' ')}`,
    )
  }
  if (!places.allows(context, client.role, api.audience)) {
    throw new OAuthError('unauthorized_client', 'access is not allowed from this location')
  }
  const scopes = grantScopes(asked, client, api, client.role)
  const signed = await issuer.sign({ api, clientId: client.id, subject: client, scopes, epoch })
  return issuer.handOut(signed, { grant_type: 'client_credentials', context })
}
