import { randomUUID } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import type { ClientRegistry } from '../clients/client-registry.ts'
import { metadataLeavesOf } from '../config/claim-templates.ts'
import type { Config } from '../config/schema.ts'
import { denialsOf } from '../policy/denials.ts'
import type { Policy } from '../policy/policy.ts'
import type { Subject } from './claims.ts'
import { carriesMetadata, valueAt } from './fill-template.ts'
import { idTokenClaims } from './identity-claims.ts'
import { largestClaims, signedSize, TOKEN_SIZE_LIMIT } from './token-size.ts'

interface Parts {
  config: Config
  policy: Policy
  clients: ClientRegistry
}

/** With room for a profile and a nonce. */
const ID_TOKEN_LIMIT = TOKEN_SIZE_LIMIT - 1024

/** What a user's or a tenant's metadata does to tokens. */
export class MetadataClaims {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Whether some API's access tokens would now say something else. */
  outdates(before: Subject, after: Subject): boolean {
    return this.#parts.config.apis
      .flatMap(({ extra_claims }) => metadataLeavesOf(extra_claims))
      .some((leaf) => !isDeepStrictEqual(valueAt(leaf, before), valueAt(leaf, after)))
  }

  /** Says which token a write would push past its limit. One that was too large already may stay so, but not grow. */
  overflow(after: Subject, before?: Subject): string | undefined {
    const over = [...this.#excesses(after)].filter(([, excess]) => excess > 0)
    const earlier = over.length > 0 && before ? this.#excesses(before) : undefined
    const [token, excess] = over.find(([token, excess]) => excess > (earlier?.get(token) ?? 0)) ?? []
    return token && `would make ${token} about ${excess} bytes too large, as proxies refuse more than 8 KB`
  }

  /** As `overflow`, for a member with any one role and no metadata of their own. */
  tenantOverflow(
    tenant_id: string,
    after: Subject['tenant'],
    before?: Subject['tenant'],
  ): string | undefined {
    return Object.keys(this.#parts.config.roles)
      .map((role) => ({ id: randomUUID(), role, tenant_id }))
      .map((member) => this.overflow({ ...member, tenant: after }, { ...member, tenant: before }))
      .find(Boolean)
  }

  /** The bytes by which each token that carries some of the metadata is over its limit. */
  #excesses(user: Subject): Map<string, number> {
    const { config, policy, clients } = this.#parts
    const excesses = new Map<string, number>()
    const hasAny = [user, user.tenant].some((holder) => Object.keys(holder?.metadata ?? {}).length > 0)
    if (!hasAny || !policy.userinfo.entitlementOf(user.role)) return excesses
    const apis = [...policy.apis.values()]
    const holders = [...clients.all(), config.registration]
    for (const api of apis.filter(({ extra_claims }) => carriesMetadata(extra_claims, user))) {
      // A client's deny_fields take room in the same token.
      const denials = holders
        .map((holder) => denialsOf([holder], [api.audience]))
        .filter(({ length }) => length > 0)
      const size = Math.max(
        ...[[], ...denials].map((some) =>
          signedSize(config, api.algorithm, largestClaims(config, api, user, some)),
        ),
      )
      excesses.set(`a token for the API ${api.audience}`, size - TOKEN_SIZE_LIMIT)
    }
    for (const { id, id_token_claims: template } of clients.all()) {
      if (!carriesMetadata(template, user)) continue
      const claims = idTokenClaims({ user, template }, largestClaims(config, policy.userinfo, user))
      excesses.set(`the ID token of the client ${id}`, signedSize(config, 'RS256', claims) - ID_TOKEN_LIMIT)
    }
    return excesses
  }
}
