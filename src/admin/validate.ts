import type { FastifySchemaCompiler } from 'fastify'
import type { z } from 'zod'
import { problemsOf, wordIssue } from '../config/explain-issues.ts'
import { describeProblem } from '../config/problem.ts'
import { Refusal } from '../runtime/refusal.ts'

const MOST_PROBLEMS = 10

/** Refuses in the words that the configuration file gets. `part` names what holds `data`, such as the body. */
export function parseRequest<Output>(schema: z.ZodType<Output>, data: unknown, part: string): Output {
  const parsed = schema.safeParse(data, { error: wordIssue })
  if (parsed.success) return parsed.data
  const problems = problemsOf(parsed.error)
    .slice(0, MOST_PROBLEMS)
    .map(({ path, message }) => describeProblem({ path: path.length > 0 ? path : [part], message }))
  throw new Refusal('invalid', problems.join('; '))
}

export const compileValidator: FastifySchemaCompiler<z.ZodType> =
  ({ schema, httpPart = 'request' }) =>
  (data: unknown) => {
    try {
      return { value: parseRequest(schema, data, httpPart) }
    } catch (error) {
      return { error: error as Error }
    }
  }
