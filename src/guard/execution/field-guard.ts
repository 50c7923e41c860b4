import {
  defaultFieldResolver,
  type GraphQLField,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  getNamedType,
  getNullableType,
  isAbstractType,
  isListType,
} from 'graphql'
import type { GuardError } from '../errors.ts'
import type { Gate } from '../rules/decide.ts'
import type { FieldGate } from '../rules/schema-policy.ts'
import { isAsyncIterable } from '../shapes.ts'
import type { Execution } from './caller.ts'
import type { Context, Enforcement, Resolver } from './enforcement.ts'
import { guardEntities } from './entities.ts'
import { gatesOfGivenInputs } from './given-inputs.ts'
import { FinalEvent, guardStream } from './guarded-stream.ts'
import { filterByTenant, type TenantScope } from './tenant-filter.ts'

/** Wraps the `resolve` and `subscribe` of one field. */
export class FieldGuard {
  readonly #field: GraphQLField<unknown, Context>
  readonly #gate: FieldGate
  readonly #schema: GraphQLSchema
  readonly #enforcement: Enforcement
  readonly #listDepth: number
  readonly #isEntities: boolean
  readonly #tenantScope: TenantScope | undefined

  constructor(
    field: GraphQLField<unknown, Context>,
    gate: FieldGate,
    schema: GraphQLSchema,
    enforcement: Enforcement,
  ) {
    this.#field = field
    this.#gate = gate
    this.#schema = schema
    this.#enforcement = enforcement
    this.#listDepth = listDepthOf(field.type)
    const type = getNamedType(field.type)
    this.#isEntities = gate.isRoot && field.name === '_entities' && type.name === '_Entity'
    const properties = enforcement.policy.tenantProperties
    const givesTenants = (isAbstractType(type) ? schema.getPossibleTypes(type) : [type]).some(({ name }) =>
      properties.has(name),
    )
    if (givesTenants)
      this.#tenantScope = { type, properties, listDepth: this.#listDepth, keepsPositions: this.#isEntities }
  }

  guardResolve(resolve: Resolver = defaultFieldResolver): Resolver {
    if (!this.#gate.isRoot) return this.#guardRow(resolve)
    const inner = this.#isEntities ? guardEntities(resolve, this.#schema, this.#enforcement) : resolve
    return (source, args, context, info) => {
      if (source instanceof FinalEvent) throw source.error
      const execution = this.#enforcement.executionOf(context, info)
      return this.#enter(execution, info, () =>
        this.#finish(inner(source, args, context, info), execution, context, info),
      )
    }
  }

  guardSubscribe(subscribe: Resolver = defaultFieldResolver): Resolver {
    return (source, args, context, info) => {
      const execution = this.#enforcement.executionOf(context, info, true)
      const start = async (): Promise<unknown> => {
        const events = await subscribe(source, args, context, info)
        if (!isAsyncIterable(events)) return events
        const gates = this.#gatesFor(info)
        const check = (): GuardError | null =>
          this.#refusal(execution) ?? execution.caller.judge(gates, execution.operation)
        return guardStream(events, execution, info, check)
      }
      return this.#enter(execution, info, () => execution.operation.track(start(), 0))
    }
  }

  // This runs for every row. After the first it only sees that the run and the caller are the same.
  #guardRow(resolve: Resolver): Resolver {
    const { name } = this.#field
    const takesArguments = this.#field.args.length > 0
    const filtersTenants = this.#tenantScope !== undefined
    const readsProperty = resolve === defaultFieldResolver
    let cleared: Execution | undefined
    return (source, args, context, info) => {
      let execution = cleared
      if (
        execution === undefined ||
        execution.variables !== info.variableValues ||
        execution.auth !== context?.auth
      ) {
        execution = this.#enforcement.executionOf(context, info)
        this.#pass(execution, info)
        cleared = execution
      } else if (takesArguments) this.#pass(execution, info)

      let result: unknown
      if (readsProperty && typeof source === 'object' && source !== null) {
        // The default resolver, written out to save a call.
        result = (source as Record<string, unknown>)[name]
        if (typeof result === 'function') result = result.call(source, args, context, info)
      } else result = resolve(source, args, context, info)
      return typeof result === 'object' || typeof result === 'function' || filtersTenants
        ? this.#finish(result, execution, context, info)
        : result
    }
  }

  // The token is looked at again at each root field, since `auth` may be as old as its WebSocket.
  #enter(execution: Execution, info: GraphQLResolveInfo, run: () => unknown): unknown {
    const { operation } = execution
    if (operation.admission) {
      const admitted = operation.admission.then(
        () => this.#enter(execution, info, run),
        (refusal: GuardError) => Promise.reject(operation.refuse(this.#gate.target, refusal)),
      )
      return operation.track(admitted, 0)
    }
    const refusal = this.#refusal(execution)
    if (refusal) throw refusal
    this.#pass(execution, info)
    return run()
  }

  #refusal({ caller, operation }: Execution): GuardError | undefined {
    const refusal = caller.refusal()
    return refusal && operation.refuse(this.#gate.target, refusal)
  }

  #pass({ caller, operation, verdicts }: Execution, info: GraphQLResolveInfo): void {
    const place = this.#field.args.length > 0 ? info.fieldNodes[0] : undefined
    let verdict = verdicts.get(this.#gate)?.get(place)
    if (verdict === undefined) {
      verdict = caller.judge(this.#gatesFor(info), operation)
      verdicts.set(this.#gate, (verdicts.get(this.#gate) ?? new Map()).set(place, verdict))
    }
    if (verdict) throw verdict
  }

  #gatesFor(info: GraphQLResolveInfo): Gate[] {
    const { args } = this.#field
    if (args.length === 0) return [this.#gate]
    return [this.#gate, ...gatesOfGivenInputs(this.#enforcement.policy, this.#gate, args, info)]
  }

  #finish(result: unknown, execution: Execution, context: Context, info: GraphQLResolveInfo): unknown {
    const visible = this.#tenantScope
      ? filterByTenant(result, this.#tenantScope, execution, context, info)
      : result
    return execution.operation.track(visible, this.#listDepth)
  }
}

function listDepthOf(type: GraphQLOutputType): number {
  const nullable = getNullableType(type)
  return isListType(nullable) ? 1 + listDepthOf(nullable.ofType) : 0
}
