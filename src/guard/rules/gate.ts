import type { Action, PermissionKeys } from './field-permissions.ts'
import type { Rule } from './rule.ts'

/** All that stands before one field, argument, input field, enum value, object or entity. */
export interface Gate {
  target: string
  action: Action
  /** Open without a token, unless it also has rules. */
  isPublic: boolean
  rules: readonly Rule[]
  permissionKeys: PermissionKeys
  /** The field permissions of the coordinates that this one is `like`. */
  borrowed?: readonly BorrowedKeys[]
}

export interface BorrowedKeys {
  keys: PermissionKeys
  /** The action that they have where they come from. */
  action: Action
  /** A filter only reads, also when it is given to a mutation. Anything else needs the gate's action too. */
  isFilter: boolean
  isReportOnly: boolean
}

export interface FieldGate extends Gate {
  /** A field of the query, mutation or subscription type. */
  isRoot: boolean
  /** The arguments that have rules, by name. */
  args: ReadonlyMap<string, Gate>
}

/** Its action is that of the field which it is given to. */
export type InputGate = Omit<Gate, 'action'>

/** Whether the schema or the options put anything here. */
export function isGuarded({ rules, borrowed }: InputGate): boolean {
  return rules.length > 0 || borrowed !== undefined
}

/** Calls `look` for each set of keys and action under which `field_permissions` can deny at this gate. */
export function eachPermissionLookup(
  { action, permissionKeys, borrowed }: Gate,
  look: (keys: PermissionKeys, action: Action, isReportOnly: boolean) => void,
): void {
  look(permissionKeys, action, false)
  for (const source of borrowed ?? []) {
    look(source.keys, source.action, source.isReportOnly)
    if (!source.isFilter && action !== source.action) look(source.keys, action, source.isReportOnly)
  }
}
