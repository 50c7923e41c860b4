import {
  type FieldNode,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  Kind,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql'
import { attachment } from '../attachment.ts'
import type { SchemaPolicy } from '../rules/policy.ts'
import { objectTypesOf, typeOfField } from '../rules/schema-types.ts'
import { NeededFields } from './needed-fields.ts'
import { ResponseKeys } from './response-keys.ts'
import { type Document, type Survey, survey } from './survey.ts'
import { field, named, onType, selectionSet } from './syntax.ts'

export interface RewriteOptions {
  aliases?: Survey['aliases']
  /** A field for which this is true is left out, so that it is neither fetched nor run by what stands behind. */
  isDenied?: (type: GraphQLObjectType, node: FieldNode) => boolean
}

const rewrites = attachment<Rewrite>()

/** A request's text as resolvers get it: with the fields that the guard reads, and without those that it denies. */
export class Rewrite {
  readonly operation: Document['operation']
  readonly fragments: Document['fragments']
  readonly aliases: Survey['aliases']
  readonly keys: ResponseKeys
  readonly needed: NeededFields
  readonly isUnchanged: boolean
  hasRenamed = false
  readonly #schema: GraphQLSchema
  readonly #policy: SchemaPolicy
  readonly #isDenied: RewriteOptions['isDenied']
  readonly #fields = new WeakMap<FieldNode, FieldNode>()

  /** Without `options` it is the same for every caller, and is made once for a document. */
  static of(
    schema: GraphQLSchema,
    policy: SchemaPolicy,
    document: Document,
    options?: RewriteOptions,
  ): Rewrite {
    if (options) return new Rewrite(schema, policy, document, options)
    const found = survey(document)
    const known = rewrites.get(found)
    if (known && known.#schema === schema && known.#policy === policy) return known
    const rewrite = new Rewrite(schema, policy, document)
    rewrites.set(found, rewrite)
    return rewrite
  }

  private constructor(
    schema: GraphQLSchema,
    policy: SchemaPolicy,
    document: Document,
    options: RewriteOptions = {},
  ) {
    this.#schema = schema
    this.#policy = policy
    this.#isDenied = options.isDenied
    this.aliases = options.aliases ?? survey(document).aliases
    this.keys = new ResponseKeys(this.aliases.keys())
    this.needed = new NeededFields(schema, policy, this.aliases, this.keys)
    const { operation, fragments } = document
    this.operation = this.#within(operation, schema.getRootType(operation.operation) ?? undefined)
    this.fragments = Object.create(null)
    for (const [name, fragment] of Object.entries(fragments))
      this.fragments[name] = this.#within(
        fragment,
        schema.getType(fragment.typeCondition.name.value) ?? undefined,
      )
    this.isUnchanged =
      this.operation === operation &&
      Object.keys(fragments).every((name) => this.fragments[name] === fragments[name])
  }

  #within<Node extends { kind: Kind; selectionSet?: SelectionSetNode | undefined }>(
    node: Node,
    type: GraphQLNamedType | undefined,
  ): Node {
    const given = node.selectionSet?.selections
    if (given === undefined) return node
    const selections = given.flatMap((selection) => this.#selection(selection, type))
    // First, since graphql-tools keeps only the first selection of a key, even if that one is skipped.
    if (node.kind === Kind.FIELD) selections.unshift(...this.needed.beside(selections, type))
    if (selections.length === given.length && selections.every((kept, index) => kept === given[index]))
      return node
    return { ...node, selectionSet: selectionSet(selections.length > 0 ? selections : [field('__typename')]) }
  }

  #selection(node: SelectionNode, type: GraphQLNamedType | undefined): SelectionNode | SelectionNode[] {
    if (node.kind === Kind.FRAGMENT_SPREAD) return node
    if (node.kind === Kind.INLINE_FRAGMENT)
      return this.#within(
        node,
        (node.typeCondition && this.#schema.getType(node.typeCondition.name.value)) ?? type,
      )
    const kept = [this.fieldFor(node, type)]
    const alias = node.alias?.value ?? node.name.value
    if (alias === node.name.value && this.#isDenied === undefined) return kept
    const objects = objectTypesOf(this.#schema, type)
    const isImpostor =
      alias !== node.name.value &&
      objects.some(({ name }) => this.#policy.judgedProperties.get(name)?.has(alias))
    if (isImpostor && !node.selectionSet) kept.push({ ...node, alias: named(this.keys.echo(alias)) })
    const allowed = objects.filter((object) => !this.#isDenied?.(object, node))
    return allowed.length === objects.length ? kept : allowed.map((object) => onType(object, kept))
  }

  fieldFor(node: FieldNode, parent: GraphQLNamedType | undefined): FieldNode {
    let changed = this.#fields.get(node)
    if (changed === undefined) {
      changed = this.#within(node, typeOfField(parent, node.name.value))
      if (node.alias && this.#isAmbiguous(node.alias.value, node.name.value)) {
        changed = { ...changed, alias: named(this.keys.renamed(node.alias.value, node.name.value)) }
        this.hasRenamed = true
      }
      this.#fields.set(node, changed)
    }
    return changed
  }

  // Neo4j fetches `a: node { note } b: node { note: cost }` as one object, so that `a` would show the cost.
  // An object's type is kept under `__typename` or `__resolveType`.
  #isAmbiguous(alias: string, name: string): boolean {
    const { fetches } = this.#policy
    if (!fetches || alias === name) return false
    return (
      alias.startsWith('__') || (fetches === 'generated queries' && this.aliases.get(alias) === 'ambiguous')
    )
  }
}
