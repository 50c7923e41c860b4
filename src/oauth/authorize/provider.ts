import { createPublicKey, type KeyObject } from 'node:crypto'
import Provider, {
  type Adapter,
  type ClientMetadata,
  type Configuration,
  ExternalSigningKey,
  errors,
  type KoaContextWithOIDC,
} from 'oidc-provider'
import type { Logger } from 'pino'
import type { Client } from '../../clients/client-registry.ts'
import { isConfidential } from '../../config/client-settings.ts'
import type { Site } from '../../config/site.ts'
import type { CodeGrant } from '../../grants/code.ts'
import type { Browsers } from '../../http/browsers.ts'
import { failureOf } from '../../http/failure.ts'
import type { Params } from '../../http/params.ts'
import { readerOf } from '../../http/readers.ts'
import type { KeyRing } from '../../keys/key-ring.ts'
import type { Logins } from '../../login/logins.ts'
import { LOGIN_LIFETIME } from '../../login/store.ts'
import type { Layout } from '../../pages/layout.ts'
import { PAGE_HEADERS, type Page } from '../../pages/layout.ts'
import { failurePage, invalidRequestPage, startAgainPage } from '../../pages/notices.ts'
import { SECOND } from '../../runtime/clock.ts'
import type { SessionStore } from '../../sessions/session-store.ts'
import { allowsRedirect } from '../return-addresses.ts'
import { applyPatches } from './patches.ts'
import { NO_RECORDS, type RecordParts, storedRecords } from './records.ts'
import { checkHint, checkRequest, type ReviewParts, reviewPolicy } from './review.ts'
import { showPage } from './show-page.ts'
import { visitOf } from './visit.ts'
import { sendWebMessage } from './web-message.ts'

export interface ProviderParts extends RecordParts, ReviewParts {
  site: Site
  log: Logger
  keyRing: KeyRing
  logins: Logins
  sessions: SessionStore
  codeGrant: CodeGrant
  browsers: Browsers
  layout: Layout
}

/** The library insists on a key, but every token is signed by the key ring. */
class UnusedKey extends ExternalSigningKey {
  readonly #publicKey: KeyObject

  constructor(pem: string) {
    super()
    this.#publicKey = createPublicKey(pem)
  }

  override get alg(): string {
    return 'RS256'
  }

  override keyObject(): KeyObject {
    return this.#publicKey
  }

  override sign(): never {
    throw new Error('oidc-provider must not sign')
  }
}

/**
 * The library has one rule for addresses, and Fieldgate's differ by client and response mode. So a client is shown
 * with the address that this request names, if it may use that. Otherwise it has none, and gets no answer.
 */
function clientMetadata(client: Client | undefined, site: Site): ClientMetadata | undefined {
  if (!client || client.type === 'service') return undefined
  const { redirect_uri, response_mode } = (Provider.ctx?.oidc.params ?? {}) as Params
  if (redirect_uri === undefined) throw new errors.InvalidRequest("missing required parameter 'redirect_uri'")
  const allowed = allowsRedirect(client, redirect_uri, response_mode, site.origin)
  return {
    client_id: client.id,
    // Clients authenticate at Fieldgate's own endpoints.
    token_endpoint_auth_method: 'none',
    application_type: /^https?:/.test(redirect_uri) ? 'web' : 'native',
    redirect_uris: allowed ? [redirect_uri] : [],
    response_types: allowed ? ['code'] : [],
  }
}

function needsPkce(client: Client | undefined): boolean {
  return !client || client.registration !== undefined || !isConfidential(client)
}

function adapterFor(parts: ProviderParts, kind: string): Adapter {
  if (kind === 'Client')
    return { ...NO_RECORDS, find: async (id) => clientMetadata(parts.clients.find(id), parts.site) }
  if (kind === 'AuthorizationCode') {
    const upsert = async (code: string): Promise<void> => {
      const { approved } = visitOf(Provider.ctx)
      const issued =
        approved && (await parts.codeGrant.issue(code, approved.session, approved.client, approved.terms))
      if (!issued) throw new errors.LoginRequired('the session has ended')
    }
    return { ...NO_RECORDS, upsert }
  }
  const records = storedRecords(parts, kind)
  if (kind !== 'Interaction') return records
  return {
    ...records,
    async upsert(...record): Promise<void> {
      visitOf(Provider.ctx).storeRequest = () => records.upsert(...record)
    },
  }
}

