import { MFA_POLICIES, type MfaPolicy } from './policy-settings.ts'
import type { Settings } from './schema.ts'

type Roles = Settings['roles']

export function isRole(roles: Roles, role: string): boolean {
  return Object.hasOwn(roles, role)
}

/** The role and all that it inherits, nearest first. Empty for a role that is not defined. */
export function lineageOf(roles: Roles, role: string): string[] {
  const found = new Set(isRole(roles, role) ? [role] : [])
  for (const name of found) {
    for (const parent of roles[name]?.inherits ?? []) if (isRole(roles, parent)) found.add(parent)
  }
  return [...found]
}

export function mfaPolicyOf(settings: Pick<Settings, 'mfa' | 'roles'>, role: string): MfaPolicy {
  const set = [settings.mfa, ...lineageOf(settings.roles, role).map((name) => settings.roles[name]?.mfa)]
  return MFA_POLICIES.findLast((policy) => set.includes(policy)) ?? 'always'
}

export function adminScopesOf({ roles, admin }: Pick<Settings, 'roles' | 'admin'>, role: string): string[] {
  const lineage = lineageOf(roles, role)
  return Object.entries(admin.access).flatMap(([name, { scopes }]) => (lineage.includes(name) ? scopes : []))
}
