import type { FastifyInstance } from 'fastify'
import { authorizeRoutes } from './authorize/routes.ts'
import { allowClientOrigins } from './cors.ts'
import { deviceAuthorizationRoute } from './device-authorization.ts'
import { discoveryRoutes } from './discovery.ts'
import { sendOAuthError } from './errors.ts'
import { introspectionRoute } from './introspect.ts'
import { logoutRoutes } from './logout.ts'
import type { OAuthParts } from './parts.ts'
import { keepRefreshTokenInCookie } from './refresh-cookie.ts'
import { revocationRoute } from './revoke.ts'
import { tokenRoute } from './token.ts'
import { userinfoRoute } from './userinfo.ts'

export function oauthRoutes(app: FastifyInstance, parts: OAuthParts): void {
  // People see these, so their errors are pages.
  authorizeRoutes(app, parts)
  logoutRoutes(app, parts)

  app.register(async (open) => discoveryRoutes(open, parts))

  app.register(async (api) => {
    api.setErrorHandler(sendOAuthError)
    allowClientOrigins(api, parts.clients, ['/oauth/token', '/oauth/revoke', '/userinfo'])
    keepRefreshTokenInCookie(api, parts)
    tokenRoute(api, parts)
    deviceAuthorizationRoute(api, parts)
    introspectionRoute(api, parts)
    revocationRoute(api, parts)
    userinfoRoute(api, parts)
  })
}
