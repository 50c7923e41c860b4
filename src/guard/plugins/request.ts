import {
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLField,
  GraphQLIncludeDirective,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  GraphQLSkipDirective,
  getDirectiveValues,
  getNamedType,
  getOperationAST,
  getVariableValues,
  Kind,
  type OperationDefinitionNode,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql'
import type { SchemaPolicy } from '../rules/policy.ts'
import { objectTypesOf } from '../rules/schema-types.ts'

export interface OperationRequest {
  document: DocumentNode
  operationName?: string | null | undefined
  variableValues?: Readonly<Record<string, unknown>> | null | undefined
}

/** A field in an operation, with the object types that it may be asked of there. */
export interface SelectedField {
  node: FieldNode
  types: readonly GraphQLObjectType[]
}

/** What an operation selects, read from its document with no resolver running. */
export interface Request {
  schema: GraphQLSchema
  policy: SchemaPolicy
  operation: OperationDefinitionNode
  root: GraphQLObjectType
  fragments: Record<string, FragmentDefinitionNode>
  variableValues: GraphQLResolveInfo['variableValues']
}

/** Undefined for a request that the executor will refuse by itself. */
export function readRequest(
  { schema, policy }: Pick<Request, 'schema' | 'policy'>,
  { document, operationName, variableValues: given }: OperationRequest,
): Request | undefined {
  const operation = getOperationAST(document, operationName)
  const root = operation && schema.getRootType(operation.operation)
  if (!operation || !root) return undefined
  const read: object = getVariableValues(schema, operation.variableDefinitions ?? [], given ?? {})
  // graphql 17 calls them `variableValues`.
  const { coerced, variableValues = coerced } = read as Record<string, Request['variableValues']>
  return (
    variableValues && { schema, policy, operation, root, fragments: fragmentsOf(document), variableValues }
  )
}

export function fragmentsOf({ definitions }: DocumentNode): Request['fragments'] {
  const fragments: Request['fragments'] = Object.create(null)
  for (const node of definitions)
    if (node.kind === Kind.FRAGMENT_DEFINITION) fragments[node.name.value] = node
  return fragments
}

export const responseKey = (node: FieldNode): string => (node.alias ?? node.name).value

export function isIncluded({ variableValues }: Request, node: SelectionNode): boolean {
  try {
    return (
      getDirectiveValues(GraphQLSkipDirective, node, variableValues)?.if !== true &&
      getDirectiveValues(GraphQLIncludeDirective, node, variableValues)?.if !== false
    )
  } catch {
    // A null condition, at which the executor fails the whole object.
    return false
  }
}

/** The fields of one level, through its fragments. Those of introspection are left out. */
export function fieldsIn(
  request: Request,
  sets: readonly SelectionSetNode[],
  parents: readonly GraphQLObjectType[],
): SelectedField[] {
  const { schema, fragments } = request
  const typesByField = new Map<FieldNode, GraphQLObjectType[]>()
  for (const type of parents) {
    const seen = new Set<SelectionSetNode>()
    const collect = (set: SelectionSetNode): void => {
      if (seen.has(set)) return
      seen.add(set)
      for (const node of set.selections.filter((candidate) => isIncluded(request, candidate))) {
        if (node.kind === Kind.FIELD) {
          if (definitionOf(type, node)) typesByField.set(node, [...(typesByField.get(node) ?? []), type])
          continue
        }
        const fragment = node.kind === Kind.FRAGMENT_SPREAD ? fragments[node.name.value] : node
        const condition = fragment?.typeCondition && schema.getType(fragment.typeCondition.name.value)
        if (fragment && (!condition || objectTypesOf(schema, condition).includes(type)))
          collect(fragment.selectionSet)
      }
    }
    sets.forEach(collect)
  }
  return [...typesByField].map(([node, types]) => ({ node, types }))
}

export function definitionOf(
  type: GraphQLObjectType,
  node: FieldNode,
): GraphQLField<unknown, unknown> | undefined {
  return type.getFields()[node.name.value]
}

/** The object types that these fields may give. */
export function typesBelow({ schema }: Request, fields: readonly SelectedField[]): GraphQLObjectType[] {
  const named = fields.flatMap(({ node, types }) => types.map((type) => definitionOf(type, node)?.type))
  return [
    ...new Set(
      [...new Set(named.map((type) => getNamedType(type)))].flatMap((type) => objectTypesOf(schema, type)),
    ),
  ]
}
