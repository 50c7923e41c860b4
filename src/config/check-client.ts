import { checkTemplate, ID_TOKEN_NAMES } from './claim-templates.ts'
import { type ClientSettings, isAllowedReturnUri, isConfidential } from './client-settings.ts'
import { ADMIN_AUDIENCE, ADMIN_SCOPES, IDENTITY_SCOPES } from './policy-settings.ts'
import { type Problem, under } from './problem.ts'
import { isRegistrationOpen } from './registration-settings.ts'
import { isRole } from './roles.ts'
import type { Settings } from './schema.ts'

function scopesOf(settings: Settings, audience: string): readonly string[] | undefined {
  return audience === ADMIN_AUDIENCE
    ? ADMIN_SCOPES
    : settings.apis.find((api) => api.audience === audience)?.scopes
}

function* checkRights(
  settings: Settings,
  client: Pick<ClientSettings, 'apis' | 'deny_fields'>,
): Generator<Problem> {
  for (const [audience, scopes] of Object.entries(client.apis)) {
    const known = scopesOf(settings, audience)
    if (!known) yield { path: ['apis', audience], message: 'no API has this audience' }
    for (const [index, scope] of scopes.entries()) {
      if (known && !known.includes(scope) && !IDENTITY_SCOPES.includes(scope)) {
        yield { path: ['apis', audience, index], message: `the API has no scope ${scope}` }
      }
    }
  }
  for (const audience of Object.keys(client.deny_fields)) {
    if (!settings.apis.some((api) => api.audience === audience))
      yield { path: ['deny_fields', audience], message: 'no API has this audience' }
  }
}

export function* checkRegistration(settings: Settings): Generator<Problem> {
  const { registration } = settings
  yield* checkRights(settings, registration)
  if (isRegistrationOpen(registration) && Object.keys(registration.apis).length === 0)
    yield { path: ['apis'], message: 'must name an API that such clients may call' }
  for (const [audience, scopes] of Object.entries(registration.apis)) {
    const path = ['apis', audience]
    if (audience === ADMIN_AUDIENCE) yield { path, message: 'is not for a client that registers itself' }
    else if (scopes.every((scope) => IDENTITY_SCOPES.includes(scope)))
      yield {
        path,
        message: "needs one of the API's scopes: a third-party app gets no token for it without one",
      }
  }
}

/** What a client's settings must agree with, whether they come from the file or the admin API. */
export function* checkClient(settings: Settings, client: ClientSettings): Generator<Problem> {
  yield* checkRights(settings, client)
  for (const [index, audience] of client.serves.entries()) {
    if (!settings.apis.some((api) => api.audience === audience)) {
      yield { path: ['serves', index], message: `no API has the audience ${audience}` }
    }
  }
  if (client.serves.length > 0 && !isConfidential(client)) {
    yield { path: ['serves'], message: 'only a web or service client can serve an API' }
  }
  if (client.role !== undefined && !isRole(settings.roles, client.role)) {
    yield { path: ['role'], message: `there is no role ${client.role}` }
  }
  for (const [index, name] of client.exchange_issuers.entries()) {
    if (!settings.trusted_issuers.some(({ connection }) => connection === name))
      yield { path: ['exchange_issuers', index], message: `no trusted issuer has the connection ${name}` }
  }
  yield* under(['id_token_claims'], checkTemplate(client.id_token_claims, ID_TOKEN_NAMES))
  yield* checkProtocols(client)
  yield* client.type === 'service' ? checkService(client) : checkApp(client)
}

function* checkProtocols(client: ClientSettings): Generator<Problem> {
  for (const key of ['public_key', 'jwks', 'token_exchange'] as const) {
    if (client[key] && !isConfidential(client))
      yield { path: [key], message: 'is only for a web or service client' }
  }
  if (client.refresh_token === 'cookie' && client.type !== 'spa')
    yield { path: ['refresh_token'], message: 'only an spa can keep it in a cookie' }
  if (client.require_dpop && Object.hasOwn(client.apis, ADMIN_AUDIENCE))
    yield { path: ['require_dpop'], message: 'the admin API takes only bearer tokens' }
  if (client.consent && client.token_exchange && client.serves.length > 0)
    yield {
      path: ['token_exchange'],
      message: "withdrawing this app's consent would not end what it got for other apps' tokens",
    }
  if (client.consent && client.exchange_issuers.length > 0)
    yield {
      path: ['exchange_issuers'],
      message: 'an exchange cannot ask for the consent that this app needs',
    }
}

function* checkService(client: ClientSettings): Generator<Problem> {
  const message = 'a service has no user login. Use the type web for that.'
  for (const key of [
    'consent',
    'require_par',
    'backchannel_logout_uri',
    'device_flow',
    'refresh_any_api',
  ] as const) {
    if (client[key]) yield { path: [key], message }
  }
  if (Object.keys(client.id_token_claims).length > 0) yield { path: ['id_token_claims'], message }
  for (const key of ['redirect_uris', 'logout_uris'] as const) {
    if (client[key].length > 0) yield { path: [key], message }
  }
  if (client.origins.length > 0)
    yield { path: ['origins'], message: 'a browser cannot keep the secret of a service' }
}

function* checkApp(client: ClientSettings): Generator<Problem> {
  for (const key of ['role', 'tenant_id', 'department'] as const) {
    if (client[key] !== undefined)
      yield { path: [key], message: "is only for a service. An app's tokens have the user's." }
  }
  if (client.redirect_uris.length === 0 && !client.device_flow && client.exchange_issuers.length === 0)
    yield { path: ['redirect_uris'], message: 'an app needs at least one' }
  for (const key of ['redirect_uris', 'logout_uris'] as const) {
    for (const [index, uri] of client[key].entries()) {
      if (isAllowedReturnUri(client, uri)) continue
      const message =
        'must be https, http on a loopback host or, for a native app, a scheme such as com.example.app:'
      yield { path: [key, index], message }
    }
  }
}
