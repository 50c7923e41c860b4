import type { Subject } from '../auth.ts'
import { mendedByLogin } from '../rules/decide.ts'
import type { UncheckedClaims } from '../rules/field-permissions.ts'
import { hasPolicy } from '../rules/policy-options.ts'
import { hasOption, parseRule, partsOf, type Rule } from '../rules/rule.ts'
import type { RuleSettings } from '../rules/settings.ts'
import { waysOf } from '../rules/ways.ts'
import type { JudgedSubject } from './settle.ts'
import { survey } from './survey.ts'

/** A rule that a resolver gives to `auth.require` or `auth.check`. */
export function parseResolverRule(options: unknown, where: string, settings: RuleSettings): Rule {
  const rule = parseRule(options, where)
  for (const { policy } of partsOf(rule)) {
    if (policy !== undefined && !hasPolicy(settings, policy))
      throw new TypeError(`${where}: the policy "${policy}" is not in the option "policies".`)
  }
  return rule
}

/** Also for a branch that this caller would not reach, so that the mistake shows at the first try. */
export function checkSynchronous(rule: Rule, { asyncPolicies }: RuleSettings): void {
  if (hasOption(rule, 'owner'))
    throw new TypeError('auth.require has no object for "owner". Use `await auth.check(rule, { parent })`.')
  if (partsOf(rule).some(({ policy }) => policy && asyncPolicies.includes(policy))) throw notSynchronous()
}

export function notSynchronous(): TypeError {
  return new TypeError(
    'auth.require cannot wait for a policy that gives a promise. Use `await auth.check(rule)`.',
  )
}

/** The guard did not know of this `owner` when `parent` was fetched, so it can only refuse what an alias may have filled. */
export function withOwner({ parent, args, context, info }: Subject): JudgedSubject {
  const read = (property: string): unknown =>
    typeof parent !== 'object' || (info && survey(info).aliases.has(property))
      ? undefined
      : (parent as Record<string, unknown> | null)?.[property]
  return { parent, args, context, info, read }
}

/** Only the names of options and policies, since the values may come from data. */
export function outline(rule: Rule): string {
  return Object.keys(rule)
    .map((name) => {
      if (name === 'any') return `any: [${rule.any?.map((branch) => `{ ${outline(branch)} }`).join(', ')}]`
      return name === 'policy' ? `policy: ${JSON.stringify(rule.policy)}` : name
    })
    .join(', ')
}

/** Undefined where more scopes would not help, so that a client does not ask its user in vain. */
export function scopesToAskFor(
  rule: Rule,
  claims: UncheckedClaims,
  nowSeconds: number,
): string[] | undefined {
  const way = waysOf(rule, claims, 'read', nowSeconds).find(
    ({ unmet }) =>
      unmet.includes('scopes') && unmet.every((name) => name === 'scopes' || mendedByLogin.includes(name)),
  )
  return way && [...new Set(way.parts.flatMap(({ scopes = [] }) => scopes))]
}
