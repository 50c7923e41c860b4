import { isDeepStrictEqual } from 'node:util'
import type { z } from 'zod'
import type { Problem } from './problem.ts'

function editDistance(from: string, to: string): number {
  let previous = Array.from({ length: to.length + 1 }, (_, index) => index)
  for (const [row, letter] of [...from].entries()) {
    const current = [row + 1]
    for (const [column, other] of [...to].entries()) {
      const replaced = (previous[column] ?? 0) + Number(letter !== other)
      current.push(Math.min(replaced, (previous[column + 1] ?? 0) + 1, (current[column] ?? 0) + 1))
    }
    previous = current
  }
  return previous.at(-1) ?? 0
}

function suggest(key: string, known: string[]): string {
  const [nearest] = known
    .map((name) => ({ name, distance: editDistance(key.toLowerCase().slice(0, 64), name) }))
    .sort((a, b) => a.distance - b.distance)
  const close = nearest && nearest.distance <= Math.max(2, key.length / 3)
  return close ? `Did you mean ${nearest.name}?` : `The keys here are ${known.join(', ')}.`
}

const SHAPES: Record<string, string> = {
  string: 'text',
  boolean: 'true or false',
  int: 'a whole number',
  number: 'a number',
  array: 'a list',
  object: 'a mapping',
  record: 'a mapping',
}

/** Words for zod's issues that a person editing YAML can act on. They never quote the value. */
export function wordIssue(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type': {
      if (issue.input === undefined) return 'is missing'
      const shape = SHAPES[issue.expected] ?? issue.expected
      if (!isDeepStrictEqual(issue.input, {})) return `must be ${shape}`
      return `is empty, and must be ${shape}${issue.expected === 'array' ? '. Write [] for none.' : ''}`
    }
    case 'invalid_value':
      return `must be one of ${issue.values.join(', ')}`
    case 'invalid_key':
      return `this key ${issue.issues[0]?.message}`
    case 'unrecognized_keys': {
      const known = Object.keys((issue.inst as z.ZodObject).shape)
      return issue.keys.map((key) => `unknown key. ${suggest(key, known)}`).join('\n')
    }
    default:
      return undefined
  }
}

export function problemsOf(error: z.ZodError): Problem[] {
  return error.issues.flatMap((issue) => {
    if (issue.code !== 'unrecognized_keys') return [issue]
    const messages = issue.message.split('\n')
    return issue.keys.map((key, index) => ({
      path: [...issue.path, key],
      message: messages[index] ?? issue.message,
    }))
  })
}
