import type { ApiSettings } from '../config/policy-settings.ts'
import type { Settings } from '../config/schema.ts'
import { own } from './own.ts'

export type Action = 'read' | 'write'
export type FieldPermissions = Record<string, Partial<Record<Action, boolean>>>

type Access = ApiSettings['access']

const ACTIONS: readonly Action[] = ['read', 'write']

/** A role's own value wins, and between parents `false` does. Undefined where nobody says. */
function decide(
  roles: Settings['roles'],
  access: Access,
  role: string,
  key: string,
  action: Action,
): boolean | undefined {
  const stated = own(own(access, role)?.field_permissions, key)?.[action]
  return stated ?? decideAmong(roles, access, own(roles, role)?.inherits ?? [], key, action)
}

function decideAmong(
  roles: Settings['roles'],
  access: Access,
  parents: readonly string[],
  key: string,
  action: Action,
): boolean | undefined {
  const inherited = parents.map((parent) => decide(roles, access, parent, key, action))
  return inherited.includes(false) ? false : inherited.find((value) => value)
}

/** Holds each key and action that the API names for any role: `false` unless these roles were granted it. */
export function fieldPermissionsOf(
  roles: Settings['roles'],
  access: Access,
  held: readonly string[],
): FieldPermissions {
  const merged = new Map<string, FieldPermissions[string]>()
  for (const [key, stated] of Object.values(access).flatMap((entry) =>
    Object.entries(entry.field_permissions),
  )) {
    for (const action of ACTIONS) {
      if (stated[action] === undefined) continue
      const granted = decideAmong(roles, access, held, key, action) === true
      merged.set(key, { ...merged.get(key), [action]: granted })
    }
  }
  return Object.fromEntries(merged)
}
