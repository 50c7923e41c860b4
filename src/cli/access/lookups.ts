import { type Action, eachPermissionLookup, type Gate, partsOf } from '../../guard/shared.ts'
import type { ListedGate } from './gates.ts'

/** One look that the guard takes at `field_permissions`. */
interface Lookup {
  target: string
  keys: Gate['permissionKeys']
  action: Action
}

export function everyGate(listed: ListedGate[]): Gate[] {
  return [...new Set(listed.flatMap(({ gate, behind }) => [gate, ...behind.flat()]))]
}

export function lookupsOf(gate: Gate): Lookup[] {
  const { target, rules } = gate
  const lookups: Lookup[] = []
  eachPermissionLookup(gate, (keys, action) => lookups.push({ target, keys, action }))
  const named = rules.flatMap(partsOf).flatMap(({ permission }) => permission ?? [])
  return [...lookups, ...named.map((key) => ({ target, keys: [[key]], action: gate.action }))]
}
