import type { GraphQLResolveInfo, OperationDefinitionNode } from 'graphql'
import { attachment } from '../attachment.ts'
import type { Auth, Claims } from '../auth.ts'
import { type Challenge, GuardError, withHttpStatus } from '../errors.ts'
import { type Decision, type Foresight, foresee } from '../rules/decide.ts'
import { decideOnce } from '../rules/decide-once.ts'
import type { Action } from '../rules/field-permissions.ts'
import type { Gate } from '../rules/gate.ts'
import { needsSubject, type Rule } from '../rules/rule.ts'
import type { RuleSettings } from '../rules/settings.ts'
import { andThen } from '../shapes.ts'
import type { TokenStatus } from '../verify/token-status.ts'
import type { VerifiedToken } from '../verify/token-verifier.ts'
import { Cutoff } from './cutoff.ts'
import type { Execution, Judge, Verdict } from './execution.ts'
import { Operation, type OperationRecord, refusalRecord } from './operation.ts'
import {
  checkSynchronous,
  notSynchronous,
  outline,
  parseResolverRule,
  scopesToAskFor,
  withOwner,
} from './resolver-rules.ts'
import { type JudgedSubject, settle } from './settle.ts'
import { survey } from './survey.ts'

export interface CallerServices {
  status: TokenStatus
  settings: RuleSettings
  metadataUrl: string | undefined
  countOperation: ((claims: Claims) => Promise<void>) | undefined
  /** The operations of all callers that have not ended. */
  running: Set<Operation>
  audit(token: VerifiedToken | undefined, record: OperationRecord): void
  /** Resolves once the issuer knows that `token` was refused for lack of `scopes`, or could not be told. */
  noteLack(token: VerifiedToken, scopes: readonly string[]): Promise<void>
  now(): number
}

const callers = attachment<Caller>()

// One getter for all, since an object with a getter of its own is slow to make.
const claimsProperty: PropertyDescriptor = {
  enumerable: true,
  get(this: Auth): Claims | null {
    const caller = callers.get(this)
    if (caller) caller.isConsulted = true
    return caller?.claims ?? null
  },
}

/** The guard's side of one `auth` object. A batch or a WebSocket runs many operations with one. */
export class Caller implements Judge {
  readonly claims: Claims | null
  readonly auth: Auth
  readonly token: VerifiedToken | undefined
  isConsulted = false
  /** A guarded resolver has run for it. */
  hasRun = false
  /** A plugin has given it to an operation. */
  isTaken = false
  readonly #services: CallerServices
  readonly #hint: string
  readonly #executions = new WeakMap<object, Execution>()
  readonly #running = new Map<Operation, Execution>()
  #subscriptions: WeakMap<OperationDefinitionNode, Operation> | undefined
  #latest: Operation | undefined

  constructor(services: CallerServices, token: VerifiedToken | undefined, hint = '') {
    this.#services = services
    this.token = token
    this.#hint = hint
    this.claims = token?.claims ?? null
    const auth: Omit<Auth, 'claims'> = {
      require: (rule = {}, info?) => this.#require(rule, info),
      check: async (rule = {}, subject = {}) =>
        this.#demand(parseResolverRule(rule, 'auth.check', services.settings), withOwner(subject), true),
    }
    callers.set(auth, this)
    this.auth = Object.freeze(Object.defineProperty(auth, 'claims', claimsProperty)) as Auth
  }

  /** Undefined unless the guard that has these `services` made this very object. */
  static behind(auth: unknown, services: CallerServices): Caller | undefined {
    const caller = callers.get(auth)
    return caller && caller.#services === services ? caller : undefined
  }

