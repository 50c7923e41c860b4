import type { Client } from '../clients/client-registry.ts'
import type { OAuthError } from '../policy/oauth-error.ts'
import type { PlaceRules } from '../policy/places.ts'
import type { Api } from '../policy/policy.ts'
import type { Reason } from '../sessions/reasons.ts'
import type { ServiceTenants } from '../tenants/service-tenants.ts'
import type { Subject } from '../tokens/claims.ts'
import type { TokenContext } from '../trust/context.ts'

interface Parts {
  places: PlaceRules
  serviceTenants: ServiceTenants
}

/** A service as the subject of a token, its own or an exchanged one, unless its place or its tenant rules that out. */
export async function serviceSubject(
  { places, serviceTenants }: Parts,
  service: Client,
  { api, context, epoch }: { api: Api; context: TokenContext; epoch: number },
  refuse: (reason: Reason) => OAuthError,
): Promise<Subject> {
  if (!places.allows(context, service.role, api.audience))
    throw refuse('access is not allowed from this location')
  if (service.tenant_id === undefined) return service
  const tenant = await serviceTenants(service.tenant_id, epoch)
  if (tenant?.blocked) throw refuse('the tenant is blocked')
  return { ...service, tenant }
}
