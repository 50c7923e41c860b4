import type { FastifyInstance } from 'fastify'
import type { ClientRegistry } from '../clients/client-registry.ts'
import { IDENTITY_SCOPES } from '../config/policy-settings.ts'
import { ASYMMETRIC_ALGORITHMS } from '../config/public-keys.ts'
import { takesDocuments } from '../config/registration-settings.ts'
import type { Config } from '../config/schema.ts'
import type { Site } from '../config/site.ts'
import { proofAlgorithms } from '../guard/shared.ts'
import type { KeyRing } from '../keys/key-ring.ts'
import { PROFILE_FIELDS } from '../users/profile.ts'
import { allowCredentials, answerPreflights } from './cors.ts'
import { GRANT_TYPES } from './token.ts'

interface Parts {
  config: Config
  site: Site
  keyRing: KeyRing
  clients: ClientRegistry
}

function metadata({ site, config }: Parts): Record<string, unknown> {
  const authMethods = ['client_secret_basic', 'client_secret_post', 'private_key_jwt', 'none']
  return {
    issuer: site.issuer,
    authorization_endpoint: site.url('/authorize'),
    token_endpoint: site.url('/oauth/token'),
    pushed_authorization_request_endpoint: site.url('/oauth/par'),
    device_authorization_endpoint: site.url('/oauth/device/code'),
    userinfo_endpoint: site.url('/userinfo'),
    jwks_uri: site.url('/.well-known/jwks.json'),
    introspection_endpoint: site.url('/oauth/introspect'),
    revocation_endpoint: site.url('/oauth/revoke'),
    end_session_endpoint: site.url('/oidc/logout'),
    ...(config.registration.dynamic && { registration_endpoint: site.url('/oauth/register') }),
    ...(takesDocuments(config.registration) && { client_id_metadata_document_supported: true }),
    scopes_supported: [...new Set([...IDENTITY_SCOPES, ...config.apis.flatMap((api) => api.scopes)])],
    claims_supported: [
      ...'iss sub aud sid auth_time acr amr email email_verified name picture updated_at'.split(' '),
      ...PROFILE_FIELDS,
    ],
    acr_values_supported: ['single', 'mfa'],
    ui_locales_supported: config.branding.languages,
    grant_types_supported: [...GRANT_TYPES.keys()],
    response_types_supported: ['code'],
    response_modes_supported: ['query', 'fragment', 'form_post', 'web_message'],
    prompt_values_supported: ['none', 'login', 'consent', 'select_account'],
    code_challenge_methods_supported: ['S256'],
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: ['RS256'],
    token_endpoint_auth_methods_supported: authMethods,
    introspection_endpoint_auth_methods_supported: authMethods,
    revocation_endpoint_auth_methods_supported: authMethods,
    token_endpoint_auth_signing_alg_values_supported: ASYMMETRIC_ALGORITHMS,
    introspection_endpoint_auth_signing_alg_values_supported: ASYMMETRIC_ALGORITHMS,
    revocation_endpoint_auth_signing_alg_values_supported: ASYMMETRIC_ALGORITHMS,
    dpop_signing_alg_values_supported: proofAlgorithms,
    require_pushed_authorization_requests: false,
    backchannel_logout_supported: true,
    backchannel_logout_session_supported: true,
    authorization_response_iss_parameter_supported: true,
    request_uri_parameter_supported: false,
  }
}

/** What anyone may read. It is served from memory, so it outlives an outage of the database or the vault. */
export function discoveryRoutes(app: FastifyInstance, parts: Parts): void {
  const { site, keyRing, clients } = parts
  const document = metadata(parts)
  app.addHook('onRequest', (_request, reply, done) => {
    // No shared cache may keep the keys for longer than verifiers think that it does.
    reply.header('access-control-allow-origin', '*').header('cache-control', 'no-cache')
    done()
  })
  allowCredentials(app, clients)
  // RFC 8414 sections 3.1 and 5 put an issuer's path last, and some clients keep its final slash.
  for (const name of ['openid-configuration', 'oauth-authorization-server']) {
    for (const path of new Set(['', site.prefix, `${site.prefix}/`]))
      app.get(`/.well-known/${name}${path}`, () => document)
  }
  for (const route of ['/.well-known/*', '/pem']) answerPreflights(app, route)
  const current = { preHandler: () => keyRing.catchUp() }
  app.get('/.well-known/jwks.json', current, () => keyRing.jwks())
  app.get('/pem', current, (_request, reply) => reply.type('application/x-pem-file').send(keyRing.pem()))
}
