import type { AuditEvent as GuardEvent } from '../guard/shared.ts'
import { storableName } from './chain-signer.ts'

export const OUTCOMES = ['denied', 'would_deny'] as const
/** `would_deny` is a rule that failed in report mode. */
export type Outcome = (typeof OUTCOMES)[number]

/** The operations at one API in which any field, or this one, had this outcome. */
export interface Finding {
  audience: string
  outcome: Outcome
  field?: string | undefined
}

/** For `auth.require` without `info`, and a token that was refused before any field. */
const NO_FIELD = '(no field)'

type Details = Record<string, unknown> | undefined

/** What the JSON of each operation with this outcome holds. */
export const SPELLINGS: Record<Outcome, string> = { denied: '"denied":true', would_deny: '"would_deny":true' }

/** The fields of an operation that had this outcome, each with its first rule that failed. Undefined if it had none. */
function failedFields(details: Details, outcome: Outcome): Map<string, string> | undefined {
  if (details?.[outcome] !== true) return undefined
  const fields = new Map<string, string>()
  for (const { target, kind, rule, result, would_deny } of (details as Partial<GuardEvent>).rules ?? []) {
    if (outcome === 'denied' ? result !== 'denied' || would_deny : !would_deny) continue
    // As it will be stored, so that what is written and what is read give the same keys.
    const field = storableName(target ?? undefined) || NO_FIELD
    if (!fields.has(field)) fields.set(field, rule ? `${kind} (${rule})` : kind)
  }
  return fields
}

/** Every finding by which this operation can be searched for. */
export function* findingsOf(details: Details): Generator<Finding> {
  for (const outcome of OUTCOMES) {
    const fields = failedFields(details, outcome)
    if (!fields) continue
    const audience = String(details?.audience)
    yield { audience, outcome }
    for (const field of fields.keys()) yield { audience, outcome, field }
  }
}

export function hasFinding(details: Details, { audience, outcome, field }: Finding): boolean {
  const fields = details?.audience === audience ? failedFields(details, outcome) : undefined
  return fields !== undefined && (field === undefined || fields.has(field))
}

export interface FieldCount {
  field: string
  operations: number
  /** The rule and the time of the latest. */
  rule: string
  time: Date
}

/** Most operations first. `entries` are newest first. */
export function countFields(entries: { time: Date; details: Details }[], outcome: Outcome): FieldCount[] {
  const counts = new Map<string, FieldCount>()
  for (const { time, details } of entries) {
    for (const [field, rule] of failedFields(details, outcome) ?? []) {
      const count = counts.get(field) ?? { field, operations: 0, rule, time }
      count.operations++
      counts.set(field, count)
    }
  }
  return [...counts.values()].sort((one, other) => other.operations - one.operations)
}
