import { isRole } from '../../config/roles.ts'
import type { AccessPolicy } from '../../config/schema.ts'
import {
  decidingPermission,
  type Gate,
  isReportOnly,
  partsOf,
  permissionFor,
  type Rule,
} from '../../guard/shared.ts'
import type { Api } from '../../policy/policy.ts'
import { isIdentityScope, listedScopes } from '../../policy/scopes.ts'
import { clientsAt } from '../../tokens/callers.ts'
import type { ListedGate } from './gates.ts'
import { everyGate, lookupsOf } from './lookups.ts'

export interface Findings {
  errors: string[]
  warnings: string[]
}

function permissionsByRole(api: Api): { field_permissions: unknown }[] {
  return [...api.entitlements.values()].map(({ fieldPermissions }) => ({
    field_permissions: fieldPermissions,
  }))
}

function* impossibleRules({ target, rules, action }: Gate, policy: AccessPolicy, api: Api): Iterable<string> {
  const given = [
    ...Object.values(api.access).flatMap(({ scopes }) => scopes),
    // A service with no role is limited by its own list alone.
    ...policy.clients.flatMap((client) =>
      client.type === 'service' && client.role === undefined ? (listedScopes(client, api) ?? []) : [],
    ),
  ]
  for (const { scopes = [], role, permission } of rules.flatMap(partsOf)) {
    for (const scope of scopes.filter((name) => !isIdentityScope(name) && !given.includes(name)))
      yield `${target} needs the scope ${scope}, which no role or service is given.`
    if (role !== undefined && !isRole(policy.roles, role))
      yield `${target} needs the role ${role}, which is not in the configuration.`
    if (
      permission !== undefined &&
      !permissionsByRole(api).some((held) => permissionFor(held, permission, action))
    )
      yield `${target} needs the permission ${permission}: ${action}, which no role is granted.`
  }
}

function* idlePermissions(gates: Gate[], api: Api): Iterable<string> {
  const consulted = new Set(
    gates.flatMap(lookupsOf).flatMap(({ keys, action }) => keys.flat().map((key) => `${key}: ${action}`)),
  )
  // Every token holds every key and action that the API names, so any role's will do.
  for (const [key, actions] of Object.entries(api.entitlements.get(undefined)?.fieldPermissions ?? {})) {
    for (const action of Object.keys(actions).filter((name) => !consulted.has(`${key}: ${name}`))) {
      const advice = `Correct the key, or tie a ${action === 'write' ? 'mutation' : 'field'} to it with @auth(permission: "${key}").`
      yield `field_permissions has ${key}: ${action}, which matches nothing in the schema. ${advice}`
    }
  }
}

function needsScope({ scopes = [], any }: Rule): boolean {
  return scopes.some((scope) => !isIdentityScope(scope)) || (any?.every(needsScope) ?? false)
}

function* openings(gates: ListedGate[], policy: AccessPolicy, api: Api): Iterable<string> {
  const outsiders = clientsAt(policy, api).filter((client) => client.consent)
  for (const { gate, kind, tenantProperty, behind } of gates) {
    const isOpen = gate.isPublic && gate.rules.length === 0
    const isScoped = gate.rules.some((rule) => !isReportOnly(rule) && needsScope(rule))
    if (kind === 'root' && outsiders.length > 0 && !isOpen && !isScoped) {
      const names = outsiders.map(({ id }) => id).join(', ')
      yield `${gate.target} needs no scope, so a third-party app (${names}) reaches it whatever the user approved.`
    }
    const isDenied = (held: Record<string, unknown>): boolean =>
      decidingPermission(held, gate.permissionKeys, gate.action)?.allowed === false
    const isBare = tenantProperty === undefined && behind.every((path) => path.length === 0)
    if (isOpen && isBare && permissionsByRole(api).some(isDenied))
      yield `${gate.target} is public, so field_permissions stop only a caller who sends a token.`
  }
}

/** Where the schema and the configuration disagree. */
export function checkAccess(gates: ListedGate[], policy: AccessPolicy, api: Api): Findings {
  const all = everyGate(gates)
  const impossible = all.flatMap((gate) => [...impossibleRules(gate, policy, api)])
  return {
    errors: [...new Set([...impossible, ...idlePermissions(all, api)])],
    warnings: [...openings(gates, policy, api)],
  }
}
