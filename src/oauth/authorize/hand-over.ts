import type { FastifyReply, FastifyRequest } from 'fastify'
import { unverifiedClaims } from '../../clients/client-assertion.ts'
import { type Params, readParams, toQuery } from '../../http/params.ts'
import { readerOf } from '../../http/readers.ts'
import { PAGE_HEADERS } from '../../pages/layout.ts'
import { OAuthError } from '../../policy/oauth-error.ts'
import { type Handler, tryRequest } from './patches.ts'
import { createProvider, type ProviderParts } from './provider.ts'
import { startVisit } from './visit.ts'

/**
 * A request object is refused, but it may be all that says how the app expects to hear of that. Its values are
 * checked as those of the query are, so it need not be verified.
 */
function deliveryIn(requestObject: string | undefined): Params {
  if (requestObject === undefined) return {}
  const claims = Object.entries(unverifiedClaims(requestObject))
  const wanted = ['redirect_uri', 'response_mode', 'state']
  return readParams(
    Object.fromEntries(claims.filter(([name, value]) => wanted.includes(name) && typeof value === 'string')),
  )
}

/** The ways in which a request reaches oidc-provider. */
export class HandOver {
  readonly #parts: ProviderParts
  readonly #handle: Handler

  constructor(parts: ProviderParts) {
    this.#parts = parts
    this.#handle = createProvider(parts).callback()
  }

  begin(reply: FastifyReply, params: Params, pushed: boolean): Promise<void> {
    readerOf(reply.request.raw).uiLocales = params.ui_locales
    return this.#answer(reply, this.#urlOf(params), pushed)
  }

  /** After the login pages. */
  resume(reply: FastifyReply, id: string): Promise<void> {
    return this.#answer(reply, `/authorize/${encodeURIComponent(id)}`, false)
  }

  /** Runs every check that `begin` would, on a request whose answer goes nowhere (RFC 9126 section 2.1). */
  async check(request: FastifyRequest, params: Params): Promise<void> {
    const visitor = {
      context: this.#parts.browsers.context(request),
      userAgent: undefined,
      deviceCookie: undefined,
      sessions: [],
    }
    const refusal = await tryRequest(this.#handle, request.socket, this.#urlOf(params), visitor)
    if (!refusal) return
    const { error, error_description = error } = refusal
    throw new OAuthError(error === 'invalid_redirect_uri' ? 'invalid_request' : error, error_description)
  }

  #urlOf(sent: Params): string {
    const params: Params = { ...deliveryIn(sent.request), ...sent }
    const query = toQuery({
      ...params,
      // The library would drop API scopes and offline_access, and refuse max_age and acr_values without openid.
      scope: 'openid',
      requested_scope: params.scope,
      id_token_hint: undefined,
      unchecked_hint: params.id_token_hint,
      // Auth0's SDK may send none, and then means the first.
      redirect_uri: params.redirect_uri ?? this.#parts.clients.find(params.client_id)?.redirect_uris[0],
      redirect_uri_implied: params.redirect_uri === undefined ? 'yes' : undefined,
    })
    return `/authorize?${query}`
  }

  async #answer(reply: FastifyReply, url: string, pushed: boolean): Promise<void> {
    const { browsers, sessions, site } = this.#parts
    const { raw } = reply.request
    const standings = await sessions.withStandings(browsers.sessionCookie.read(reply.request))
    startVisit(raw, {
      visitor: browsers.visitorWith(reply.request, [...standings.keys()]),
      standings,
      pushed,
    })
    // As the library's documentation mounts it below a path and behind a proxy. The request's own Host never counts.
    Object.assign(raw, { url, originalUrl: site.path(url) })
    raw.headers['x-forwarded-host'] = new URL(site.origin).host
    raw.headers['x-forwarded-proto'] = site.secure ? 'https' : 'http'
    reply.hijack()
    // The library adds the hash of its form_post script.
    for (const [name, value] of Object.entries(PAGE_HEADERS)) reply.raw.setHeader(name, value)
    await this.#handle(raw, reply.raw)
  }
}
