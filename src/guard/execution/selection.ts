import type { FieldNode, GraphQLObjectType, GraphQLResolveInfo, GraphQLSchema } from 'graphql'
import type { SchemaPolicy } from '../rules/policy.ts'
import { fieldOf } from '../rules/schema-types.ts'
import { Rewrite, type RewriteOptions } from './rewrite.ts'
import type { Document } from './survey.ts'

/**
 * A stitched or Neo4j schema fetches only what `info` selects, and keeps it under the client's aliases. So resolvers
 * get a request that also selects what `@tenant` and `owner` read, under keys that no alias can have taken.
 * The executor keeps the client's own request, so the answer has nothing more.
 */
export class Selection {
  readonly operation: Document['operation']
  readonly fragments: Document['fragments']
  readonly isUnchanged: boolean
  readonly #rewrite: Rewrite
  // Delegation caches its plans and batches its loads by the identity of these lists, so no two runs may share them.
  readonly #lists = new Map<readonly FieldNode[] | string, readonly FieldNode[]>()

  constructor(schema: GraphQLSchema, policy: SchemaPolicy, document: Document, options?: RewriteOptions) {
    this.#rewrite = Rewrite.of(schema, policy, document, options)
    this.operation = this.#rewrite.operation
    this.fragments = this.#rewrite.fragments
    this.isUnchanged = this.#rewrite.isUnchanged
  }

  /** Then the resolvers of leaves need their `info` changed too. */
  get hasRenamed(): boolean {
    return this.#rewrite.hasRenamed
  }

  /** The `info` to give to a resolver. */
  widen(info: GraphQLResolveInfo): GraphQLResolveInfo {
    if (this.isUnchanged || info.operation === this.operation) return info
    const fieldNodes =
      this.#lists.get(info.fieldNodes) ??
      info.fieldNodes.map((node) => this.#rewrite.fieldFor(node, info.parentType))
    this.#lists.set(info.fieldNodes, fieldNodes)
    const key = fieldNodes[0]?.alias?.value ?? info.fieldName
    const path = key === info.path.key ? info.path : { ...info.path, key }
    return { ...info, fieldNodes, path, operation: this.operation, fragments: this.fragments }
  }

  /** Undefined if the object lacks the property, or holds another field's value under its name. */
  read(object: unknown, typeName: string, property: string): unknown {
    if (typeof object !== 'object' || object === null) return undefined
    const values = object as Record<string, unknown>
    if (this.isUnchanged) return values[property]
    const spare = this.#rewrite.keys.spare(typeName, property)
    if (Object.hasOwn(object, spare)) return values[spare]
    return this.#rewrite.aliases.has(property) && Object.hasOwn(object, this.#rewrite.keys.echo(property))
      ? undefined
      : values[property]
  }

  /** The `info` with which to ask an edge for its node, which the client may not have selected. */
  infoForNode(edge: object, type: GraphQLObjectType, info: GraphQLResolveInfo): GraphQLResolveInfo {
    const spare = this.#rewrite.keys.spare(type.name, 'node')
    const key = Object.hasOwn(edge, spare) ? spare : 'node'
    const fieldNodes = this.#lists.get(`${type.name}.${key}`) ?? [this.#rewrite.needed.nodeOf(type, key)]
    this.#lists.set(`${type.name}.${key}`, fieldNodes)
    return {
      ...this.widen(info),
      fieldName: 'node',
      fieldNodes,
      parentType: type,
      returnType: fieldOf(type, 'node')?.type ?? type,
      path: { prev: info.path, key, typename: type.name },
    }
  }
}
