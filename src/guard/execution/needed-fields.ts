import type { FieldNode, GraphQLNamedType, GraphQLObjectType, GraphQLSchema, SelectionNode } from 'graphql'
import type { SchemaPolicy } from '../rules/policy.ts'
import { isFetchable, objectTypesOf, typeOfField } from '../rules/schema-types.ts'
import type { ResponseKeys } from './response-keys.ts'
import type { Survey } from './survey.ts'
import { field, isPlainlyIn, onType, selectionSet } from './syntax.ts'

/** What one request must also select for `@tenant` and `owner` to be judged. */
export class NeededFields {
  readonly #schema: GraphQLSchema
  readonly #policy: SchemaPolicy
  readonly #aliases: Survey['aliases']
  readonly #keys: ResponseKeys

  constructor(schema: GraphQLSchema, policy: SchemaPolicy, aliases: Survey['aliases'], keys: ResponseKeys) {
    this.#schema = schema
    this.#policy = policy
    this.#aliases = aliases
    this.#keys = keys
  }

  /** For a selection on `type` that has `given`. */
  beside(
    given: readonly SelectionNode[],
    type: GraphQLNamedType | undefined,
    withNodes = true,
  ): SelectionNode[] {
    if (this.#policy.judgedProperties.size === 0) return []
    return objectTypesOf(this.#schema, type).flatMap((object): SelectionNode[] => {
      // Two members of a union may have fields of one name and different types, which cannot share a key.
      const keyOf = (name: string): string =>
        object !== type || this.#aliases.has(name) ? this.#keys.spare(object.name, name) : name
      const selections = this.#fetchable(object)
        .filter((name) => keyOf(name) !== name || !isPlainlyIn(given, name))
        .map((name) => field(name, keyOf(name)))
      const hasNode = withNodes && this.#policy.edges.has(object.name)
      const nodeTypes = hasNode ? objectTypesOf(this.#schema, typeOfField(object, 'node')) : []
      if (nodeTypes.some((nodeType) => this.#fetchable(nodeType).length > 0))
        selections.push(this.nodeOf(object, keyOf('node')))
      return object === type || selections.length === 0 ? selections : [onType(object, selections)]
    })
  }

  nodeOf(edge: GraphQLObjectType, key: string): FieldNode {
    const selections = this.beside([], typeOfField(edge, 'node'), false)
    return { ...field('node', key), selectionSet: selectionSet([field('__typename'), ...selections]) }
  }

  #fetchable(type: GraphQLObjectType): string[] {
    return [...(this.#policy.judgedProperties.get(type.name) ?? [])].filter((property) =>
      isFetchable(type, property),
    )
  }
}
