import { MFA_POLICIES, type MfaPolicy } from './policy-settings.ts'
import type { Problem } from './problem.ts'
import type { Settings } from './schema.ts'

type Roles = Settings['roles']

export function isRole(roles: Roles, role: string): boolean {
  return Object.hasOwn(roles, role)
}

/** A role's name, or several with spaces between, which count as one role that inherits them all. Empty for none. */
export type HeldRoles = string

export function holding(names: readonly string[]): HeldRoles {
  return [...new Set(names)].join(' ')
}

export function rolesIn(held: HeldRoles): string[] {
  return held === '' ? [] : held.split(' ')
}

/** The roles and all that they inherit, nearest first. It leaves out any that is not defined. */
export function lineageOf(roles: Roles, held: HeldRoles): string[] {
  const found = new Set(rolesIn(held).filter((role) => isRole(roles, role)))
  for (const name of found) {
    for (const parent of roles[name]?.inherits ?? []) if (isRole(roles, parent)) found.add(parent)
  }
  return [...found]
}

/** Without those that another of them inherits, which add nothing. */
export function foremostOf(roles: Roles, held: HeldRoles): string[] {
  const names = rolesIn(held)
  return names.filter(
    (name) => !names.some((other) => other !== name && lineageOf(roles, other).includes(name)),
  )
}

/** The roles that their holders may give and take away in their own tenant. */
export function managedBy(roles: Roles, held: HeldRoles): string[] {
  return [...new Set(lineageOf(roles, held).flatMap((name) => roles[name]?.manages ?? []))]
}

export function mfaPolicyOf(settings: Pick<Settings, 'mfa' | 'roles'>, role: string): MfaPolicy {
  const set = [settings.mfa, ...lineageOf(settings.roles, role).map((name) => settings.roles[name]?.mfa)]
  return MFA_POLICIES.findLast((policy) => set.includes(policy)) ?? 'always'
}

export function adminScopesOf({ roles, admin }: Pick<Settings, 'roles' | 'admin'>, role: string): string[] {
  const lineage = lineageOf(roles, role)
  return Object.entries(admin.access).flatMap(([name, { scopes }]) => (lineage.includes(name) ? scopes : []))
}

/** For a role that people get without an administrator: by signing up, or from a tenant's manager. */
export function* checkGivenRole(
  settings: Pick<Settings, 'roles' | 'admin'>,
  role: string,
  path: Problem['path'],
): Generator<Problem> {
  if (!isRole(settings.roles, role)) yield { path, message: `there is no role ${role}` }
  if (adminScopesOf(settings, role).length > 0) yield { path, message: 'cannot be a role with admin scopes' }
}
