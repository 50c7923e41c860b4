import type { Auth, IncomingRequest } from './auth.ts'
import { GuardError, withHttpStatus } from './errors.ts'
import { Caller, type CallerServices } from './execution/caller.ts'
import { tokenRefusal } from './execution/operation.ts'
import type { TokenSource } from './options.ts'
import type { BindingCheck } from './verify/dpop.ts'
import { findToken, type PresentedToken } from './verify/find-token.ts'
import type { TokenVerifier, VerifiedToken } from './verify/token-verifier.ts'

interface AuthenticatorParts {
  sources: readonly TokenSource[]
  verifier: TokenVerifier
  checkBinding: BindingCheck
  services: CallerServices
}

/** Turns requests into `auth` objects, and knows its own from any other. */
export class Authenticator {
  readonly #parts: AuthenticatorParts
  readonly #callers = new WeakMap<object, Caller>()
  readonly #stranger: Caller
  readonly #refusedRequests = new WeakMap<object, string>()

  constructor(parts: AuthenticatorParts) {
    this.#parts = parts
    const hint = ' The context has no `auth` from this guard: set it to `await guard.authenticate(request)`.'
    this.#stranger = new Caller(parts.services, undefined, hint)
  }

  /** An `auth` that is missing, made by hand or from another guard counts as no token. */
  callerOf(auth: unknown): Caller {
    return this.#callers.get(auth as object) ?? this.#stranger
  }

  async authenticate(request: IncomingRequest): Promise<Auth> {
    if (typeof request !== 'object' || request === null) {
      throw new TypeError('guard.authenticate needs the request, or another object with `headers`.')
    }
    let presented: PresentedToken | undefined
    try {
      presented = findToken(request, this.#parts.sources)
      const caller = new Caller(this.#parts.services, presented && (await this.#admit(request, presented)))
      this.#callers.set(caller.auth, caller)
      return caller.auth
    } catch (error) {
      throw error instanceof GuardError ? withHttpStatus(error, presented?.scheme ?? 'Bearer') : error
    }
  }

  async #admit(request: IncomingRequest, presented: PresentedToken): Promise<VerifiedToken> {
    const { verifier, checkBinding, services } = this.#parts
    const verified = await verifier.verify(presented.token)
    try {
      await services.status.confirm(verified)
      // Before the limits, so that a stolen bound token cannot use up its owner's.
      await checkBinding(request, presented, verified.claims)
      await services.countOperation?.(verified.claims)
      return verified
    } catch (error) {
      if (error instanceof GuardError) this.#auditRefusal(request, verified, error)
      throw error
    }
  }

  // Only for genuine tokens: anyone can send forged ones, which would crowd real events out of the queue.
  #auditRefusal(request: IncomingRequest, { claims }: VerifiedToken, error: GuardError): void {
    // Mercurius builds the context a second time when the first try throws.
    if (this.#refusedRequests.get(request) === claims.jti) return
    this.#refusedRequests.set(request, claims.jti)
    const { audit, now } = this.#parts.services
    audit(claims, {
      time: new Date(now()).toISOString(),
      operation: null,
      outcome: 'denied',
      code: error.code,
      rules: [tokenRefusal(null, error)],
      rules_omitted: 0,
    })
  }
}
