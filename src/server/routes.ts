import type { FastifyInstance } from 'fastify'
import { adminApi } from '../admin/api.ts'
import { auditRoutes } from '../admin/audit.ts'
import { backupRoute } from '../admin/backup.ts'
import { clientRoutes } from '../admin/clients.ts'
import { type ConfigReloader, configRoutes } from '../admin/config.ts'
import { deliveryRoutes } from '../admin/deliveries.ts'
import { identityRoutes } from '../admin/identities.ts'
import { keyRoutes } from '../admin/keys.ts'
import { metricsRoutes } from '../admin/metrics.ts'
import { registrationRoutes } from '../admin/registrations.ts'
import { resetLinkRoutes } from '../admin/reset-links.ts'
import { revocationRoutes } from '../admin/revocations.ts'
import type { AdminApi } from '../admin/shapes.ts'
import { connectionRoutes } from '../admin/tenants/connections.ts'
import { invitationRoutes } from '../admin/tenants/invitations.ts'
import { memberRoutes } from '../admin/tenants/members.ts'
import { tenantRoutes } from '../admin/tenants/tenants.ts'
import { transferRoutes } from '../admin/transfer.ts'
import { userSessionRoutes } from '../admin/user-sessions.ts'
import { userRoutes } from '../admin/users.ts'
import { leadToIssuerHost } from '../http/issuer-host.ts'
import { keepInEnglish, mailAsRead } from '../http/readers.ts'
import { authorizeRoutes } from '../oauth/authorize/routes.ts'
import { allowClientOrigins } from '../oauth/cors.ts'
import { deviceAuthorizationRoute } from '../oauth/device-authorization.ts'
import { discoveryRoutes } from '../oauth/discovery.ts'
import { sendOAuthError } from '../oauth/errors.ts'
import { feedRoute } from '../oauth/guards/feed.ts'
import { reportsRoute } from '../oauth/guards/reports.ts'
import { introspectionRoute } from '../oauth/introspect.ts'
import { logoutRoutes } from '../oauth/logout.ts'
import { keepRefreshTokenInCookie } from '../oauth/refresh-cookie.ts'
import { registrationRoute } from '../oauth/register.ts'
import { revocationRoute } from '../oauth/revoke.ts'
import { tokenRoute } from '../oauth/token.ts'
import { userinfoRoute } from '../oauth/userinfo.ts'
import { accountRoutes } from '../pages/account/routes.ts'
import { consoleRoutes } from '../pages/console/routes.ts'
import { deviceRoutes } from '../pages/device/routes.ts'
import { homeRoute } from '../pages/home.ts'
import { loginRoutes } from '../pages/login/routes.ts'
import { resetRoutes, signupRoutes } from '../pages/self-service/routes.ts'
import { invitationPages } from '../pages/tenant/invitation-routes.ts'
import { teamPages } from '../pages/tenant/routes.ts'
import type { Parts } from './parts.ts'

/** People see these, so their errors are pages. */
function pageRoutes(app: FastifyInstance, parts: Parts): void {
  leadToIssuerHost(app, parts.site)
  mailAsRead(app)
  homeRoute(app, parts)
  authorizeRoutes(app, parts)
  logoutRoutes(app, parts)
  loginRoutes(app, parts)
  signupRoutes(app, parts)
  resetRoutes(app, parts)
  accountRoutes(app, parts)
  teamPages(app, parts)
  invitationPages(app, parts)
  deviceRoutes(app, parts)
}

function clientEndpoints(api: FastifyInstance, parts: Parts): void {
  api.setErrorHandler(sendOAuthError)
  allowClientOrigins(api, parts.clients, [
    '/oauth/token',
    '/oauth/revoke',
    '/oauth/introspect',
    '/oauth/device/code',
    '/userinfo',
  ])
  keepRefreshTokenInCookie(api, parts)
  tokenRoute(api, parts)
  deviceAuthorizationRoute(api, parts)
  introspectionRoute(api, parts)
  revocationRoute(api, parts)
  userinfoRoute(api, parts)
}

function guardEndpoints(api: FastifyInstance, parts: Parts): void {
  api.setErrorHandler(sendOAuthError)
  feedRoute(api, parts)
  reportsRoute(api, parts)
}

function adminRoutes(api: AdminApi, parts: Parts, reloader: ConfigReloader): void {
  auditRoutes(api, parts)
  deliveryRoutes(api, parts)
  keyRoutes(api, parts)
  resetLinkRoutes(api, parts)
  identityRoutes(api, parts)
  transferRoutes(api, parts)
  userRoutes(api, parts)
  userSessionRoutes(api, parts)
  tenantRoutes(api, parts)
  memberRoutes(api, parts)
  invitationRoutes(api, parts)
  connectionRoutes(api, parts)
  clientRoutes(api, parts)
  registrationRoutes(api, parts)
  revocationRoutes(api, parts)
  backupRoute(api, parts)
  configRoutes(api, reloader)
}

export async function addRoutes(app: FastifyInstance, parts: Parts, reloader: ConfigReloader): Promise<void> {
  // First, so that it times every other route.
  metricsRoutes(app, parts.metrics, parts.verifier)
  parts.assets.serve(app)
  app.register(async (pages) => pageRoutes(pages, parts))
  app.register(async (pages) => {
    leadToIssuerHost(pages, parts.site)
    keepInEnglish(pages)
    consoleRoutes(pages, parts)
  })
  app.register(async (open) => discoveryRoutes(open, parts))
  app.register(async (api) => clientEndpoints(api, parts))
  app.register(async (api) => registrationRoute(api, parts))
  app.register(async (api) => guardEndpoints(api, parts))
  await app.register((admin) => adminApi(admin, parts, (api) => adminRoutes(api, parts, reloader)), {
    prefix: '/admin/v1',
  })
}
