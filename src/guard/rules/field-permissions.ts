import { ownValue } from '../shapes.ts'

export type Action = 'read' | 'write'

/** Claims as the rules see them: any of them may be missing or of the wrong type. */
export type UncheckedClaims = Readonly<Record<string, unknown>>

/** The keys that cover a field, in ranks from the most specific. A rank holds several for several interfaces. */
export type PermissionKeys = readonly (readonly string[])[]

/** Undefined when the token says nothing of this key and action. */
export function permissionFor(claims: UncheckedClaims, key: string, action: Action): boolean | undefined {
  const value = ownValue(ownValue(claims.field_permissions, key), action)
  return value === undefined ? undefined : value === true
}

/** The first rank that has the action decides. Within a rank, `false` wins. */
export function decidingPermission(
  claims: UncheckedClaims,
  keys: PermissionKeys,
  action: Action,
): { key: string; allowed: boolean } | undefined {
  for (const rank of keys) {
    for (const allowed of [false, true]) {
      const key = rank.find((candidate) => permissionFor(claims, candidate, action) === allowed)
      if (key !== undefined) return { key, allowed }
    }
  }
  return undefined
}
