import type { FieldNode, GraphQLResolveInfo, OperationDefinitionNode } from 'graphql'
import type { Auth, Claims } from '../auth.ts'
import { GuardError } from '../errors.ts'
import { decide, type Gate } from '../rules/decide.ts'
import { decideOnce } from '../rules/decide-once.ts'
import type { Action } from '../rules/field-permissions.ts'
import { parseRule, type Rule } from '../rules/rule.ts'
import type { TokenStatus } from '../verify/token-status.ts'
import type { VerifiedToken } from '../verify/token-verifier.ts'
import { Operation, type OperationRecord } from './operation.ts'

export interface CallerServices {
  status: TokenStatus
  countOperation: ((claims: Claims) => Promise<void>) | undefined
  /** The operations of all callers that have not ended. */
  running: Set<Operation>
  audit(claims: Claims | null, record: OperationRecord): void
  now(): number
}

/** One run through an operation's resolvers. A subscription has one for each event. */
export interface Execution {
  /** Executors make this object anew for each run, so it identifies the run. Null once that is over. */
  variables: object | null
  readonly auth: unknown
  readonly caller: Caller
  readonly operation: Operation
  /** Null for a pass. By place in the query, because the arguments there count. */
  readonly verdicts: Map<Gate, Map<FieldNode | undefined, GuardError | null>>
}

/** The guard's side of one `auth` object. A batch or a WebSocket runs many operations with one. */
export class Caller {
  readonly claims: Claims | null
  readonly auth: Auth
  readonly #token: VerifiedToken | undefined
  readonly #services: CallerServices
  readonly #hint: string
  readonly #executions = new WeakMap<object, Execution>()
  readonly #subscriptions = new WeakMap<OperationDefinitionNode, Operation>()
  readonly #running = new Map<Operation, Execution>()
  #latest: Operation | undefined

  constructor(services: CallerServices, token: VerifiedToken | undefined, hint = '') {
    this.#services = services
    this.#token = token
    this.#hint = hint
    this.claims = token?.claims ?? null
    this.auth = Object.freeze({
      claims: this.claims,
      require: (rule: Rule = {}, info?: GraphQLResolveInfo) =>
        this.#require(parseRule(rule, 'auth.require'), info),
    })
  }

  executionOf(auth: unknown, info: GraphQLResolveInfo, subscribing = false): Execution {
    const variables = info.variableValues
    const known = this.#executions.get(variables)
    if (known) return known
    const subscription = subscribing ? undefined : this.#subscriptions.get(info.operation)
    const operation = subscription ?? this.#begin(info.operation)
    const execution: Execution = { variables, auth, caller: this, operation, verdicts: new Map() }
    this.#executions.set(variables, execution)
    if (this.#services.running.has(operation)) {
      this.#retire(operation)
      this.#running.set(operation, execution)
    }
    return execution
  }

  /** The run that follows belongs to this subscription, and decides every rule afresh. */
  expectEvent(operation: Operation, info: GraphQLResolveInfo): void {
    this.#retire(operation)
    // Yoga's executor keeps the same variables for all events.
    this.#executions.delete(info.variableValues)
    this.#subscriptions.set(info.operation, operation)
  }

  judge(gates: readonly Gate[], operation: Operation): GuardError | null {
    const { denial, results } = decideOnce(gates, this.claims, Math.floor(this.#services.now() / 1000))
    operation.record(results, denial?.code)
    return denial ? new GuardError(denial.code, denial.message + this.#hint, denial.details) : null
  }

  /** Why the token is no longer good, if it is not. */
  refusal(): GuardError | undefined {
    return this.#token && this.#services.status.refusal(this.#token)
  }

  watch(end: (refusal: GuardError) => void): (() => void) | undefined {
    return this.#token && this.#services.status.watch(this.#token, end)
  }

  #begin(node: OperationDefinitionNode): Operation {
    const { running, audit, now, status, countOperation } = this.#services
    const operation: Operation = new Operation(node, now(), (record) => {
      this.#retire(operation)
      this.#running.delete(operation)
      running.delete(operation)
      audit(this.claims, record)
    })
    running.add(operation)
    // `authenticate` has admitted the first operation only.
    if (this.#latest && this.#token && (countOperation || status.introspector)) {
      operation.admission = this.#admit(this.#token, operation)
    }
    this.#latest = operation
    return operation
  }

  async #admit(token: VerifiedToken, operation: Operation): Promise<void> {
    await this.#services.status.confirm(token)
    await this.#services.countOperation?.(token.claims)
    operation.admission = undefined
  }

  // Resolvers remember their last run, which must not keep its variables alive.
  #retire(operation: Operation): void {
    const execution = this.#running.get(operation)
    if (execution) execution.variables = null
  }

  #require(rule: Rule, info: GraphQLResolveInfo | undefined): Claims {
    const own = info && this.#executions.get(info.variableValues)?.operation
    const candidates = this.#running.size > 0 ? [...this.#running.keys()] : [this.#latest]
    const operation = own ?? candidates.at(-1)
    const target = info ? `${info.parentType.name}.${info.fieldName}` : null
    // Without `info`, and with a query and a mutation under way, either may be asking: both must pass.
    const writes = info
      ? [info.parentType === info.schema.getMutationType()]
      : candidates.map((candidate) => candidate?.node.operation === 'mutation')
    const gates = [...new Set(writes)].map((isWrite): Gate => {
      const action: Action = isWrite ? 'write' : 'read'
      return { target: target ?? 'This request', action, isPublic: false, rules: [rule], permissionKeys: [] }
    })
    const refusal = this.refusal()
    if (refusal) throw operation?.refuse(target ?? 'auth.require', refusal) ?? refusal

    const { denial, results } = decide(gates, this.claims, Math.floor(this.#services.now() / 1000))
    const optionNames = Object.keys(rule).join(', ')
    operation?.record(
      results.map((result) => ({ ...result, target, kind: 'require', rule: optionNames })),
      denial?.code,
    )
    if (denial) throw new GuardError(denial.code, denial.message, denial.details)
    return this.claims as Claims
  }
}
