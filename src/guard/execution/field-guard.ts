import {
  defaultFieldResolver,
  type GraphQLField,
  type GraphQLResolveInfo,
  getNamedType,
  isLeafType,
} from 'graphql'
import type { GuardError } from '../errors.ts'
import type { FieldGate, Gate } from '../rules/gate.ts'
import { needsSubject } from '../rules/rule.ts'
import { isEntityLookup } from '../rules/schema-types.ts'
import { andThen, isAsyncIterable, isThenable } from '../shapes.ts'
import { makePrivate, mayBeShared } from './cache-scope.ts'
import type { Call, Context, Enforcement, Resolver } from './enforcement.ts'
import { guardEntities } from './entities.ts'
import { answersAt, type Execution, type Verdict } from './execution.ts'
import { gatesOfGivenInputs } from './given-inputs.ts'
import { FinalEvent, guardStream } from './guarded-stream.ts'
import { probes, reportMissing } from './object-judge.ts'
import { listDepthOf, type ResultGuard, resultGuardOf } from './result-guard.ts'
import type { Selection } from './selection.ts'

/** Wraps the `resolve` and `subscribe` of one field. */
export class FieldGuard {
  readonly #field: GraphQLField<unknown, Context>
  readonly #gate: FieldGate
  readonly #enforcement: Enforcement
  readonly #listDepth: number
  readonly #isEntities: boolean
  readonly #guardResult: ResultGuard | undefined
  readonly #isLeaf: boolean
  /** Neither arguments nor data count. */
  readonly #isForTokenAlone: boolean

  constructor(field: GraphQLField<unknown, Context>, gate: FieldGate, enforcement: Enforcement) {
    this.#field = field
    this.#gate = gate
    this.#enforcement = enforcement
    this.#listDepth = listDepthOf(field.type)
    this.#isEntities = gate.isRoot && isEntityLookup(field)
    this.#guardResult = resultGuardOf(field, gate, this.#isEntities, enforcement)
    this.#isLeaf = isLeafType(getNamedType(field.type))
    this.#isForTokenAlone = field.args.length === 0 && !gate.rules.some(needsSubject)
  }

  guardResolve(given: Resolver | null | undefined): Resolver {
    const resolve: Resolver = given ?? defaultFieldResolver
    const { policy, nodeResolvers, executionOf } = this.#enforcement
    if (!this.#gate.isRoot) {
      const guarded = this.#guardRow(resolve)
      const typeName = this.#field.name === 'node' ? this.#gate.target.slice(0, -'.node'.length) : ''
      if (!policy.edges.has(typeName)) return guarded
      nodeResolvers.set(typeName, resolve)
      return (source, args, context, info) =>
        (probes.has(info) ? resolve : guarded)(source, args, context, info)
    }
    const inner = this.#isEntities ? guardEntities(resolve, this.#enforcement) : resolve
    return (parent, args, context, info) => {
      if (parent instanceof FinalEvent) throw parent.error
      const call = { parent, args, context, info, execution: executionOf(context, info) }
      return this.#enter(call, () => this.#run(inner, call))
    }
  }

  guardSubscribe(given: Resolver | null | undefined): Resolver {
    const subscribe: Resolver = given ?? defaultFieldResolver
    return (parent, args, context, info) => {
      const execution = this.#enforcement.executionOf(context, info, true)
      const call = { parent, args, context, info, execution }
      const start = async (): Promise<unknown> => {
        const events = await subscribe(
          parent,
          args,
          context,
          this.#selectionFor(execution, info)?.widen(info) ?? info,
        )
        if (!isAsyncIterable(events)) return events
        const gates = this.#gatesFor(call)
        const check = (event: unknown): Verdict =>
          this.#refusal(execution) ??
          execution.caller.judge(gates, execution.operation, { ...call, parent: event })
        return guardStream(events, execution, info, check)
      }
      return this.#enter(call, () => execution.operation.track(start(), 0))
    }
  }

  // This runs for every row. After the first it only sees that the run and the caller are the same.
  #guardRow(resolve: Resolver): Resolver {
    const { name } = this.#field
    const isPlain = this.#isForTokenAlone && !this.#guardResult
    const readsProperty = resolve === defaultFieldResolver
    let cleared: Execution | undefined
    return (source, args, context, info) => {
      let known = cleared
      if (known === undefined || known.variables !== info.variableValues || known.auth !== context?.auth) {
        known = this.#enforcement.executionOf(context, info)
        if (!isPlain || known.cutoff || mayBeShared(known, info) || this.#selectionFor(known, info)) {
          const call = { parent: source, args, context, info, execution: known }
          return this.#pass(call, () => this.#run(resolve, call))
        }
        const denial = this.#verdictOfToken(known)
        if (denial) throw denial
        cleared = known
      }

      let result: unknown
      if (readsProperty && typeof source === 'object' && source !== null) {
        // The default resolver, written out to save a call.
        result = (source as Record<string, unknown>)[name]
        if (typeof result === 'function') result = result.call(source, args, context, info)
      } else result = resolve(source, args, context, info)
      return typeof result === 'object' || typeof result === 'function'
        ? known.operation.track(result, this.#listDepth)
        : result
    }
  }

