import type { z } from 'zod'
import { problemsOf, wordIssue } from '../../config/explain-issues.ts'
import { describeProblem } from '../../config/problem.ts'
import type { Params } from '../../http/params.ts'
import { Refusal } from '../../runtime/refusal.ts'
import { type Html, html } from '../html.ts'
import { ROLE_FIELD, tickedRoles } from '../role-fields.ts'
import { checkbox } from './widgets.ts'

export function checked<Schema extends z.ZodType>(schema: Schema, given: unknown): z.output<Schema> {
  const parsed = schema.safeParse(given, { error: wordIssue })
  if (parsed.success) return parsed.data
  throw new Refusal('invalid', problemsOf(parsed.error).map(describeProblem).join('; '))
}

/** Those that are held come first, so that saving keeps their order and loses none. */
export function roleBoxes(offered: string[], held: string[], legend: string = 'Roles'): Html {
  const boxes = [...new Set([...held, ...offered])].map((role) =>
    checkbox(ROLE_FIELD + role, role, held.includes(role)),
  )
  return html`<fieldset class="roles"><legend>${legend}</legend>${boxes}</fieldset>`
}

export function asTicked(roles: string[]): Params {
  return Object.fromEntries(roles.map((role) => [ROLE_FIELD + role, 'yes']))
}

export function requireTickedRoles(form: Params): string[] {
  const roles = tickedRoles(form)
  if (roles.length === 0 || roles.length > 20) throw new Refusal('invalid', 'Tick from 1 to 20 roles.')
  return roles
}
