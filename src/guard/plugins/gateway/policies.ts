import { inspect } from 'node:util'
import type { GuardOptions } from '../../options.ts'

type Policies = GuardOptions['policies']
type Answer = boolean | PromiseLike<boolean>

const answersByContext = new WeakMap<object, Map<string, Answer>>()

const whole = { depth: null, maxArrayLength: null, maxStringLength: null }

// A custom scalar may give what JSON cannot write, or writes alike, such as a BigInt or a Map.
function distinctly(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const given = this[key]
  if (typeof given === 'string') return `'${given}`
  if (typeof given !== 'object' || given === null) return inspect(given)
  const isPlain = [Object.prototype, Array.prototype, null].includes(Object.getPrototypeOf(given))
  return isPlain ? value : `${inspect(given, whole)} ${inspect(value, whole)}`
}

/**
 * At a gateway a field is judged twice: before the operation is forwarded, and when the answer is read.
 * Both must agree, so there a policy is asked once for each set of arguments, and sees nothing that was fetched.
 */
export function policiesForGateways(policies: Policies): Policies {
  const wrapped = Object.entries(policies ?? {}).map(([name, policy]) => {
    const ask: typeof policy = (input) => {
      const answers = answersByContext.get(input.context as object)
      if (answers === undefined) return policy(input)
      const key = `${name} ${JSON.stringify(input.args, distinctly)}`
      if (!answers.has(key)) {
        // Stays if the policy throws.
        answers.set(key, false)
        const answer = policy({ ...input, parent: undefined, info: undefined })
        answers.set(key, answer)
        Promise.resolve(answer).then(
          (late) => answers.set(key, late),
          () => answers.set(key, false),
        )
      }
      return answers.get(key) as Answer
    }
    return [name, ask]
  })
  return policies && Object.fromEntries(wrapped)
}

export function beginAnswers(context: object): void {
  answersByContext.set(context, new Map())
}

/** For a subscription's next event. A denial stays, since its field is not being fetched. */
export function forgetPasses(context: object): void {
  const answers = answersByContext.get(context)
  for (const [key, answer] of answers ?? []) if (answer === true) answers?.delete(key)
}
