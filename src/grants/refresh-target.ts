import type { Client } from '../clients/client-registry.ts'
import { ADMIN_AUDIENCE } from '../config/policy-settings.ts'
import { OAuthError } from '../policy/oauth-error.ts'
import type { Policy } from '../policy/policy.ts'
import { chooseApi, grantScopes, isIdentityScope, refreshedScopes } from '../policy/scopes.ts'
import type { LiveGrant } from '../sessions/grant-store.ts'
import { requireSameAudience } from './tokens.ts'

interface Asked {
  client: Client
  audience: string | undefined
  scopes: string[]
}

/** The API and scopes that a refresh is for: within the grant at its own API, and as for a login at another. */
export function targetOf(
  policy: Policy,
  live: LiveGrant,
  asked: Asked,
): { audience: string; scopes: string[] } {
  const { terms } = live.grant
  const { client, audience = terms.audience } = asked
  if (audience === terms.audience || !client.refresh_any_api) {
    requireSameAudience(live, audience)
    return { audience, scopes: refreshedScopes(asked.scopes, terms, policy.apis.get(audience)) }
  }
  if ([audience, terms.audience].includes(ADMIN_AUDIENCE))
    throw new OAuthError('invalid_target', 'a refresh token cannot switch to or from the admin API')
  const api = chooseApi(policy, client, { audience })
  const scopes = asked.scopes.length > 0 ? asked.scopes : terms.scopes.filter(isIdentityScope)
  return { audience: api.audience, scopes: grantScopes(scopes, client, api, live.user.role) }
}
