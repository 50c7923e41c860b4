import type { RuleResult } from '../audit-event.ts'
import { decidingPermission, type UncheckedClaims } from './field-permissions.ts'
import { eachPermissionLookup, type Gate } from './gate.ts'
import { isReportOnly } from './marks.ts'
import { describeRule, type Rule } from './rule.ts'
import { type Facts, type Question, type Way, waysOf } from './ways.ts'

export interface Denial {
  code: 'UNAUTHENTICATED' | 'FORBIDDEN' | 'STEP_UP_REQUIRED'
  message: string
  details?: { acr_values?: string; max_age?: number }
}

export interface Decision {
  /** Undefined when the caller may pass. A rule that waits for an answer denies. */
  denial: Denial | undefined
  /** Of the rules that wait for no answer. */
  results: RuleResult[]
  /** What is worth asking before deciding again. */
  open: Question[]
}

interface Verdict {
  result: RuleResult
  /** The way that passes, or else one that an answer or a new login could open. */
  way?: Way | undefined
  open?: Question[]
  /** It neither passes nor fails until something in `open` is answered. */
  isUndecided?: boolean
  unmet?: string[]
}

export const mendedByLogin: readonly string[] = ['mfa', 'maxAge', 'maxRisk']

/** Decides a field together with the arguments, input fields and enum values that the request sets on it. */
export function decide(
  gates: readonly Gate[],
  claims: UncheckedClaims | null,
  nowSeconds: number,
  facts?: Facts,
): Decision {
  if (claims === null) return decideAnonymous(gates)
  const verdicts = gates.flatMap((gate) => [
    ...gate.rules.map((rule) =>
      judgeRule(gate, rule, claims, waysOf(rule, claims, gate.action, nowSeconds, facts)),
    ),
    ...judgePermissions(gate, claims),
  ])
  const results = verdicts.filter(({ isUndecided }) => !isUndecided).map(({ result }) => result)
  const enforced = verdicts.filter(({ result }) => !result.would_deny)
  const denied = enforced.filter(({ result }) => result.result === 'denied')
  const final = denied.find(({ way }) => way === undefined)
  if (final) return { results, open: [], denial: forbidden(final) }
  const open = verdicts.flatMap((verdict) => verdict.open ?? [])
  const mendable = denied.find(({ isUndecided }) => !isUndecided)
  if (mendable === undefined) return { results, open, denial: denied[0] && forbidden(denied[0]) }
  const message = `${mendable.result.target} needs a new login (${mendable.way?.unmet.join(', ')}).`
  const details = stepUpParameters(enforced.flatMap(({ way }) => way ?? []))
  return { results, open, denial: { code: 'STEP_UP_REQUIRED', message, details } }
}

export interface Foresight {
  /** `denied` holds whatever the object is, and whatever a policy says. */
  access: 'allowed' | 'denied' | 'depends'
  /** Set only with `denied`. */
  denial: Denial | undefined
  dependsOn: Question[]
  results: RuleResult[]
}

/** What the token alone settles. */
export function foresee(
  gates: readonly Gate[],
  claims: UncheckedClaims | null,
  nowSeconds: number,
): Foresight {
  const { denial, results, open } = decide(gates, claims, nowSeconds)
  if (results.some(({ result, would_deny }) => result === 'denied' && !would_deny))
    return { access: 'denied', denial, dependsOn: [], results }
  return { access: denial ? 'depends' : 'allowed', denial: undefined, dependsOn: denial ? open : [], results }
}

// Report mode does not reach this far: a missing token is always enforced.
function decideAnonymous(gates: readonly Gate[]): Decision {
  const results = gates.flatMap(({ target, isPublic, rules }): RuleResult[] => {
    if (rules.length > 0)
      return rules.map((rule) => ({ target, kind: 'auth', rule: describeRule(rule), result: 'denied' }))
    return isPublic ? [] : [{ target, kind: 'token', rule: 'required', result: 'denied' }]
  })
  const [first] = results
  return {
    results,
    open: [],
    denial: first && { code: 'UNAUTHENTICATED', message: `${first.target} needs an access token.` },
  }
}

function judgeRule({ target }: Gate, rule: Rule, claims: UncheckedClaims, ways: Way[]): Verdict {
  const result: RuleResult = { target, kind: 'auth', rule: describeRule(rule), result: 'allowed' }
  const passing = ways.find(({ unmet, open }) => unmet.length === 0 && open.length === 0)
  if (passing) return { result, way: passing }
  // A service has no login to repeat.
  const canLogIn = typeof claims.sid === 'string'
  const hopeful = ways.filter(({ unmet }) => unmet.every((name) => canLogIn && mendedByLogin.includes(name)))
  result.result = 'denied'
  result.failed = ways
    .map(({ failed }) => failed)
    .reduce((all, some) => all.filter((name) => some.includes(name)))
  if (isReportOnly(rule)) result.would_deny = true
  return {
    result,
    way: hopeful.find(({ open }) => open.length === 0) ?? hopeful[0],
    open: hopeful.flatMap(({ open }) => open),
    isUndecided: ways.some(({ unmet }) => unmet.length === 0),
    unmet: ways.flatMap(({ unmet }) => unmet),
  }
}

function judgePermissions(gate: Gate, claims: UncheckedClaims): Verdict[] {
  const verdicts: Verdict[] = []

  eachPermissionLookup(gate, (keys, wanted, reportsOnly) => {
    const permission = decidingPermission(claims, keys, wanted)
    if (permission === undefined) return
    const result: RuleResult = {
      target: gate.target,
      kind: 'field_permissions',
      rule: `${permission.key}: ${wanted}`,
      result: permission.allowed ? 'allowed' : 'denied',
    }
    if (reportsOnly && !permission.allowed) result.would_deny = true
    verdicts.push({ result })
  })
  return verdicts
}

function forbidden({ result, unmet = ['field_permissions'], open = [] }: Verdict): Denial {
  const reasons = new Set([...unmet, ...open.map((question) => ('owner' in question ? 'owner' : 'policy'))])
  return {
    code: 'FORBIDDEN',
    message: `${result.target} is not allowed with this token (${[...reasons].join(', ')}).`,
  }
}

// RFC 9470, 3. The new login must also meet the options that the old one passed.
function stepUpParameters(ways: Way[]): Denial['details'] {
  if (ways.some(({ unmet }) => unmet.includes('maxRisk'))) return { acr_values: 'mfa', max_age: 0 }
  const parts = ways.flatMap((way) => way.parts)
  const ages = parts.flatMap((part) => part.maxAge ?? [])
  return {
    ...(parts.some((part) => part.mfa) && { acr_values: 'mfa' }),
    ...(ages.length > 0 && { max_age: Math.min(...ages) }),
  }
}
