import type { FastifyInstance, FastifyReply } from 'fastify'
import type { Client, ClientRegistry } from '../clients/client-registry.ts'
import { OAuthError } from '../policy/oauth-error.ts'

const USUAL_HEADERS = 'Authorization, Content-Type, Auth0-Client, DPoP'

/**
 * Until the client is known, as in a preflight, any client's origin may read the answer. That lets an app
 * see why its request was refused. `requireOwnOrigin` narrows it.
 */
export function allowClientOrigins(app: FastifyInstance, clients: ClientRegistry, routes: string[]): void {
  app.addHook('onRequest', (request, reply, done) => {
    const { origin } = request.headers
    reply.header('cache-control', 'no-store').header('pragma', 'no-cache').header('vary', 'Origin')
    if (origin !== undefined && clients.mayCallFrom(origin)) {
      reply
        .header('access-control-allow-origin', origin)
        .header('access-control-expose-headers', 'WWW-Authenticate, Retry-After')
    }
    done()
  })
  for (const route of routes) answerPreflights(app, route)
}

/**
 * The origin is what is checked. Which headers it may send is left to it, since SDKs and tracers each add their own,
 * and any program outside a browser can send them all.
 */
export function answerPreflights(app: FastifyInstance, route: string): void {
  app.options(route, ({ headers }, reply) =>
    reply
      .code(204)
      .header('vary', 'Origin, Access-Control-Request-Headers')
      .header('access-control-allow-methods', 'GET, POST')
      .header('access-control-allow-headers', headers['access-control-request-headers'] ?? USUAL_HEADERS)
      .header('access-control-max-age', 3600)
      .send(),
  )
}

/** For apps with `refresh_token: cookie`. Libraries send credentials with every request or none, discovery too. */
export function allowCredentials(app: FastifyInstance, clients: ClientRegistry): void {
  app.addHook('onRequest', (request, reply, done) => {
    const { origin } = request.headers
    reply.header('vary', 'Origin')
    if (
      origin !== undefined &&
      clients
        .all()
        .some((client) => client.refresh_token === 'cookie' && client.callingOrigins.includes(origin))
    ) {
      reply.header('access-control-allow-origin', origin).header('access-control-allow-credentials', 'true')
    }
    done()
  })
}

export function requireOwnOrigin(reply: FastifyReply, client: Client | undefined): void {
  const { origin } = reply.request.headers
  // One that registered itself could have named any origin, and has no cookie to protect.
  if (origin === undefined || client?.registration || client?.callingOrigins.includes(origin)) return
  reply.removeHeader('access-control-allow-origin')
  throw new OAuthError(
    'invalid_request',
    "this origin is not allowed for this client: add it to the client's origins",
  )
}
