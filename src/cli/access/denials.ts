import { decidingPermission } from '../../guard/shared.ts'
import { denialsOf } from '../../policy/denials.ts'
import type { Api } from '../../policy/policy.ts'
import type { Caller, Client } from '../../tokens/callers.ts'
import type { Findings } from './findings.ts'
import type { ListedGate } from './gates.ts'
import { everyGate, lookupsOf } from './lookups.ts'

/** The server writes denials without the schema, so it cannot know of every key that outranks one. */
export function checkDenials(gates: ListedGate[], api: Api, client: Client, callers: Caller[]): Findings {
  const denials = denialsOf([client], [api.audience])
  if (denials.length === 0) return { errors: [], warnings: [] }
  const lookups = everyGate(gates).flatMap(lookupsOf)
  const [errors, warnings] = [new Set<string>(), new Set<string>()]
  for (const [key, action] of denials) {
    const denial = `the denial of ${key}: ${action} for ${client.id}`
    const named = lookups.filter(({ keys }) => keys.flat().includes(key))
    if (!named.some((lookup) => denials.some((one) => one[0] === key && one[1] === lookup.action)))
      errors.add(`Nothing in the schema matches ${denial}. Correct its key or its action.`)
    for (const { target, keys } of named.filter((lookup) => lookup.action === action)) {
      for (const { claims } of callers) {
        const deciding = claims && decidingPermission(claims, keys, action)
        if (deciding?.allowed)
          errors.add(`${deciding.key} bypasses ${denial}, at ${target}. Add it to deny_fields.`)
      }
      if (gates.some(({ gate }) => gate.target === target && gate.isPublic && gate.rules.length === 0))
        warnings.add(`${target} is public, so a request with no token bypasses ${denial}.`)
    }
  }
  return { errors: [...errors], warnings: [...warnings] }
}
