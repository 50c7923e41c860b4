import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../config/schema.ts'
import type { Site } from '../config/site.ts'
import type { StartedSession } from '../login/start-session.ts'
import type { Visitor } from '../login/steps.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import type { Hasher } from '../secrets/hasher.ts'
import type { Session, SessionStore } from '../sessions/session-store.ts'
import type { ContextReader, TokenContext } from '../trust/context.ts'
import { DEVICE_LIFETIME } from '../trust/devices.ts'
import { Cookie } from './cookies.ts'
import { type Params, readParams } from './params.ts'

interface Parts {
  config: Config
  site: Site
  hasher: Hasher
  sessions: SessionStore
  contexts: ContextReader
}

/** Recognizes a browser by its cookies, and its forms by their CSRF token. */
export class Browsers {
  readonly sessionCookie: Cookie
  readonly #deviceCookie: Cookie
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
    this.sessionCookie = new Cookie(parts.site, 'session')
    this.#deviceCookie = new Cookie(parts.site, 'device')
  }

  /** Each login has a cookie on its own path, so that tabs do not disturb each other. */
  loginCookie(loginId: string): Cookie {
    return new Cookie(this.#parts.site, 'login', `/login/${loginId}`)
  }

  context(request: FastifyRequest): TokenContext {
    return this.#parts.contexts.read(request.socket.remoteAddress, request.headers)
  }

  async visitor(request: FastifyRequest): Promise<Visitor> {
    return this.visitorWith(request, await this.#parts.sessions.byCookie(this.sessionCookie.read(request)))
  }

  /** For a caller that has read the sessions of `sessionCookie` itself. */
  visitorWith(request: FastifyRequest, sessions: Session[]): Visitor {
    return {
      context: this.context(request),
      userAgent: request.headers['user-agent'],
      deviceCookie: this.#deviceCookie.read(request),
      sessions,
    }
  }

  logIn(reply: FastifyReply, { sessionCookie, deviceCookie }: StartedSession): void {
    this.sessionCookie.set(reply, sessionCookie, this.#parts.config.sessions.lifetime)
    this.#deviceCookie.set(reply, deviceCookie, DEVICE_LIFETIME)
  }

  /** For the hidden field `csrf`. `secret` is one that only this browser holds, such as a cookie. */
  csrfToken(secret: string): string {
    return this.#parts.hasher.hash('csrf', secret)
  }

  /** The fields of a form that one of our own pages sent from this browser. */
  readForm(request: FastifyRequest, secret: string): Params {
    const form = readParams(request.body)
    if (!this.#isFromOwnPage(request) || !this.#parts.hasher.matches('csrf', secret, form.csrf ?? '')) {
      throw new UserRefusal('forbidden', say('error.stale_form'))
    }
    return form
  }

  #isFromOwnPage({ headers }: FastifyRequest): boolean {
    const own = this.#parts.site.origin
    // Under `Referrer-Policy: no-referrer`, which proxies add, a form's Origin is null. No page can set Sec-Fetch-Site.
    return headers.origin === 'null'
      ? headers['sec-fetch-site'] === 'same-origin'
      : (headers.origin ?? own) === own
  }
}
