import {
  type DirectiveNode,
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLNamedType,
  isAbstractType,
  Kind,
  type SelectionNode,
  type SelectionSetNode,
  visit,
} from 'graphql'
import { Selection } from '../../execution/selection.ts'
import type { Survey } from '../../execution/survey.ts'
import { field, named, onType, selectionSet } from '../../execution/syntax.ts'
import { typeOfField } from '../../rules/schema-types.ts'
import { isIncluded, type Request } from '../request.ts'
import type { Plan } from './plan.ts'

// The gateway has applied the first two, and delivers in parts by itself.
const settled = new Set(['skip', 'include', 'defer', 'stream'])

function forwardable<Node extends { directives?: readonly DirectiveNode[] | undefined }>(node: Node): Node {
  return { ...node, directives: node.directives?.filter(({ name }) => !settled.has(name.value)) ?? [] }
}

/** The operation with only what the plan allows, and with what the guard must read to judge the objects. */
export function prune(
  request: Request,
  plan: Plan,
  { aliases, typenameKey }: { aliases: Survey['aliases']; typenameKey: string },
): DocumentNode {
  const { schema, policy } = request
  const fragments: Record<string, FragmentDefinitionNode> = Object.create(null)
  const pruned = new Set<string>()
  let added = 0

  function within(set: SelectionSetNode, type: GraphQLNamedType): SelectionNode[] {
    return set.selections.flatMap((node): SelectionNode[] => {
      if (!isIncluded(request, node)) return []
      if (node.kind === Kind.FIELD) return pruneField(node, type)
      if (node.kind === Kind.FRAGMENT_SPREAD) return hasFragment(node.name.value) ? [forwardable(node)] : []
      const condition = node.typeCondition && schema.getType(node.typeCondition.name.value)
      const kept = within(node.selectionSet, condition ?? type)
      return kept.length > 0 ? [{ ...forwardable(node), selectionSet: selectionSet(kept) }] : []
    })
  }

  function hasFragment(name: string): boolean {
    const fragment = request.fragments[name]
    const type = fragment && schema.getType(fragment.typeCondition.name.value)
    if (fragment && type && !pruned.has(name)) {
      pruned.add(name)
      const kept = within(fragment.selectionSet, type)
      if (kept.length > 0) fragments[name] = { ...fragment, selectionSet: selectionSet(kept) }
    }
    return name in fragments
  }

  function pruneField(node: FieldNode, parent: GraphQLNamedType): SelectionNode[] {
    const verdicts = [...(plan.get(node) ?? [])]
    const allowed = verdicts.filter(([, isAllowed]) => isAllowed).map(([type]) => type)
    const type = typeOfField(parent, node.name.value)
    if (allowed.length === 0 || type === undefined) return []
    let kept = forwardable(node)
    if (node.selectionSet) {
      const below = within(node.selectionSet, type)
      if (below.length === 0 || isAbstractType(type)) below.push(field('__typename', typenameKey))
      kept = { ...kept, selectionSet: selectionSet(below) }
    }
    if (allowed.length === verdicts.length) return [kept]
    // An interface's field that only some of its types may give. A fragment keeps it from being repeated.
    const spread = addFragment(parent, kept)
    return allowed.map((object) => onType(object, [spread]))
  }

  function addFragment(type: GraphQLNamedType, node: FieldNode): SelectionNode {
    while (`fieldgate${added}` in request.fragments) added += 1
    const name = named(`fieldgate${added++}`)
    const typeCondition = { kind: Kind.NAMED_TYPE, name: named(type.name) } as const
    fragments[name.value] = {
      kind: Kind.FRAGMENT_DEFINITION,
      name,
      typeCondition,
      selectionSet: selectionSet([node]),
    }
    return { kind: Kind.FRAGMENT_SPREAD, name }
  }

  const root = selectionSet(within(request.operation.selectionSet, request.root))
  const operation = { ...request.operation, selectionSet: root }
  return withoutUnusedVariables(new Selection(schema, policy, { operation, fragments }, { aliases }))
}

function withoutUnusedVariables({ operation, fragments }: Selection): DocumentNode {
  const used = new Set<string>()
  const others = Object.values(fragments)
  for (const definition of [operation, ...others])
    visit(definition, { VariableDefinition: () => false, Variable: ({ name }) => void used.add(name.value) })
  const variableDefinitions = operation.variableDefinitions?.filter(({ variable }) =>
    used.has(variable.name.value),
  )
  return { kind: Kind.DOCUMENT, definitions: [{ ...operation, variableDefinitions }, ...others] }
}
