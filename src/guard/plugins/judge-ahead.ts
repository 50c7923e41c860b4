import { type FieldNode, GraphQLError, type GraphQLObjectType, type SelectionSetNode } from 'graphql'
import { type GuardError, withHttpStatus } from '../errors.ts'
import type { Caller } from '../execution/caller.ts'
import { gatesOf } from '../execution/given-inputs.ts'
import { foresee } from '../rules/decide.ts'
import type { Gate } from '../rules/gate.ts'
import { isRecord, ownValue } from '../shapes.ts'
import { fieldsIn, type Request, responseKey, type SelectedField, typesBelow } from './request.ts'

interface Verdict {
  node: FieldNode
  gates: Gate[]
  isDenied: boolean
}

/** The errors for the denied fields that an operation selects. With any, its audit event is made here. */
export function rejectOperation(request: Request, caller: Caller, nowSeconds: number): GraphQLError[] {
  const denied: Verdict[] = []
  // Fragments can name one field more often than there is time to visit it.
  const seen = new Map<FieldNode, Set<string>>()

  function visit(set: SelectionSetNode, types: readonly GraphQLObjectType[]): void {
    for (const field of fieldsIn(request, [set], types)) {
      const known = seen.get(field.node) ?? new Set()
      if (known.has(field.types.join())) continue
      seen.set(field.node, known.add(field.types.join()))
      const verdict = verdictOf(request, [field], caller, nowSeconds)
      if (verdict.isDenied) denied.push(verdict)
      else if (field.node.selectionSet) visit(field.node.selectionSet, typesBelow(request, [field]))
    }
  }

  visit(request.operation.selectionSet, [request.root])
  return denied.length > 0 ? record(request, caller, denied) : []
}

/**
 * Makes the audit event of an answer that no guarded resolver gave, such as a cache's. Gives errors if the
 * answer holds a field that is denied now: `maxAge` runs out while an answer is kept.
 */
export function judgeAnswer(
  request: Request,
  data: unknown,
  caller: Caller,
  nowSeconds: number,
): GraphQLError[] {
  const verdicts: Verdict[] = []
  let leaks = false

  function visit(sets: SelectionSetNode[], types: readonly GraphQLObjectType[], values: unknown[]): void {
    const objects = values.flat(Number.POSITIVE_INFINITY).filter(isRecord)
    if (objects.length === 0) return
    const byKey = new Map<string, SelectedField[]>()
    for (const field of fieldsIn(request, sets, types))
      byKey.set(responseKey(field.node), [...(byKey.get(responseKey(field.node)) ?? []), field])
    for (const [key, fields] of byKey) {
      const below = objects.map((object) => ownValue(object, key)).filter((value) => value !== undefined)
      if (below.length === 0) continue
      const verdict = verdictOf(request, fields, caller, nowSeconds)
      verdicts.push(verdict)
      leaks ||= verdict.isDenied && below.some((value) => value !== null)
      const inner = fields.flatMap(({ node }) => node.selectionSet ?? [])
      if (inner.length > 0) visit(inner, typesBelow(request, fields), below)
    }
  }

  visit([request.operation.selectionSet], [request.root], [data])
  const errors = verdicts.length > 0 ? record(request, caller, verdicts) : []
  return leaks ? errors : []
}

// Behind an interface the type is not known yet, so a field is denied only if it is for every type.
function verdictOf(
  request: Request,
  fields: readonly SelectedField[],
  { claims }: Caller,
  nowSeconds: number,
): Verdict {
  const verdicts = fields.flatMap(({ node, types }) =>
    types.map((type) => {
      const gates = gatesOf(request, type, node)
      return { node, gates, isDenied: foresee(gates, claims, nowSeconds).access === 'denied' }
    }),
  )
  return verdicts.find(({ isDenied }) => !isDenied) ?? (verdicts[0] as Verdict)
}

const maxErrors = 20

function record({ operation: node }: Request, caller: Caller, verdicts: Verdict[]): GraphQLError[] {
  const operation = caller.begin(node)
  const errors = new Map<string, GraphQLError>()
  for (const verdict of verdicts) {
    const denial = caller.judgeAhead(verdict.gates, operation)
    if (denial && errors.size < maxErrors && !errors.has(denial.message))
      errors.set(denial.message, requestError(denial, caller, verdict.node))
  }
  return [...errors.values()]
}

function requestError(denial: GuardError, caller: Caller, node: FieldNode): GraphQLError {
  const { message, extensions } = withHttpStatus(denial, caller.challenge)
  return new GraphQLError(message, { nodes: node, extensions })
}
