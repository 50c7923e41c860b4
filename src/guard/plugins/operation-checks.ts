import {
  type DocumentNode,
  type ExecutionArgs,
  type GraphQLError,
  type GraphQLSchema,
  Kind,
  OperationTypeNode,
} from 'graphql'
import type { GuardedSchema } from '../execution/protect.ts'
import type { GuardParts } from '../guard.ts'
import { type HiddenIntrospection, hideIntrospection } from './hiding/introspection.ts'
import { suggestionsFrom } from './hiding/suggestions.ts'
import { viewOf } from './hiding/views.ts'
import { judgeAnswer, rejectOperation } from './judge-ahead.ts'
import type { PluginOptions } from './options.ts'
import { type OperationRequest, readRequest } from './request.ts'
import type { Visit } from './visit.ts'

/** What both plugins do with an operation, around its execution. */
export class OperationChecks {
  readonly #parts: GuardParts
  readonly #options: PluginOptions
  readonly #guarded: (schema: GraphQLSchema) => GuardedSchema

  constructor(parts: GuardParts, options: PluginOptions, guarded: (schema: GraphQLSchema) => GuardedSchema) {
    this.#parts = parts
    this.#options = options
    this.#guarded = guarded
  }

  /** The errors with which `rejectOperation` refuses the operation, if it does. */
  rejection(args: OperationRequest & { schema: GraphQLSchema }, visit: Visit): GraphQLError[] {
    const request = this.#options.rejectOperation && readRequest(this.#guarded(args.schema), args)
    return request ? rejectOperation(request, visit.caller, this.#nowSeconds()) : []
  }

  /** What `hideDenied` takes out of the operation, or why it cannot. */
  hiding(
    args: OperationRequest & { schema: GraphQLSchema },
    visit: Visit,
  ): HiddenIntrospection | GraphQLError | undefined {
    return this.#options.hideDenied
      ? hideIntrospection(args, () => this.#view(args.schema, visit))
      : undefined
  }

  /** For an answer that no guarded resolver gave. Makes its audit event, and gives the errors that withhold it. */
  reviewAnswer(
    { schema, document, ...rest }: Partial<ExecutionArgs>,
    data: unknown,
    visit: Visit,
  ): GraphQLError[] {
    const request = schema && document && readRequest(this.#guarded(schema), { ...rest, document })
    if (request) return judgeAnswer(request, data, visit.caller, this.#nowSeconds())
    // A shared cache can answer before this process has a schema.
    const { operationName } = rest
    visit.caller.begin({
      kind: Kind.OPERATION_DEFINITION,
      operation: OperationTypeNode.QUERY,
      ...(operationName && { name: { kind: Kind.NAME, value: operationName } }),
      selectionSet: { kind: Kind.SELECTION_SET, selections: [] },
    })
    return []
  }

  /** Without a `document` that failed validation, a message loses its suggestions altogether. */
  rewording(
    schema: GraphQLSchema,
    document: DocumentNode | undefined,
    visit: Visit | undefined,
  ): (error: GraphQLError) => string {
    return suggestionsFrom(this.#view(schema, visit), document)
  }

  #view(schema: GraphQLSchema, visit: Visit | undefined): GraphQLSchema {
    return viewOf(this.#guarded(schema), visit?.caller.claims ?? null, this.#nowSeconds())
  }

  #nowSeconds(): number {
    return Math.floor(this.#parts.now() / 1000)
  }
}
