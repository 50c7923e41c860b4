import { callSafely } from '../callbacks.ts'
import type { DirectiveNames } from '../type-defs.ts'
import { parseConfiguredRules } from './configured-rules.ts'
import { checkGraphQLVersion } from './graphql-versions.ts'
import type { Doubt } from './policy.ts'
import { directiveNames, type PolicyOptions } from './policy-options.ts'

export interface DoubtOptions {
  /** Hears each doubt about a schema or a set-up, as text that says what to do. Default `process.emitWarning`. */
  onWarning?: (warning: string) => unknown
  /** Makes `protect` throw at those doubts. */
  strict?: boolean
}

/** What one guard's rules are read and judged by. */
export interface RuleSettings extends PolicyOptions {
  names: DirectiveNames
  strict: boolean
  /** Those that were declared `async`, which a wrapper round them would hide. */
  asyncPolicies: readonly string[]
  /** Says each text once, and never throws. */
  warn(text: string): void
  onError(error: Error): void
}

export function ruleSettings(
  options: PolicyOptions & DoubtOptions,
  onError: (error: Error) => void,
): RuleSettings {
  checkGraphQLVersion()
  const { directives, rules, policies, accept, mode, strict = false, onWarning = emitWarning } = options
  parseConfiguredRules(rules)
  const said = new Set<string>()

  function warn(text: string): void {
    if (said.has(text)) return
    said.add(text)
    void callSafely(onWarning, text, onError)
  }

  const asyncPolicies = Object.entries(policies ?? {})
    .filter(([, policy]) => policy.constructor.name === 'AsyncFunction')
    .map(([name]) => name)
  const names = directiveNames(options)
  return { directives, rules, policies, accept, mode, strict, asyncPolicies, names, warn, onError }
}

export function raiseDoubts(doubts: readonly Doubt[], { strict, warn }: RuleSettings): void {
  const messages = doubts.map(({ message }) => message)
  if (strict && messages.length > 0)
    throw new TypeError(
      `The guard is in strict mode, and has warnings about this schema.\n- ${messages.join('\n- ')}`,
    )
  for (const message of messages) warn(message)
}

function emitWarning(text: string): void {
  process.emitWarning(text, 'FieldgateWarning')
}
