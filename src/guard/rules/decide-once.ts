import { digestOf } from '../digest.ts'
import { lasting } from '../rule-results.ts'
import { type Decision, decide } from './decide.ts'
import type { UncheckedClaims } from './field-permissions.ts'
import type { Gate } from './gate.ts'
import { partsOf } from './rule.ts'

export interface Decided {
  claims: UncheckedClaims
  /** Of the whole token. */
  digest: string
  /** What `standingOf` gives for the claims. */
  standing: string
}

interface Memory {
  /** For whom a decision of this gate holds. Undefined if time or data can change it. */
  by: 'standing' | 'digest' | undefined
  decisions: Map<string, Decision>
}

const maxDecisions = 20_000
const optionsOfStanding = [
  'scopes',
  'role',
  'permission',
  'mfa',
  'trustedDevice',
  'any',
  'reportOnly',
  'detached',
]
const optionsOfToken = [
  ...optionsOfStanding,
  'countries',
  'networks',
  'languages',
  'maxRisk',
  'claim',
  'oneOf',
]

let memories = new WeakMap<Gate, Memory>()
let remembered = 0

/** The same for tokens that agree in their roles, scopes and the like. Most rules look at nothing else. */
export function standingOf(claims: UncheckedClaims): string {
  return digestOf(JSON.stringify(claimsOfStanding(claims)))
}

function claimsOfStanding(claims: UncheckedClaims): UncheckedClaims {
  const { scope, role, roles, field_permissions, mfa_verified, device_trusted } = claims
  const sid = typeof claims.sid === 'string' ? '' : undefined
  return { scope, role, roles, field_permissions, mfa_verified, device_trusted, sid }
}

/** As `decide`, but remembers the answer, unless time, arguments or data can change it. */
export function decideOnce(gates: readonly Gate[], token: Decided | undefined, nowSeconds: number): Decision {
  const gate = gates.length === 1 ? gates[0] : undefined
  if (gate === undefined || token === undefined) return decide(gates, token?.claims ?? null, nowSeconds)
  const { by, decisions } = memoryOf(gate)
  if (by === undefined) return decide(gates, token.claims, nowSeconds)
  const known = decisions.get(token[by])
  if (known) return known
  // A decision that other tokens will share must rest on nothing in which they may differ.
  const decision = decide(
    gates,
    by === 'standing' ? claimsOfStanding(token.claims) : token.claims,
    nowSeconds,
  )
  if (by === 'standing') decision.results.forEach(lasting)
  decisions.set(token[by], decision)
  if (++remembered >= maxDecisions) [memories, remembered] = [new WeakMap(), 0]
  return decision
}

function memoryOf(gate: Gate): Memory {
  let memory = memories.get(gate)
  if (memory === undefined) {
    const options = gate.rules.flatMap(partsOf).flatMap(Object.keys)
    const isWithin = (allowed: string[]): boolean => options.every((name) => allowed.includes(name))
    const by = isWithin(optionsOfStanding) ? 'standing' : isWithin(optionsOfToken) ? 'digest' : undefined
    memory = { by, decisions: new Map() }
    memories.set(gate, memory)
  }
  return memory
}
