import type { FastifyReply } from 'fastify'
import type { ClientRegistry } from '../../clients/client-registry.ts'
import type { Site } from '../../config/site.ts'
import type { Browsers } from '../../http/browsers.ts'
import { readerOf } from '../../http/readers.ts'
import { isLoggedInElsewhere } from '../../login/company/finder.ts'
import type { Logins, VisibleStep } from '../../login/logins.ts'
import type { LoginVisit } from '../../login/steps.ts'
import type { Layout } from '../layout.ts'
import { clientName } from '../names.ts'
import { startAgainPage } from '../notices.ts'
import { pageOf, type StepPageParts } from './step-pages.ts'
import { type LoginView, offersSignup } from './views.ts'

export interface ScreenParts extends StepPageParts {
  site: Site
  layout: Layout
  browsers: Browsers
  clients: ClientRegistry
  logins: Logins
}

export interface OpenLogin extends LoginVisit {
  cookie: string
}

/** Why a form was refused, and what of it is shown again. */
export type Sent = Partial<Pick<LoginView, 'problem' | 'email'>>

/** The answers that a browser gets during a login. */
export class LoginScreen {
  readonly #parts: ScreenParts

  constructor(parts: ScreenParts) {
    this.#parts = parts
  }

  /** Stores the login, and redirects to whatever comes next. */
  async carryOn(reply: FastifyReply, open: OpenLogin): Promise<FastifyReply> {
    const { id, request } = open.login
    const next = await this.#advance(reply, open)
    return reply.redirect(
      next.name === 'finish' ? request.returnTo : this.#parts.site.url(`/login/${id}`),
      303,
    )
  }

  async show(reply: FastifyReply, open: OpenLogin, sent: Sent = {}): Promise<FastifyReply> {
    const step = await this.#advance(reply, open)
    if (step.name === 'finish') return reply.redirect(open.login.request.returnTo, 303)
    // A step has a user only after their first factor.
    if ('user' in step) readerOf(reply.request.raw).locale = step.user.locale
    return this.#parts.layout.send(
      reply,
      await pageOf(this.#parts, open.login, step, this.viewOf(reply, open, sent)),
    )
  }

  /** `start` comes from a form that nothing vouches for any more, so only a known address is offered. */
  showOver(reply: FastifyReply, start: string = ''): FastifyReply {
    const { site, clients, layout } = this.#parts
    const known =
      start.startsWith(site.url('/')) ||
      clients.all().some(({ redirectOrigins }) => redirectOrigins.includes(start))
    return layout.send(reply.code(400), startAgainPage(site, known ? start : undefined))
  }

  viewOf(reply: FastifyReply, { login, cookie, visitor }: OpenLogin, sent: Sent = {}): LoginView {
    const { config, site, browsers, clients } = this.#parts
    const { app, returnTo, hints } = login.request
    const client = clients.find(app?.clientId)
    const { use } = reply.request.query as { use?: unknown }
    return {
      path: site.path(`/login/${login.id}`),
      csrf: browsers.csrfToken(cookie),
      start: app ? client?.redirectOrigins[0] : returnTo,
      brand: config.branding.name,
      appName: client && clientName(client),
      email: sent.email ?? login.unlinked?.verifiedEmail ?? hints?.email,
      use: typeof use === 'string' ? use : undefined,
      canSignUp: offersSignup(config, login.request),
      canMail: config.mail !== undefined,
      loggedInElsewhere: isLoggedInElsewhere(login, visitor.sessions),
      problem: sent.problem,
    }
  }

  #advance(reply: FastifyReply, open: OpenLogin): Promise<VisibleStep> {
    return this.#parts.logins.advance(open, (started) => this.#parts.browsers.logIn(reply, started))
  }
}