async function errorPage(parts: ProviderParts, ctx: KoaContextWithOIDC, error: Error): Promise<Page> {
  if (error instanceof errors.SessionNotFound) {
    const login = await parts.loginStore.find(ctx.path.split('/').at(-1) ?? '')
    readerOf(ctx.req).uiLocales = login?.request.uiLocales
    return startAgainPage(parts.site, parts.clients.find(login?.request.app?.clientId)?.redirectOrigins[0])
  }
  if (error instanceof errors.OIDCProviderError)
    return invalidRequestPage(error.status, error.error, error.error_description)
  const failure = failureOf(error, parts.log)
  ctx.status = failure.status
  if (failure.retryAfter) ctx.set('retry-after', String(failure.retryAfter))
  return failurePage(failure)
}

function configuration(parts: ProviderParts): Configuration {
  const { db, site, hasher, keyRing, clients, logins, browsers, layout } = parts
  return {
    adapter: (kind: string) => adapterFor(parts, kind),
    jwks: { keys: [new UnusedKey(keyRing.pem())] },
    routes: { authorization: '/authorize' },
    allowOmittingSingleRegisteredRedirectUri: false,
    responseTypes: ['code'],
    clientAuthMethods: ['none'],
    cookies: {
      keys: [hasher.hash('oidc-provider', 'cookies')],
      names: { interaction: 'fieldgate_request', resume: 'fieldgate_resume' },
    },
    ttl: { Interaction: LOGIN_LIFETIME / SECOND },
    features: {
      devInteractions: { enabled: false },
      dPoP: { enabled: false },
      pushedAuthorizationRequests: { enabled: false },
      resourceIndicators: { enabled: false },
      rpInitiatedLogout: { enabled: false },
      userinfo: { enabled: false },
      externalSigningSupport: { enabled: true, ack: 'experimental-01' },
    },
    extraParams: {
      audience: null,
      resource: null,
      screen_hint: null,
      connection: null,
      organization: null,
      invitation: null,
      dpop_jkt: null,
      redirect_uri_implied: null,
      unchecked_hint: (ctx, hint) => checkHint(parts, ctx, hint),
      requested_scope: (ctx) => checkRequest(parts, ctx),
    },
    pkce: { required: (_ctx, { clientId }) => needsPkce(clients.find(clientId)) },
    findAccount: (_ctx, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    // The real scopes are decided by the review. The library only needs to see that something is granted.
    loadExistingGrant: ({ oidc }) => {
      const grant = new oidc.provider.Grant({
        accountId: oidc.account?.accountId,
        clientId: oidc.client?.clientId,
      })
      grant.addOIDCScope('openid')
      return grant
    },
    interactions: {
      policy: reviewPolicy(parts),
      url: async (ctx, { uid, returnTo }) => {
        const { lacking, storeRequest } = visitOf(ctx)
        if (!lacking || !storeRequest) throw new Error('an interaction began without a review or a record')
        const cookie = await db.together(async () => {
          await storeRequest()
          return logins.begin(uid, { ...lacking.request, returnTo }, lacking.lack)
        })
        ctx.append('set-cookie', browsers.loginCookie(uid).serialize(cookie, LOGIN_LIFETIME))
        return site.url(`/login/${uid}`)
      },
    },
    renderError: async (ctx, _out, error) => {
      ctx.set(PAGE_HEADERS)
      showPage(layout, ctx, await errorPage(parts, ctx, error))
    },
  }
}

/** oidc-provider checks authorization requests and delivers their answers. Sessions and tokens are Fieldgate's. */
export function createProvider(parts: ProviderParts): Provider {
  const provider = new Provider(parts.site.issuer, configuration(parts))
  // HandOver sets the X-Forwarded headers from the issuer, so its cookies and addresses follow that.
  provider.proxy = true
  provider.registerResponseMode('web_message', (ctx, uri, response) =>
    sendWebMessage(parts.layout, ctx, uri, response),
  )

  applyPatches(provider)
  return provider
}