  // The token is looked at again at each root field, since `auth` may be as old as its WebSocket.
  #enter(call: Call, run: () => unknown): unknown {
    const { caller, operation } = call.execution
    const waiting = operation.admission ?? caller.catchingUp()
    if (waiting) {
      const admitted = waiting.then(
        () => this.#enter(call, run),
        (refusal: GuardError) => Promise.reject(operation.refuse(this.#gate.target, refusal)),
      )
      return operation.track(admitted, 0)
    }
    const refusal = this.#refusal(call.execution)
    if (refusal) throw refusal
    return this.#pass(call, run)
  }

  #refusal({ caller, operation, cutoff }: Execution): GuardError | undefined {
    const refusal = (cutoff ?? caller).refusal()
    return refusal && operation.refuse(this.#gate.target, refusal)
  }

  #pass(call: Call, run: () => unknown): unknown {
    const { execution } = call
    // An executor may start on a deferred part long after all else has settled.
    if (execution.cutoff) execution.operation.resume()
    const waiting = execution.cutoff && execution.caller.catchingUp()
    const verdict = waiting ? waiting.then(() => this.#verdict(call)) : this.#verdict(call)
    const proceed = (denial: GuardError | null): unknown => {
      const failure = (execution.cutoff && this.#refusal(execution)) ?? denial
      if (failure) throw failure
      return run()
    }
    return isThenable(verdict) ? execution.operation.track(verdict.then(proceed), 0) : proceed(verdict)
  }

  #verdictOfToken({ caller, operation, denials }: Execution): GuardError | null {
    let denial = denials.get(this.#gate)
    if (denial === undefined) {
      denial = caller.judgeAhead([this.#gate], operation)
      denials.set(this.#gate, denial)
    }
    return denial
  }

  #verdict(call: Call): Verdict {
    const { execution, info, parent } = call
    if (this.#isForTokenAlone) return this.#verdictOfToken(execution)
    execution.verdicts ??= new Map()
    const { caller, operation, verdicts, survey } = execution
    const place = this.#field.args.length > 0 ? info.fieldNodes[0] : undefined
    let known = place && survey.hasFragmentVariables ? undefined : verdicts.get(this.#gate)?.get(place)
    if (known === undefined) {
      const gates = this.#gatesFor(call)
      known = gates.some(({ rules }) => rules.some(needsSubject))
        ? gates
        : caller.judgeAhead(gates, operation)
      verdicts.set(this.#gate, (verdicts.get(this.#gate) ?? new Map()).set(place, known))
    }
    if (!Array.isArray(known)) return known
    const read = (property: string): unknown => {
      const value = this.#enforcement
        .selectionOf(execution, info)
        .read(parent, info.parentType.name, property)
      if (value === undefined) reportMissing(this.#enforcement, info.parentType.name, property)
      return value
    }
    return caller.judge(known, operation, {
      ...call,
      read,
      answers: () => answersAt(execution, info.path, parent),
    })
  }

  #gatesFor({ info, args }: Call): Gate[] {
    const definitions = this.#field.args
    if (definitions.length === 0) return [this.#gate]
    return [this.#gate, ...gatesOfGivenInputs(this.#enforcement.policy, this.#gate, definitions, info, args)]
  }

  /** Set if the resolver needs another `info` than the executor's. */
  #selectionFor(execution: Execution, info: GraphQLResolveInfo): Selection | undefined {
    const { fetches, judgedProperties } = this.#enforcement.policy
    if (!fetches && (this.#isLeaf || judgedProperties.size === 0)) return undefined
    const selection = this.#enforcement.selectionOf(execution, info)
    return (this.#isLeaf ? selection.hasRenamed : !selection.isUnchanged) ? selection : undefined
  }

  #run(resolve: Resolver, call: Call): unknown {
    const { parent, args, context, info, execution } = call
    const { caller, operation, cutoff } = execution
    if (mayBeShared(execution, info) && this.#dependsOnToken(call)) makePrivate(execution, info)
    const isShared = mayBeShared(execution, info)
    let result = resolve(parent, args, context, this.#selectionFor(execution, info)?.widen(info) ?? info)
    if (cutoff)
      result = cutoff.bind(result, this.#listDepth, (refusal) => operation.refuse(this.#gate.target, refusal))
    if (this.#guardResult) result = this.#guardResult(result, call)
    if (isShared) {
      result = andThen(result, (settled) => {
        if (caller.isConsulted) makePrivate(execution, info)
        return settled
      })
    }
    return operation.track(result, this.#listDepth)
  }

  #dependsOnToken(call: Call): boolean {
    if (this.#guardResult || call.execution.caller.isConsulted) return true
    return this.#gatesFor(call).some(({ isPublic, rules }) => !isPublic || rules.length > 0)
  }
}
