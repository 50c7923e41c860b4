import { setImmediate as nextTurn } from 'node:timers/promises'
import type { GraphQLSchema } from 'graphql'
import type { Auth, IncomingRequest } from './auth.ts'
import { Authenticator } from './authenticator.ts'
import { atMost, callSafely } from './callbacks.ts'
import type { Operation, OperationRecord } from './execution/operation.ts'
import { IssuerClient } from './issuer/issuer-client.ts'
import { ReportQueue } from './issuer/report-queue.ts'
import { ScopeNotices } from './issuer/scope-notices.ts'
import { checkOptions, type GuardOptions } from './options.ts'
import { policiesForGateways } from './plugins/gateway/policies.ts'
import { Protection } from './protection.ts'
import { createRateLimits } from './rate-limits.ts'
import { eventAsJson, eventOf } from './report.ts'
import { describeResource, type Resource, type ResourceMetadata } from './resource.ts'
import { type RuleSettings, ruleSettings } from './rules/settings.ts'
import { typeDefsFor } from './type-defs.ts'
import { createBindingCheck } from './verify/dpop.ts'
import { defaultTokenSources, headersOf } from './verify/find-token.ts'
import { KeyStore } from './verify/key-store.ts'
import { TokenStatus } from './verify/token-status.ts'
import { audienceIn, TokenVerifier, type VerifiedToken } from './verify/token-verifier.ts'

export interface Guard {
  /** `authTypeDefs`, under the names in the option `directives`. */
  readonly typeDefs: string
  /** Gives a guarded copy of the schema. Throws at a rule that it cannot enforce. */
  protect(schema: GraphQLSchema): GraphQLSchema
  /** Rejects with `UNAUTHENTICATED`, `RATE_LIMITED` or `UNAVAILABLE`. With no token, `claims` is null. */
  authenticate(request: IncomingRequest): Promise<Auth>
  /** The document for `/.well-known/oauth-protected-resource` (RFC 9728). Needs the option `resource`. */
  resourceMetadata(): ResourceMetadata
  /** For health checks and metrics. */
  status(): { feed: 'off' | 'fresh' | 'stale'; revocations: number; droppedEvents: number }
  /** Sends the audit events of the operations that have ended, and waits up to 3 s for that. */
  flush(): Promise<void>
  /** Ends subscriptions, leaves the feed and sends the last audit events. */
  close(): Promise<void>
}

/** @internal What the plugins and the test guard use of a guard. */
export interface GuardParts {
  authenticator: Authenticator
  protection: Protection
  settings: RuleSettings
  resource: Resource | undefined
  /** The request headers that a token may come in. */
  tokenHeaders: string[]
  now(): number
}

const flushWaitMs = 3000
const partsByGuard = new WeakMap<Guard, GuardParts>()

export function createGuard(options: GuardOptions): Guard {
  checkOptions(options)
  return assembleGuard(options)
}

/** @internal */
export function partsOf(guard: Guard, user: string): GuardParts {
  const parts = partsByGuard.get(guard)
  if (parts) return parts
  throw new TypeError(`${user} needs a guard that this copy of fieldgate-guard made with createGuard.`)
}

/** @internal `verify` stands in for the check of signatures. Only the test guard gives it. */
export function assembleGuard(
  options: GuardOptions,
  verify?: (token: string) => Promise<VerifiedToken>,
): Guard {
  const { issuer, client, now = Date.now } = options
  const audiences = [options.audience].flat()
  const onError = (error: Error): void => void callSafely(options.onError, error, () => {})
  const settings = { ...ruleSettings(options, onError), policies: policiesForGateways(options.policies) }
  const resource = describeResource(options)
  const sources = options.tokenFrom ?? defaultTokenSources

  const keys = new KeyStore({ issuer, jwks: options.jwks, now, onError })
  const countOperation = createRateLimits(options.rateLimits, now, onError)
  const issuerClient = client && new IssuerClient(issuer, client, now)
  const reports = issuerClient && new ReportQueue(issuerClient, onError)
  const notices = issuerClient && new ScopeNotices(issuerClient, onError)
  // Last of what can throw, as it opens a connection.
  const status = new TokenStatus(options, now, onError)
  const running = new Set<Operation>()
  const delivering = new Set<Promise<void>>()
  const verifier = new TokenVerifier({ issuer, audiences, keys, now })
  const authenticator = new Authenticator({
    sources,
    verify: verify ?? ((token) => verifier.verify(token)),
    checkBinding: createBindingCheck(options.dpop, now, onError),
    services: {
      status,
      settings,
      metadataUrl: resource?.url.href,
      countOperation,
      running,
      audit,
      noteLack,
      now,
    },
  })
  const protection = new Protection(settings, authenticator)
  const upkeep = setInterval(() => {
    status.review()
    keys.refreshIfDue()
    for (const operation of running) operation.endIfOverdue(now())
  }, 250).unref()

  function audienceOf(token: VerifiedToken | undefined): string {
    return audienceIn(token?.claims.aud, audiences) ?? (audiences[0] as string)
  }

  function audit(token: VerifiedToken | undefined, record: OperationRecord): void {
    const report = { audience: audienceOf(token), token, record }
    if (options.report !== 'denied' || record.code !== null || record.wouldDeny)
      reports?.add(eventAsJson(report))
    if (options.onAudit === undefined) return
    const delivery = callSafely(options.onAudit, eventOf(report), onError)
    delivering.add(delivery)
    void delivery.then(() => delivering.delete(delivery))
  }

  async function noteLack(token: VerifiedToken, scopes: readonly string[]): Promise<void> {
    await notices?.send(token.claims, audienceOf(token), scopes)
  }

  const guard: Guard = {
    typeDefs: typeDefsFor(settings.names),
    protect: (schema) => protection.protect(schema).schema,
    async authenticate(request) {
      const auth = await authenticator.authenticate(request)
      if (authenticator.callerOf(auth).token) protection.expectRun()
      return auth
    },
    resourceMetadata() {
      if (!resource) throw new TypeError('guard.resourceMetadata needs the option "resource".')
      return structuredClone(resource.metadata)
    },
    status() {
      const { feed } = status
      const state = feed?.isFresh ? 'fresh' : 'stale'
      return {
        feed: feed ? state : 'off',
        revocations: feed?.revocations.size ?? 0,
        droppedEvents: reports?.dropped ?? 0,
      }
    },
    async flush() {
      // An operation is seen to have ended one turn after its last resolver.
      await nextTurn()
      await Promise.all([reports?.flush(), atMost(flushWaitMs, Promise.all(delivering))])
    },
    async close() {
      clearInterval(upkeep)
      protection.givesWay = true
      await status.close()
      for (const operation of running) operation.end()
      await reports?.close()
    },
  }
  partsByGuard.set(guard, {
    authenticator,
    protection,
    settings,
    resource,
    tokenHeaders: headersOf(sources),
    now,
  })
  return guard
}
