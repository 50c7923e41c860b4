import type { RuleResult } from '../audit-event.ts'
import {
  type Action,
  decidingPermission,
  type PermissionKeys,
  type UncheckedClaims,
} from './field-permissions.ts'
import { describeRule, type Rule } from './rule.ts'
import { unmetOptions } from './unmet-options.ts'

/** All that stands before one field, argument, input field or entity. */
export interface Gate {
  target: string
  action: Action
  /** Open without a token, unless it also has rules. */
  isPublic: boolean
  rules: readonly Rule[]
  permissionKeys: PermissionKeys
}

export interface Denial {
  code: 'UNAUTHENTICATED' | 'FORBIDDEN' | 'STEP_UP_REQUIRED'
  message: string
  details?: { acr_values?: string; max_age?: number }
}

export interface Decision {
  /** Undefined when the caller may pass. */
  denial: Denial | undefined
  results: RuleResult[]
}

const mendedByLogin: readonly string[] = ['mfa', 'maxAge', 'maxRisk']

/** Decides a field together with the arguments and input fields that the request sets on it. */
export function decide(gates: readonly Gate[], claims: UncheckedClaims | null, nowSeconds: number): Decision {
  const results = gates.flatMap((gate) =>
    claims ? judgeToken(gate, claims, nowSeconds) : judgeAnonymous(gate),
  )
  const denied = results.filter(({ result }) => result === 'denied')
  const [first] = denied
  if (first === undefined) return { results, denial: undefined }
  if (claims === null) {
    return { results, denial: { code: 'UNAUTHENTICATED', message: `${first.target} needs an access token.` } }
  }
  const final = denied.find(({ failed }) => !failed?.every((option) => mendedByLogin.includes(option)))
  // A service has no login to repeat.
  if (final !== undefined || typeof claims.sid !== 'string') {
    const { target, failed = ['field_permissions'] } = final ?? first
    const message = `${target} is not allowed with this token (${failed.join(', ')}).`
    return { results, denial: { code: 'FORBIDDEN', message } }
  }
  const message = `${first.target} needs a new login (${first.failed?.join(', ')}).`
  return { results, denial: { code: 'STEP_UP_REQUIRED', message, details: stepUpParameters(gates, denied) } }
}

function judgeAnonymous({ target, isPublic, rules }: Gate): RuleResult[] {
  if (rules.length > 0)
    return rules.map((rule) => ({ target, kind: 'auth', rule: describeRule(rule), result: 'denied' }))
  return isPublic ? [] : [{ target, kind: 'token', rule: 'required', result: 'denied' }]
}

function judgeToken(gate: Gate, claims: UncheckedClaims, nowSeconds: number): RuleResult[] {
  const { target, action } = gate
  const results = gate.rules.map((rule): RuleResult => {
    const failed = unmetOptions(rule, claims, action, nowSeconds)
    const judged = { target, kind: 'auth', rule: describeRule(rule) } as const
    return failed.length === 0 ? { ...judged, result: 'allowed' } : { ...judged, result: 'denied', failed }
  })
  const permission = decidingPermission(claims, gate.permissionKeys, action)
  if (permission !== undefined) {
    const result = permission.allowed ? 'allowed' : 'denied'
    results.push({ target, kind: 'field_permissions', rule: `${permission.key}: ${action}`, result })
  }
  return results
}

// RFC 9470, 3. The new login must also meet the options that the old one passed.
function stepUpParameters(gates: readonly Gate[], denied: RuleResult[]): Denial['details'] {
  if (denied.some(({ failed }) => failed?.includes('maxRisk'))) return { acr_values: 'mfa', max_age: 0 }
  const rules = gates.flatMap((gate) => gate.rules)
  const ages = rules.flatMap((rule) => rule.maxAge ?? [])
  return {
    ...(rules.some((rule) => rule.mfa) && { acr_values: 'mfa' }),
    ...(ages.length > 0 && { max_age: Math.min(...ages) }),
  }
}
