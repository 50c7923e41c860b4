import { MINUTE } from '../runtime/clock.ts'
import { checkClient, checkRegistration } from './check-client.ts'
import { checkConnections } from './check-connections.ts'
import { ACCESS_TOKEN_NAMES, checkTemplate } from './claim-templates.ts'
import { hasPublicKey, isConfidential } from './client-settings.ts'
import { ADMIN_SCOPES, type ApiSettings, IDENTITY_SCOPES } from './policy-settings.ts'
import { type Problem, under } from './problem.ts'
import { checkGivenRole, isRole, lineageOf, managedBy, mfaPolicyOf } from './roles.ts'
import type { AccessPolicy, Settings } from './schema.ts'

/** The rules that tie one part of the file to another. */
export function* checkSettings(settings: Settings): Generator<Problem> {
  yield* checkAccessPolicy(settings)
  yield* checkUnique('clients', settings.clients, 'id')
  yield* checkUnique('users', settings.users, 'email')
  yield* under(['admin'], checkAccess(settings, settings.admin.access, ADMIN_SCOPES))
  for (const [index, client] of settings.clients.entries()) {
    yield* under(['clients', index], checkClient(settings, client))
    const path = ['clients', index, 'secret']
    if (!isConfidential(client) && client.secret)
      yield { path, message: `a ${client.type} client cannot keep a secret` }
    if (isConfidential(client) && !client.secret && !hasPublicKey(client))
      yield { path, message: `a ${client.type} client needs a secret, a public_key or jwks` }
  }
  yield* under(['registration'], checkRegistration(settings))
  yield* checkConnections(settings)
  yield* checkIssuers(settings)
  yield* checkSignup(settings)
  yield* checkManaged(settings)
  for (const [index, { role }] of settings.users.entries()) {
    if (!isRole(settings.roles, role))
      yield { path: ['users', index, 'role'], message: `there is no role ${role}` }
  }
}

export function* checkAccessPolicy(policy: AccessPolicy): Generator<Problem> {
  yield* checkRoles(policy)
  yield* checkUnique('apis', policy.apis, 'audience')
  for (const [index, api] of policy.apis.entries()) yield* under(['apis', index], checkApi(policy, api))
}

export function* warningsFor(settings: Settings): Generator<Problem> {
  for (const [index, api] of settings.apis.entries()) {
    if (api.token_lifetime < 5 * MINUTE || api.token_lifetime > 15 * MINUTE) {
      yield { path: ['apis', index, 'token_lifetime'], message: 'is outside the recommended 5 to 15 minutes' }
    }
  }
  for (const [name, { mfa }] of Object.entries(settings.roles)) {
    const strictest = mfaPolicyOf(settings, name)
    if (mfa && mfa !== strictest) {
      yield {
        path: ['roles', name, 'mfa'],
        message: `has no effect, because the stricter ${strictest} applies`,
      }
    }
  }
}

function* checkUnique<Item>(list: string, items: Item[], key: keyof Item): Generator<Problem> {
  const seen = new Set<unknown>()
  for (const [index, item] of items.entries()) {
    if (seen.has(item[key])) yield { path: [list, index, key], message: `${item[key]} is listed twice` }
    seen.add(item[key])
  }
}

function* checkIssuers({ trusted_issuers, issuer }: Settings): Generator<Problem> {
  yield* checkUnique('trusted_issuers', trusted_issuers, 'connection')
  yield* checkUnique('trusted_issuers', trusted_issuers, 'issuer')
  for (const [index, trusted] of trusted_issuers.entries()) {
    if (trusted.issuer === issuer)
      yield { path: ['trusted_issuers', index, 'issuer'], message: 'is this server itself' }
  }
}

function* checkSignup({ signup, roles, admin }: Settings): Generator<Problem> {
  if (!signup) return
  const path = ['signup', 'role']
  yield* checkGivenRole({ roles, admin }, signup.role, path)
  if (signup.new_tenant && isRole(roles, signup.role) && managedBy(roles, signup.role).length === 0)
    yield { path, message: 'with new_tenant it must have manages, or the founder could invite nobody' }
}

function* checkManaged(settings: Settings): Generator<Problem> {
  for (const [name, { manages }] of Object.entries(settings.roles)) {
    for (const [index, role] of manages.entries())
      yield* checkGivenRole(settings, role, ['roles', name, 'manages', index])
  }
}

function* checkRoles({ roles }: AccessPolicy): Generator<Problem> {
  for (const [name, role] of Object.entries(roles)) {
    for (const [index, parent] of role.inherits.entries()) {
      const path = ['roles', name, 'inherits', index]
      if (!isRole(roles, parent)) yield { path, message: `there is no role ${parent}` }
      if (lineageOf(roles, parent).includes(name))
        yield { path, message: `${name} would inherit from itself` }
    }
  }
}

function* checkApi(settings: AccessPolicy, api: ApiSettings): Generator<Problem> {
  if (api.audience.startsWith('urn:fieldgate:')) {
    yield { path: ['audience'], message: 'audiences under urn:fieldgate: are built in' }
  }
  for (const [index, scope] of api.scopes.entries()) {
    if (IDENTITY_SCOPES.includes(scope)) yield { path: ['scopes', index], message: `${scope} is built in` }
  }
  yield* checkAccess(settings, api.access, api.scopes)
  yield* under(['extra_claims'], checkTemplate(api.extra_claims, ACCESS_TOKEN_NAMES))
}

function* checkAccess(
  settings: AccessPolicy,
  access: ApiSettings['access'],
  known: readonly string[],
): Generator<Problem> {
  for (const [role, { scopes }] of Object.entries(access)) {
    if (!isRole(settings.roles, role)) yield { path: ['access', role], message: `there is no role ${role}` }
    for (const [index, scope] of scopes.entries()) {
      if (!known.includes(scope))
        yield { path: ['access', role, 'scopes', index], message: `the API has no scope ${scope}` }
    }
  }
}
