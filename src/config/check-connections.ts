import type { Connection } from './connection-settings.ts'
import { type Problem, under } from './problem.ts'
import { adminScopesOf, isRole } from './roles.ts'
import type { Settings } from './schema.ts'

export function* checkConnections(settings: Settings): Generator<Problem> {
  for (const [index, connection] of settings.connections.entries()) {
    yield* under(['connections', index], checkConnection(settings, connection))
  }
}

function* checkConnection(settings: Settings, connection: Connection): Generator<Problem> {
  const { name, type, issuer, signup } = connection
  if (settings.connections.find((other) => other.name === name) !== connection) {
    yield { path: ['name'], message: `${name} is listed twice` }
  }
  if (type === 'oidc' && !issuer) yield { path: ['issuer'], message: 'an oidc connection needs an issuer' }
  for (const key of type === 'oidc' ? (['url', 'api_url'] as const) : (['issuer'] as const)) {
    if (connection[key]) yield { path: [key], message: `does not apply to the type ${type}` }
  }
  if (!signup) return
  const path = ['signup', 'role']
  if (!isRole(settings.roles, signup.role)) yield { path, message: `there is no role ${signup.role}` }
  if (adminScopesOf(settings, signup.role).length > 0)
    yield { path, message: 'cannot be a role with admin scopes' }
}
