import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Site } from '../config/site.ts'
import type { Browsers } from '../http/browsers.ts'
import type { Params } from '../http/params.ts'
import { readerOf } from '../http/readers.ts'
import type { Logins } from '../login/logins.ts'
import type { Visitor } from '../login/steps.ts'
import { LOGIN_LIFETIME } from '../login/store.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { randomSecret } from '../secrets/random.ts'
import type { Approval, Authorizer, Demand } from '../sessions/authorizer.ts'
import { reasonInWords } from '../sessions/reasons.ts'
import { say } from './html.ts'
import type { Layout } from './layout.ts'

interface Parts {
  site: Site
  browsers: Browsers
  authorizer: Authorizer
  logins: Logins
  layout: Layout
}

export interface Admitted extends Approval {
  visitor: Visitor
  csrf: string
  /** The fields of a POST, whose CSRF token has been checked. */
  form: Params
}

/** Stands before the server's own pages that need a login. */
export class SessionGate {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Undefined once the browser has been sent to log in, after which it comes back to the route `returnTo`. */
  async admit(
    request: FastifyRequest,
    reply: FastifyReply,
    { invitation, email, ...wanted }: Demand & { invitation?: string | undefined; email?: string },
    returnTo: string,
  ): Promise<Admitted | undefined> {
    const { site, browsers, authorizer, logins, layout } = this.#parts
    const visitor = await browsers.visitor(request)
    const demand = { ...wanted, invited: invitation !== undefined }
    const review = await authorizer.review(visitor.sessions, demand, visitor.context)
    const reader = readerOf(request.raw)
    if ('user' in review) reader.locale = review.user.locale
    if (review.outcome === 'denied')
      throw new UserRefusal('forbidden', say('denied.page', { reason: reasonInWords(review.reason) }))
    if (review.outcome === 'approved') {
      const secret = browsers.sessionCookie.read(request) ?? ''
      const form = request.method === 'POST' ? browsers.readForm(request, secret) : {}
      return { ...review, visitor, csrf: browsers.csrfToken(secret), form }
    }
    const id = randomSecret()
    const { app } = demand
    const loginRequest = {
      returnTo: layout.onward(reply, site.url(returnTo)),
      uiLocales: reader.uiLocales,
      mfa: demand.mfa === true,
      fresh: demand.maxAge !== undefined,
      maxAge: demand.maxAge,
      tenant: demand.tenant,
      invitation,
      hints: { email },
      app: app && {
        clientId: app.client.id,
        audience: app.api.audience,
        scopes: app.scopes,
        forceConsent: app.forceConsent,
      },
    }
    const cookie = await logins.begin(id, loginRequest, review)
    browsers.loginCookie(id).set(reply, cookie, LOGIN_LIFETIME)
    reply.redirect(site.url(`/login/${id}`), 303)
    return undefined
  }
}
