import type { Client } from '../clients/client-registry.ts'
import { OAuthError } from '../policy/oauth-error.ts'
import type { PlaceRules } from '../policy/places.ts'
import { type Api, LONGEST_DELAY } from '../policy/policy.ts'
import { grantScopes, requireListed } from '../policy/scopes.ts'
import { type Clock, SECOND } from '../runtime/clock.ts'
import type { ServiceTenants } from '../tenants/service-tenants.ts'
import type { TokenIssuer, TokenResponse } from '../tokens/token-issuer.ts'
import type { TokenContext } from '../trust/context.ts'
import { serviceSubject } from './service-subject.ts'

interface Parts {
  issuer: TokenIssuer
  places: PlaceRules
  serviceTenants: ServiceTenants
}

interface ServiceRequest {
  client: Client
  epoch: number
  api: Api
  scopes: string[]
  context: TokenContext
  jkt: string | undefined
  notBefore: number | undefined
}

/** The `not_before` parameter. A time that has come already, as by a clock that is behind, schedules nothing. */
export function parseNotBefore(text: string | undefined, clock: Clock): number | undefined {
  if (text === undefined) return undefined
  const now = clock.now()
  if (!/^\d{1,12}$/.test(text) || Number(text) * SECOND > now + LONGEST_DELAY)
    throw new OAuthError('invalid_request', 'not_before must be Unix seconds, at most 24 hours ahead')
  return Number(text) * SECOND > now ? Number(text) : undefined
}

/** The client credentials grant. It touches no table, unless its token is scheduled or its tenant may have changed. */
export class ServiceGrant {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async grant({
    client,
    epoch,
    api,
    scopes: asked,
    context,
    jkt,
    notBefore,
  }: ServiceRequest): Promise<TokenResponse> {
    const { issuer } = this.#parts
    requireListed(asked, client, api)
    const subject = await serviceSubject(
      this.#parts,
      client,
      { api, context, epoch },
      (reason) => new OAuthError('unauthorized_client', reason),
    )
    const scopes = grantScopes(asked, client, api, client.role)
    const signed = await issuer.sign({
      api,
      clientId: client.id,
      subject,
      scopes,
      epoch,
      jkt,
      notBefore,
    })
    return issuer.handOut(signed, { grant_type: 'client_credentials', context, not_before: notBefore })
  }
}
