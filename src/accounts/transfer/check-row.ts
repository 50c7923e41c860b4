import { problemsOf, wordIssue } from '../../config/explain-issues.ts'
import { describeProblem } from '../../config/problem.ts'
import { foremostOf, holding, isRole, rolesIn } from '../../config/roles.ts'
import type { Config } from '../../config/schema.ts'
import { isMemberRole } from '../tenants/roles.ts'
import { connectionFor } from './link-connections.ts'
import { type ImportRow, importRow } from './portable-user.ts'

export interface CheckedRow {
  /** Of a refused row, only who it is about and how they were protected. */
  row: ImportRow
  problem?: string | undefined
  warnings: string[]
}

const NAMING = ['id', 'email', 'aliases', 'missing_factor', 'tenant_factors', 'protected_tenants'] as const
const TOTP = { totp_secret: true, totp_digits: true, totp_period: true, totp_algorithm: true } as const

/** What must hold for the user even if the row is refused, and another file makes them. When in doubt, it does. */
export function protectionsOf(given: Record<string, unknown>): ImportRow {
  const row: ImportRow = Object.fromEntries(
    NAMING.map((name) => [name, importRow.shape[name].safeParse(given[name]).data]),
  )
  const blocked = importRow.shape.blocked.safeParse(given.blocked ?? undefined)
  if (!blocked.success || blocked.data) row.blocked = true
  const totp = importRow.pick(TOTP).strip().safeParse(given).data
  const hasPasskeys = [given.passkeys ?? []].flat().length > 0
  if ([given.tenant_factors ?? []].flat().length > 0 && !row.tenant_factors) row.missing_tenant_factor = true
  if (hasPasskeys || (given.totp_secret && !totp)) row.missing_factor = 'awaited'
  if (row.missing_factor === 'skipped') row.missing_factor = undefined
  return { ...row, ...totp }
}

function roleProblem(config: Config, row: ImportRow): string | undefined {
  const { role = row.default_role ?? '', memberships = [] } = row
  const ofMembers = memberships.flatMap(({ roles }) => roles)
  const unknown = [...rolesIn(role), ...ofMembers].find((name) => !isRole(config.roles, name))
  if (unknown !== undefined) return `there is no role ${unknown}`
  const powerful = ofMembers.find((name) => !isMemberRole(config, name))
  if (powerful !== undefined) return `the role ${powerful} has admin scopes, so no membership can give it`
  if (row.role === '' && (row.tenant_id !== undefined || memberships.length > 0))
    return 'roles: must not be empty for a member of a tenant'
  return undefined
}

export function checkRow(config: Config, given: Record<string, unknown>): CheckedRow {
  const refuse = (problem: string): CheckedRow => ({ row: protectionsOf(given), problem, warnings: [] })
  if (typeof given.refused === 'string') return refuse(given.refused)
  const parsed = importRow.safeParse(given, { error: wordIssue })
  if (!parsed.success) return refuse(problemsOf(parsed.error).map(describeProblem).join('; '))

  const { roles_offered = [], roles, ...row } = parsed.data
  if (roles && row.role !== undefined && roles[0] !== row.role)
    return refuse('role: must be the first of roles')
  const offered = holding(roles_offered.filter((name) => isRole(config.roles, name)))
  row.role = roles ? holding(roles) : (row.role ?? (holding(foremostOf(config.roles, offered)) || undefined))
  const problem = roleProblem(config, row)
  if (problem) return refuse(problem)
  if (row.partial && row.id === undefined) return refuse('id: is missing')
  if (row.passkeys?.length && !row.passkey_handle) return refuse('passkey_handle: is missing')

  row.identities = row.identities?.map((link) => ({
    ...link,
    connection: link.fingerprint ? link.connection : connectionFor(config, link.connection),
  }))
  const unknown = roles_offered.filter((name) => !isRole(config.roles, name))
  return {
    row,
    warnings: unknown.map((name) => `the role ${name} was left out, as the configuration lacks it`),
  }
}
