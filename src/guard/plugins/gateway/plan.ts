import {
  type FieldNode,
  type GraphQLField,
  type GraphQLObjectType,
  getArgumentValues,
  isNonNullType,
  isObjectType,
  type SelectionSetNode,
} from 'graphql'
import type { Caller } from '../../execution/caller.ts'
import { gatesOf } from '../../execution/given-inputs.ts'
import { isEntityLookup } from '../../rules/schema-types.ts'
import { definitionOf, fieldsIn, type Request, responseKey, typesBelow } from '../request.ts'

/** For each field that the operation can reach, whether it may be fetched for each type. */
export type Plan = Map<FieldNode, Map<GraphQLObjectType, boolean>>

export async function planFetch(request: Request, caller: Caller, context: unknown): Promise<Plan> {
  const plan: Plan = new Map()

  async function isAllowed(type: GraphQLObjectType, node: FieldNode): Promise<boolean> {
    const field = definitionOf(type, node) as GraphQLField<unknown, unknown>
    const args = argumentsOf(request, field, node)
    if (args === undefined || isEntityLookup(field)) return false
    // What its owner may have is fetched, and judged once it is known whose it is.
    const read = (): unknown => caller.claims?.sub
    return !(await caller.decide(gatesOf(request, type, node), { args, context, read })).denial
  }

  async function visit(set: SelectionSetNode, parents: readonly GraphQLObjectType[]): Promise<void> {
    for (const { node, types } of fieldsIn(request, [set], parents)) {
      const verdicts = plan.get(node) ?? new Map<GraphQLObjectType, boolean>()
      plan.set(node, verdicts)
      const fresh = types.filter((type) => !verdicts.has(type))
      for (const type of fresh) verdicts.set(type, await isAllowed(type, node))
      const allowed = { node, types: fresh.filter((type) => verdicts.get(type)) }
      if (node.selectionSet && allowed.types.length > 0)
        await visit(node.selectionSet, typesBelow(request, [allowed]))
    }
  }

  await visit(request.operation.selectionSet, [request.root])
  if (request.operation.operation === 'mutation') dropUnreachedMutations(request, plan)
  return plan
}

function argumentsOf(
  { variableValues }: Request,
  field: GraphQLField<unknown, unknown>,
  node: FieldNode,
): Record<string, unknown> | undefined {
  try {
    return getArgumentValues(field, node, variableValues)
  } catch {
    // The executor fails this field in the same way.
    return undefined
  }
}

// Mutations run in turn, and stop at one whose denial leaves the answer with no data at all.
function dropUnreachedMutations(request: Request, plan: Plan): void {
  const known = new Map<FieldNode, boolean>()

  function nullsParent(type: GraphQLObjectType, node: FieldNode): boolean {
    const result = definitionOf(type, node)?.type
    if (!isNonNullType(result)) return false
    if (!plan.get(node)?.get(type)) return true
    const { ofType } = result
    if (!isObjectType(ofType) || !node.selectionSet) return false
    if (!known.has(node)) {
      const below = fieldsIn(request, [node.selectionSet], [ofType])
      known.set(
        node,
        below.some((field) => nullsParent(ofType, field.node)),
      )
    }
    return known.get(node) as boolean
  }

  const nodes = fieldsIn(request, [request.operation.selectionSet], [request.root]).map(({ node }) => node)
  const turns = [...new Set(nodes.map(responseKey))]
  const turnOf = (node: FieldNode): number => turns.indexOf(responseKey(node))
  const last = Math.min(...nodes.filter((node) => nullsParent(request.root, node)).map(turnOf))
  for (const node of nodes) if (turnOf(node) > last) plan.delete(node)
}
