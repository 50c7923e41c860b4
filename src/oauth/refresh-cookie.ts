import { hash } from 'node:crypto'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { decodeJwt } from 'jose'
import type { Client, ClientRegistry } from '../clients/client-registry.ts'
import type { Config } from '../config/schema.ts'
import type { Site } from '../config/site.ts'
import { cookieName, readCookie } from '../http/cookies.ts'
import { readParams } from '../http/params.ts'
import { OAuthError } from '../policy/oauth-error.ts'
import { SECOND } from '../runtime/clock.ts'
import type { TokenResponse } from '../tokens/token-issuer.ts'
import { allowCredentials, requireOwnOrigin } from './cors.ts'

interface Parts {
  config: Config
  site: Site
  clients: ClientRegistry
}

const TOKEN = '/oauth/token'
const REVOKE = '/oauth/revoke'

/** One client's refresh token, in the browser that sent `reply`'s request. */
class RefreshCookie {
  readonly #name: string
  readonly #path: string
  readonly #secure: boolean
  readonly #reply: FastifyReply

  constructor(site: Site, client: Client, reply: FastifyReply) {
    // At the root where that earns it the prefix __Host-.
    this.#path = site.secure && site.prefix === '' ? '/' : site.path('/oauth')
    // A client's id may hold characters that a cookie's name may not.
    this.#name = cookieName(site, `refresh_${hash('sha256', client.id).slice(0, 16)}`, this.#path)
    this.#secure = site.secure
    this.#reply = reply
  }

  read(): string | undefined {
    return readCookie(this.#reply.request, this.#name) || undefined
  }

  set(token: string, lifetime: number): void {
    // For an app on another site, browsers keep only a cookie that is confined to that app's site.
    const reach =
      this.#reply.request.headers['sec-fetch-site'] === 'cross-site'
        ? ({ sameSite: 'none', secure: true, partitioned: true } as const)
        : ({ sameSite: 'strict', secure: this.#secure } as const)
    const options = { ...reach, path: this.#path, httpOnly: true, maxAge: Math.floor(lifetime / SECOND) }
    this.#reply.setCookie(this.#name, token, options)
  }
}

function usesCookie(client: Client | undefined): client is Client {
  return client?.refresh_token === 'cookie'
}

function isCookieRoute({ routeOptions: { url } }: FastifyRequest): boolean {
  return url === TOKEN || url === REVOKE
}

/** `refresh_token: cookie`. The endpoints see the token as if it had come in the body. */
export function keepRefreshTokenInCookie(api: FastifyInstance, { site, clients, config }: Parts): void {
  const cookies = new WeakMap<FastifyRequest, RefreshCookie>()

  /** The browser adds the cookie whoever asks, so only Origin shows that the app did. */
  function openCookie(reply: FastifyReply, client: Client): RefreshCookie {
    if (reply.request.headers.origin === undefined) {
      throw new OAuthError(
        'invalid_request',
        'this client keeps its refresh token in a cookie, so Origin is required',
      )
    }
    requireOwnOrigin(reply, client)
    const cookie = new RefreshCookie(site, client, reply)
    cookies.set(reply.request, cookie)
    return cookie
  }

  allowCredentials(api, clients)

  api.addHook('preHandler', (request, reply, done) => {
    const client = clients.find((request.body as { client_id?: string } | null | undefined)?.client_id)
    if (!usesCookie(client) || !isCookieRoute(request)) return done()
    const params = readParams(request.body)
    if (request.routeOptions.url === TOKEN) {
      const refresh_token = openCookie(reply, client).read()
      if (params.grant_type === 'refresh_token') {
        if (!refresh_token)
          throw new OAuthError('invalid_grant', 'invalid refresh token: no cookie came with the request')
        request.body = { ...params, refresh_token }
      }
    } else if (params.token === undefined) {
      // With no cookie there is nothing to revoke, which RFC 7009 section 2.2 counts as success.
      request.body = { ...params, token: openCookie(reply, client).read() ?? 'none' }
    }
    done()
  })

  api.addHook('preSerialization', (request, reply, payload: Partial<TokenResponse>, done) => {
    const cookie = cookies.get(request)
    // Only once it is revoked. After a refused refresh the cookie stays: another tab may just have replaced it.
    if (reply.statusCode === 200 && request.routeOptions.url === REVOKE) cookie?.set('', 0)
    if (payload.refresh_token === undefined || payload.access_token === undefined) return done(null, payload)
    const { refresh_token, ...rest } = payload
    if (cookie) {
      cookie.set(refresh_token, config.sessions.lifetime)
      return done(null, rest)
    }
    // A script must not get at the token by naming its client in some other way.
    if (usesCookie(clients.find(String(decodeJwt(payload.access_token).client_id))))
      return done(new OAuthError('invalid_request', 'this client must send client_id in the body'))
    done(null, payload)
  })
}
