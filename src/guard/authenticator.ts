import { attachment } from './attachment.ts'
import type { Auth, IncomingRequest } from './auth.ts'
import { GuardError, withHttpStatus } from './errors.ts'
import { Caller, type CallerServices } from './execution/caller.ts'
import { refusalRecord, tokenRefusal } from './execution/operation.ts'
import type { TokenSource } from './options.ts'
import { andThen, attempt } from './shapes.ts'
import type { BindingCheck } from './verify/dpop.ts'
import { findToken, type PresentedToken } from './verify/find-token.ts'
import type { VerifiedToken } from './verify/token-verifier.ts'

interface AuthenticatorParts {
  sources: readonly TokenSource[]
  verify(token: string): VerifiedToken | Promise<VerifiedToken>
  checkBinding: BindingCheck
  services: CallerServices
}

type Pending = Auth | Promise<Auth>

/**
 * Turns requests into `auth` objects, and knows its own from any other. Its methods give a promise only where there
 * is something to wait for, since one promise puts a server's whole request on a slower path.
 */
export class Authenticator {
  readonly #parts: AuthenticatorParts
  readonly #requests = attachment<Pending>()
  readonly #stranger: Caller
  readonly #refusedRequests = new WeakMap<object, string>()

  constructor(parts: AuthenticatorParts) {
    this.#parts = parts
    const hint = ' The context has no `auth` from this guard: set it to `await guard.authenticate(request)`.'
    this.#stranger = new Caller(parts.services, undefined, hint)
  }

  /** An `auth` that is missing, made by hand or from another guard counts as no token. */
  callerOf(auth: unknown): Caller {
    return Caller.behind(auth, this.#parts.services) ?? this.#stranger
  }

  owns(auth: unknown): auth is Auth {
    return this.callerOf(auth) !== this.#stranger
  }

  authenticate(request: IncomingRequest): Pending {
    if (typeof request !== 'object' || request === null) {
      throw new TypeError('guard.authenticate needs the request, or another object with `headers`.')
    }
    const known = this.#requests.get(request)
    if (known) return known
    let presented: PresentedToken | undefined
    return attempt(
      () => {
        presented = findToken(request, this.#parts.sources)
        const verifying = presented && this.#parts.verify(presented.token)
        return andThen(verifying, (verified) => this.admit(verified, request, presented))
      },
      (error) => this.#refuse(error, presented?.scheme ?? 'Bearer'),
    )
  }

  /** For plugins: the `auth` of one operation. Those of a batch share `identity`, and a DPoP proof works only once. */
  forOperationOf(request: IncomingRequest, identity: object): Pending {
    const known = this.#requests.get(identity) ?? this.#requests.get(request)
    if (known) return andThen(known, (auth) => this.forOperation(auth))
    const first = andThen(this.authenticate(request), (auth) => {
      this.callerOf(auth).isTaken = true
      return auth
    })
    this.#requests.set(identity, first)
    // A WebSocket outlives an outage or a rate limit.
    if (first instanceof Promise) first.catch(() => this.#requests.set(identity, undefined))
    return first
  }

  /** For plugins. The first operation gets `auth` itself. Each further one is checked, counted and gets its own. */
  forOperation(auth: Auth): Pending {
    const caller = this.callerOf(auth)
    const { token, isTaken } = caller
    const scheme = token?.claims.cnf ? 'DPoP' : 'Bearer'
    if (isTaken)
      return attempt(
        () => this.admit(token),
        (error) => this.#refuse(error, scheme),
      )
    caller.isTaken = true
    // It may have been made long ago, and a cache would not ask.
    return andThen(caller.catchingUp(), () => {
      const refusal = caller.refusal()
      return refusal ? this.#refuse(refusal, scheme) : auth
    })
  }

  /** Checks all but the signature, and gives the token's `auth`. */
  admit(verified?: VerifiedToken, request: IncomingRequest = {}, presented?: PresentedToken): Pending {
    const checking =
      verified &&
      attempt(
        () => this.#check(verified, request, presented),
        (error) => {
          if (error instanceof GuardError) this.#auditRefusal(request, verified, error)
          throw error
        },
      )
    return andThen(checking, () => new Caller(this.#parts.services, verified).auth)
  }

  #check(verified: VerifiedToken, request: IncomingRequest, presented: PresentedToken | undefined): unknown {
    const { checkBinding, services } = this.#parts
    const confirming = services.status.confirm(verified)
    // Before the limits, so that a stolen bound token cannot use up its owner's.
    const binding = andThen(confirming, () => presented && checkBinding(request, presented, verified.claims))
    return andThen(binding, () => services.countOperation?.(verified.claims))
  }

  // Only for genuine tokens: anyone can send forged ones, which would crowd real events out of the queue.
  #auditRefusal(request: IncomingRequest, token: VerifiedToken, error: GuardError): void {
    // Mercurius builds the context a second time when the first try throws.
    if (this.#refusedRequests.get(request) === token.claims.jti) return
    this.#refusedRequests.set(request, token.claims.jti)
    const { audit, now } = this.#parts.services
    audit(token, refusalRecord(now(), error, [tokenRefusal(null, error)]))
  }

  #refuse(error: unknown, scheme: PresentedToken['scheme']): never {
    const { metadataUrl } = this.#parts.services
    throw error instanceof GuardError ? withHttpStatus(error, { scheme, metadataUrl }) : error
  }
}
