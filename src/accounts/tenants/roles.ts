import { adminScopesOf, type HeldRoles, holding, isRole, managedBy, rolesIn } from '../../config/roles.ts'
import type { Config } from '../../config/schema.ts'
import { Refusal } from '../../runtime/refusal.ts'

/** Admin scopes come only from a user's own roles, never from a tenant. */
export function isMemberRole(config: Config, role: string): boolean {
  return isRole(config.roles, role) && adminScopesOf(config, role).length === 0
}

export function adminRolesOf(config: Config): string[] {
  return Object.keys(config.roles).filter((role) => !isMemberRole(config, role))
}

export function requireRoles({ roles }: Config, names: readonly string[]): HeldRoles {
  const unknown = names.find((name) => !isRole(roles, name))
  if (unknown !== undefined) {
    const known = Object.keys(roles).join(', ') || 'none'
    throw new Refusal('invalid', `There is no role ${unknown}. The roles are: ${known}.`)
  }
  return holding(names)
}

export function requireMemberRoles(config: Config, names: readonly string[]): HeldRoles {
  const held = requireRoles(config, names)
  const powerful = names.find((name) => !isMemberRole(config, name))
  if (powerful !== undefined)
    throw new Refusal('invalid', `The role ${powerful} has admin scopes, so no tenant can give it.`)
  return held
}

export function mayGive({ roles }: Config, manager: HeldRoles, given: HeldRoles): boolean {
  const managed = managedBy(roles, manager)
  return given !== '' && rolesIn(given).every((role) => managed.includes(role))
}
