import type { OperationDefinitionNode } from 'graphql'
import type { AuditEvent, RuleResult } from '../audit-event.ts'
import type { GuardError } from '../errors.ts'
import { keyOf, maxTextLength } from '../rule-results.ts'
import { isAsyncIterable, isIterable, isThenable } from '../shapes.ts'

export interface OperationRecord extends Pick<AuditEvent, 'operation' | 'code' | 'rules'> {
  startedAt: number
  wouldDeny: boolean
  rulesOmitted: number
}

const overdueMs = 300_000
const maxRules = 200

/**
 * Gathers what was decided in one operation. A schema is never told that an operation has ended, so
 * this counts the promises that its resolvers give: with none open after a turn of the event loop, it has.
 */
export class Operation {
  readonly node: OperationDefinitionNode
  /** Set while the operation waits to be counted against a limit, or to be introspected. */
  admission: Promise<void> | undefined
  readonly #startedAt: number
  readonly #onEnd: (record: OperationRecord) => void
  readonly #results = new Map<string, RuleResult>()
  #code: string | null = null
  #open = 1
  #checking = false
  #ended = false

  constructor(node: OperationDefinitionNode, startedAt: number, onEnd: (record: OperationRecord) => void) {
    this.node = node
    this.#startedAt = startedAt
    this.#onEnd = onEnd
    this.release()
  }

  record(results: readonly RuleResult[], code?: string): void {
    this.#code ??= code ?? null
    for (const result of results) this.#results.set(keyOf(result), result)
  }

  /** Records that the token itself was refused, and gives the error back. */
  refuse(target: string, error: GuardError): GuardError {
    this.record([tokenRefusal(target, error)], error.code)
    return error
  }

  /** Opens an operation that seemed to have ended. What follows makes an event of its own. */
  resume(): void {
    if (!this.#ended) return
    this.#ended = false
    this.#code = null
    this.#results.clear()
    this.hold()
    this.release()
  }

  hold(): void {
    this.#open += 1
  }

  readonly release = (): void => {
    this.#open -= 1
    if (this.#open > 0 || this.#checking) return
    this.#checking = true
    setImmediate(() => {
      this.#checking = false
      if (this.#open === 0) this.end()
    })
  }

  /** Keeps the operation open until a resolver's result, and each item down its lists, has settled. */
  track(value: unknown, listDepth: number): unknown {
    if (isThenable(value)) {
      // A query builder runs its query for each `then`, so it is adopted once and its promise passed on.
      const adopted = Promise.resolve(value)
      const promise = listDepth === 0 ? adopted : adopted.then((list) => this.track(list, listDepth))
      this.hold()
      promise.then(this.release, this.release)
      return promise
    }
    if (listDepth === 0) return value
    if (isIterable(value)) {
      const items = Array.isArray(value) ? value : [...value]
      return listDepth > 1 || items.some(isThenable)
        ? items.map((item) => this.track(item, listDepth - 1))
        : items
    }
    return isAsyncIterable(value) ? this.#trackStream(value, listDepth - 1) : value
  }

  /** A resolver that hangs must not keep its operation out of the log. A subscription ends with its token. */
  endIfOverdue(now: number): void {
    if (this.node.operation !== 'subscription' && now - this.#startedAt > overdueMs) this.end()
  }

  end(): void {
    if (this.#ended) return
    this.#ended = true
    let results = [...this.#results.values()]
    const wouldDeny = results.some(({ would_deny }) => would_deny)
    if (results.length > maxRules) {
      // Padding a query with allowed fields must not push a denial out of the event.
      results = results.sort((a, b) => weightOf(b) - weightOf(a)).slice(0, maxRules)
    }
    this.#onEnd({
      startedAt: this.#startedAt,
      operation: { type: this.node.operation, name: this.node.name?.value.slice(0, maxTextLength) ?? null },
      code: this.#code,
      wouldDeny,
      rules: results,
      rulesOmitted: this.#results.size - results.length,
    })
  }

  async *#trackStream(items: AsyncIterable<unknown>, listDepth: number): AsyncGenerator<unknown> {
    this.hold()
    try {
      for await (const item of items) yield this.track(item, listDepth)
    } finally {
      this.release()
    }
  }
}

export function tokenRefusal(target: string | null, error: GuardError): RuleResult {
  return { target, kind: 'token', rule: error.message, result: 'denied' }
}

/** For a request that was refused before any operation was read. */
export function refusalRecord(startedAt: number, { code }: GuardError, rules: RuleResult[]): OperationRecord {
  return { startedAt, operation: null, code, wouldDeny: false, rules, rulesOmitted: 0 }
}

function weightOf({ result, would_deny }: RuleResult): number {
  if (would_deny) return 1
  return result === 'denied' ? 2 : 0
}
