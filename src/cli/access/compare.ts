import type { Action } from '../../guard/shared.ts'
import type { Caller } from '../../tokens/callers.ts'
import { covers, describeWays, simplest, type Way } from './conditions.ts'
import type { ListedGate } from './gates.ts'
import { waysFor } from './ways.ts'

/** A schema's gates, and the callers that a configuration gives it. */
export interface Side {
  gates: ListedGate[]
  callers: Caller[]
}

export interface Change {
  field: string
  action: Action
  caller: Pick<Caller, 'kind' | 'role' | 'client'>
  /** A gain lets through some request that was denied, even if it also denies others. */
  change: 'gain' | 'loss'
  /** For each way in, its conditions. Null where the field is not in the schema. */
  before: string[][] | null
  after: string[][] | null
}

const keyOfGate = ({ gate }: ListedGate): string => `${gate.target} ${gate.action}`

// A service stays the same caller when its role changes.
const keyOfCaller = ({ kind, client, role }: Change['caller']): string =>
  JSON.stringify([kind, client, kind === 'service' ? undefined : role])

function indexed(side: Side): (gate: string, caller: string) => Way[] | null {
  // Several subgraphs may have one field, and the router may ask any of them.
  const gates = Map.groupBy(side.gates, keyOfGate)
  const judges = new Map(side.callers.map((caller) => [keyOfCaller(caller), waysFor(caller)]))
  return (gate, caller) => {
    const copies = gates.get(gate)
    return copies ? simplest(copies.flatMap((listed) => judges.get(caller)?.(listed) ?? [])) : null
  }
}

/** Who gains and who loses each field. */
export function compareAccess(older: Side, today: Side): Change[] {
  const [waysBefore, waysAfter] = [indexed(older), indexed(today)]
  const callers = new Map([...older.callers, ...today.callers].map((caller) => [keyOfCaller(caller), caller]))
  const shown = [...today.gates, ...older.gates].filter(({ isShown }) => isShown)
  const gates = new Map(shown.map((listed) => [keyOfGate(listed), listed.gate]))

  return [...gates].flatMap(([gate, { target, action }]) => {
    const changes = [...callers].flatMap(([key, { kind, role, client }]): Change[] => {
      const [before, after] = [waysBefore(gate, key), waysAfter(gate, key)]
      const isGain = !covers(before ?? [], after ?? [])
      if (!isGain && covers(after ?? [], before ?? [])) return []
      const caller = { kind, ...(role !== undefined && { role }), ...(client !== undefined && { client }) }
      const ways = { before: before && describeWays(before), after: after && describeWays(after) }
      return [{ field: target, action, caller, change: isGain ? 'gain' : 'loss', ...ways }]
    })
    return changes.filter((change) => !followsItsUser(change, changes))
  })
}

/** An app that changes just as its user does is no news. */
function followsItsUser({ caller, before, after }: Change, changes: Change[]): boolean {
  const user = changes.find((other) => other.caller.kind === 'role' && other.caller.role === caller.role)
  return (
    caller.kind === 'app' && JSON.stringify([user?.before, user?.after]) === JSON.stringify([before, after])
  )
}