  get challenge(): Challenge {
    const scheme = this.claims?.cnf ? 'DPoP' : 'Bearer'
    return { scheme: this.claims ? scheme : undefined, metadataUrl: this.#services.metadataUrl }
  }

  executionOf(auth: unknown, info: GraphQLResolveInfo, subscribing = false): Execution {
    const variables = info.variableValues
    const known = this.#executions.get(variables)
    if (known) return known
    const subscription = subscribing ? undefined : this.#subscriptions?.get(info.operation)
    const operation = subscription ?? this.begin(info.operation)
    const found = survey(info)
    const execution: Execution = {
      variables,
      auth,
      caller: this,
      operation,
      survey: found,
      cutoff: found.isIncremental && this.token ? new Cutoff(this) : undefined,
      denials: new Map(),
      isPrivate: false,
    }
    this.#executions.set(variables, execution)
    if (this.#services.running.has(operation)) {
      this.#retire(operation)
      this.#running.set(operation, execution)
    }
    return execution
  }

  expectEvent(operation: Operation, info: GraphQLResolveInfo): void {
    this.#retire(operation)
    // Yoga's executor keeps the same variables for all events.
    this.#executions.delete(info.variableValues)
    this.#subscriptions ??= new WeakMap()
    this.#subscriptions.set(info.operation, operation)
  }

  decide(gates: readonly Gate[], subject: JudgedSubject): Decision | Promise<Decision> {
    return settle(gates, this.claims, this.#nowSeconds(), subject, this.#services.settings)
  }

  foresee(gates: readonly Gate[]): Foresight {
    return foresee(gates, this.claims, this.#nowSeconds())
  }

  judge(gates: readonly Gate[], operation: Operation, subject: JudgedSubject = {}): Verdict {
    return andThen(this.decide(gates, subject), (decision) => this.#conclude(decision, operation))
  }

  judgeAhead(gates: readonly Gate[], operation: Operation): GuardError | null {
    const isOpen = gates.some(({ rules }) => rules.some(needsSubject))
    const decision = isOpen ? this.foresee(gates) : decideOnce(gates, this.token, this.#nowSeconds())
    return this.#conclude(decision, operation)
  }

  refusal(): GuardError | undefined {
    return this.token && this.#services.status.refusal(this.token)
  }

  catchingUp(): Promise<void> | undefined {
    return this.token && this.#services.status.catchingUp()
  }

  watch(end: (refusal: GuardError) => void): (() => void) | undefined {
    return this.token && this.#services.status.watch(this.token, end)
  }

  begin(node: OperationDefinitionNode): Operation {
    const { running, audit, now, status, countOperation } = this.#services
    const operation: Operation = new Operation(node, now(), (record) => {
      this.#retire(operation)
      this.#running.delete(operation)
      running.delete(operation)
      audit(this.token, record)
    })
    running.add(operation)
    // `authenticate` has admitted the first operation only.
    if (this.#latest && this.token && (countOperation || status.introspector)) {
      operation.admission = this.#admit(this.token, operation)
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

  #nowSeconds(): number {
    return Math.floor(this.#services.now() / 1000)
  }

  #conclude(
    { denial, results }: Omit<Decision, 'open'>,
    operation: Operation | undefined,
  ): GuardError | null {
    operation?.record(results, denial?.code)
    return denial ? new GuardError(denial.code, denial.message + this.#hint, denial.details) : null
  }

  #require(options: Rule, info: GraphQLResolveInfo | undefined): Claims {
    const { settings } = this.#services
    const rule = parseResolverRule(options, 'auth.require', settings)
    checkSynchronous(rule, settings)
    const claims = this.#demand(rule, { info })
    if (!(claims instanceof Promise)) return claims
    claims.catch(() => {})
    throw notSynchronous()
  }

  #demand(rule: Rule, subject: JudgedSubject, canWait = false): Claims | Promise<Claims> {
    const { info } = subject
    this.isConsulted = true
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
    // With no operation under way it is the whole request that is refused, as at an MCP server.
    const isOutside = !info && this.#running.size === 0 && this.#services.metadataUrl !== undefined
    const worded = (error: GuardError, scopes?: string[]): GuardError => {
      if (!isOutside) return error
      const refused = withHttpStatus(error, { ...this.challenge, scopes })
      // A late resolver may be asking, whose error must not set the status of a GraphQL response.
      if (operation) delete refused.extensions.http
      return refused
    }
    const refusal = this.refusal()
    if (refusal) throw worded(operation?.refuse(target ?? 'auth.require', refusal) ?? refusal)

    return andThen(this.decide(gates, subject), ({ denial, results }) => {
      const named = results.map((result) => ({
        ...result,
        target,
        kind: 'require' as const,
        rule: outline(rule),
      }))
      const error = this.#conclude({ denial, results: named }, operation)
      if (!error) return this.claims as Claims
      const { token } = this
      // No operation will report it. Anyone can send a request with no token, so those are left out.
      if (isOutside && token && !operation)
        this.#services.audit(token, refusalRecord(this.#services.now(), error, named))
      const isLack = isOutside && token && error.code === 'FORBIDDEN'
      const scopes = isLack ? scopesToAskFor(rule, token.claims, this.#nowSeconds()) : undefined
      const refused = worded(error, scopes)
      if (!canWait || !token || !scopes) throw refused
      return this.#services.noteLack(token, scopes).then(() => Promise.reject(refused))
    })
  }
}
