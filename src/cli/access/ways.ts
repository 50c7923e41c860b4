import { type Action, foresee, type Gate, isReportOnly, type Rule, waysOf } from '../../guard/shared.ts'
import { unixSeconds } from '../../runtime/clock.ts'
import type { Caller } from '../../tokens/callers.ts'
import type { AccessClaims } from '../../tokens/claims.ts'
import { type Condition, simplest, throughAll, type Way } from './conditions.ts'
import type { ListedGate } from './gates.ts'

/** What no login can change. */
const GIVEN_BY_ROLE: readonly string[] = ['scopes', 'role', 'permission']

function loginCondition(option: keyof Rule, rule: Rule): Condition {
  const value = rule[option]
  if (typeof value === 'number') return { option, limit: value }
  return Array.isArray(value) ? { option, oneOf: value } : { option }
}

/** What is left to meet of one rule's own options, apart from its `any`. Undefined if this caller cannot. */
function conditionsOf(
  { any: _, ...rule }: Rule,
  claims: AccessClaims,
  fixedClaims: string[],
  action: Action,
): Condition[] | undefined {
  const { owner, policy, claim, oneOf = [] } = rule
  // The claims stand for all of a caller's tokens, so they say nothing about one that differs between them.
  const varies = claim !== undefined && !fixedClaims.includes(claim)
  const unmet = waysOf(rule, claims, action, unixSeconds(Date.now()))
    .flatMap((way) => way.unmet)
    .filter((option) => option !== 'claim' || !varies)
  const logsIn = claims.sid !== undefined
  if (unmet.some((option) => !logsIn || option === 'claim' || GIVEN_BY_ROLE.includes(option)))
    return undefined
  return [
    ...(owner === undefined ? [] : [{ option: 'owner', name: owner }]),
    ...unmet.map((option) => loginCondition(option, rule)),
    ...(varies ? [{ option: 'claim', name: claim, oneOf }] : []),
    ...(policy === undefined ? [] : [{ option: 'policy', name: policy }]),
  ]
}

function waysThrough(gate: Gate, { claims, fixedClaims }: Caller): Way[] {
  const now = unixSeconds(Date.now())
  // The token's presence and its field permissions leave nothing open.
  if (foresee([claims ? { ...gate, rules: [] } : gate], claims, now).access === 'denied') return []
  if (claims === null) return [[]]
  return throughAll(
    gate.rules
      .filter((rule) => !isReportOnly(rule))
      .map((rule) =>
        waysOf(rule, claims, gate.action, now).flatMap(({ parts, unmet }) => {
          const left = parts.map((part) => conditionsOf(part, claims, fixedClaims, gate.action))
          return unmet.includes('any') || left.includes(undefined) ? [] : [left.flatMap((some) => some ?? [])]
        }),
      ),
  )
}

/** The ways in which this caller gets a field, by the guard's own judgement of each option. */
export function waysFor(caller: Caller): (listed: ListedGate) => Way[] {
  const known = new Map<Gate[], Way[]>()
  const waysAlong = (path: Gate[]): Way[] => {
    const ways = known.get(path) ?? throughAll(path.map((gate) => waysThrough(gate, caller)))
    known.set(path, ways)
    return ways
  }
  return ({ gate, behind, tenantProperty }) => {
    // A caller with no token has no tenant, so every such object is filtered out.
    if (tenantProperty !== undefined && caller.claims === null) return []
    const tenancy = tenantProperty === undefined ? [] : [{ option: 'tenant', name: tenantProperty }]
    return throughAll([[tenancy], simplest(behind.flatMap(waysAlong)), waysThrough(gate, caller)])
  }
}
