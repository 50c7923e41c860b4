import { type Action, foresee, isReportOnly } from '../../guard/shared.ts'
import { unixSeconds } from '../../runtime/clock.ts'
import { ANONYMOUS, type Caller } from '../../tokens/callers.ts'
import { nameOf } from './conditions.ts'
import type { ListedGate } from './gates.ts'
import { waysFor } from './ways.ts'

export interface Verdict {
  /** `conditional` where it depends on the login, the user, the object or a policy. */
  access: 'allowed' | 'conditional' | 'denied'
  /** What stands in the way: options of `@auth`, `field_permissions`, or `token`. */
  unmet: string[]
  /** With `conditional`: all of one of these lists must hold. */
  ways?: string[][]
}

export interface AccessRow {
  field: string
  action: Action
  own_tenant_only: boolean
  /** Some rule of it is in report mode, and so counts as met. */
  report_only?: true
  anonymous: Verdict
  roles: Record<string, Verdict>
}

function reasonsAgainst({ gate, behind: [path = []] }: ListedGate, { claims }: Caller): string[] {
  if (claims === null) return ['token']
  const { results } = foresee([...path, gate], claims, unixSeconds(Date.now()))
  const denied = results.filter(({ result, would_deny }) => result === 'denied' && !would_deny)
  return [...new Set(denied.flatMap(({ failed, kind }) => failed ?? kind))]
}

function judgeAs(caller: Caller): (listed: ListedGate) => Verdict {
  const waysTo = waysFor(caller)
  return (listed) => {
    // Tenancy is the same for every role, so the row says it once.
    const ways = waysTo(listed).map((way) => way.filter(({ option }) => option !== 'tenant'))
    if (ways.length === 0) return { access: 'denied', unmet: reasonsAgainst(listed, caller) }
    if (ways.some((way) => way.length === 0)) return { access: 'allowed', unmet: [] }
    const unmet = [...new Set(ways.flat().map(({ option }) => option))]
    return { access: 'conditional', unmet, ways: ways.map((way) => [...new Set(way.map(nameOf))]) }
  }
}

function isReported({ gate, behind }: ListedGate): boolean {
  return [gate, ...(behind.length === 1 ? behind.flat() : [])].some(({ rules }) => rules.some(isReportOnly))
}

/** What the guard answers to each of them. */
export function tabulate(gates: ListedGate[], columns: [string, Caller][]): AccessRow[] {
  const anonymous = judgeAs(ANONYMOUS)
  const users = columns.map(([role, caller]) => ({ role, judge: judgeAs(caller) }))
  return gates
    .filter(({ isShown }) => isShown)
    .map((listed) => ({
      field: listed.gate.target,
      action: listed.gate.action,
      own_tenant_only: listed.tenantProperty !== undefined,
      ...(isReported(listed) && { report_only: true as const }),
      anonymous: anonymous(listed),
      roles: Object.fromEntries(users.map(({ role, judge }) => [role, judge(listed)])),
    }))
}
