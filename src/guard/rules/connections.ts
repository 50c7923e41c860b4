import {
  type GraphQLNamedType,
  type GraphQLSchema,
  getNullableType,
  isCompositeType,
  isObjectType,
  isRequiredArgument,
} from 'graphql'
import { dropsObjects, type SchemaPolicy } from './policy.ts'
import { fieldOf, objectTypesOf, typeOfField } from './schema-types.ts'

/** The type of a Relay connection's nodes. Undefined for a type that is no connection. */
export function nodeTypeOf(connection: GraphQLNamedType | undefined): GraphQLNamedType | undefined {
  return typeOfField(typeOfField(connection, 'edges'), 'node')
}

export function droppedEdges(schema: GraphQLSchema, policy: SchemaPolicy): Set<string> {
  const edges = Object.values(schema.getTypeMap()).filter((type) => {
    const node = fieldOf(type, 'node')
    if (node === undefined || !isObjectType(type) || type === schema.getQueryType()) return false
    if (!(fieldOf(type, 'cursor') || type.name.endsWith('Edge')) || node.args.some(isRequiredArgument))
      return false
    const nodeType = getNullableType(node.type)
    return (
      isCompositeType(nodeType) &&
      objectTypesOf(schema, nodeType).some(({ name }) => dropsObjects(policy, name))
    )
  })
  return new Set(edges.map(({ name }) => name))
}
