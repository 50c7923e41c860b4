import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { type ClientRegistry, clientName } from '../../clients/client-registry.ts'
import type { Config } from '../../config/schema.ts'
import type { Site } from '../../config/site.ts'
import type { Browsers } from '../../http/browsers.ts'
import { startFailure } from '../../http/failure.ts'
import { type Params, readParams } from '../../http/params.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { Step, StepNamed } from '../../sessions/login-steps.ts'
import type { LoginStore } from '../../sessions/login-store.ts'
import type { Logins, LoginVisit, VisibleStep } from '../../sessions/logins.ts'
import type { Layout, Page } from '../layout.ts'
import { startAgainPage } from '../notices.ts'
import {
  consentPage,
  enrolPage,
  identifyPage,
  type LoginView,
  recoveryCodesPage,
  secondFactorPage,
} from './views.ts'

export interface LoginPageParts {
  config: Config
  site: Site
  layout: Layout
  browsers: Browsers
  clients: ClientRegistry
  loginStore: LoginStore
  logins: Logins
}

export interface OpenLogin extends LoginVisit {
  cookie: string
}

/** Throws a `Refusal` to show the step again with its message. */
type Action<Name extends Step['name']> = (
  visit: LoginVisit,
  step: StepNamed<Name>,
  form: Params,
) => Promise<void>

function pageOf(view: LoginView, step: Exclude<VisibleStep, { name: 'finish' }>): Page {
  switch (step.name) {
    case 'identify':
      return identifyPage(view)
    case 'second_factor':
      return secondFactorPage(view)
    case 'enrol':
      return enrolPage(view, step)
    case 'recovery_codes':
      return recoveryCodesPage(view, step)
    case 'consent':
      return consentPage(view, step)
  }
}

/** A page beside the login form, such as sign-up. It is open only while nobody is identified. */
export interface SidePage {
  /** `form` is what was just refused, with the reason in `view.problem`. */
  render(view: LoginView, form: Params): Page
  /** Returns a page to show, or nothing to go on with the login. A `Refusal` shows the form again. */
  submit(visit: LoginVisit, form: Params, view: LoginView): Promise<Page | undefined>
}

type Handler = (open: OpenLogin, request: FastifyRequest, reply: FastifyReply) => Promise<FastifyReply>

/** Shows a login's current step, and lets a form act only on that step. */
export class LoginPages {
  readonly #parts: LoginPageParts

  constructor(parts: LoginPageParts) {
    this.#parts = parts
  }

  serve(app: FastifyInstance): void {
    // The second is for a reload of a page that a form led to.
    for (const route of ['', '/:form'])
      this.on(app, 'GET', route, (open, _request, reply) => this.#show(reply, open))
  }

  /** A route below a login's path, for the browser that began it. A `Refusal` is shown on the current step. */
  on(app: FastifyInstance, method: 'GET' | 'POST', route: string, handle: Handler): void {
    app.route({
      method,
      url: `/login/:id${route}`,
      handler: async (request, reply) => {
        const open = await this.#open(request)
        if (!open) return this.#parts.layout.send(reply.code(400), startAgainPage(undefined))
        return handle(open, request, reply)
      },
    })
  }

  onForm<Name extends Step['name']>(
    app: FastifyInstance,
    formName: string,
    stepName: Name,
    action: Action<Name>,
  ): void {
    const { browsers, logins } = this.#parts
    this.on(app, 'POST', `/${formName}`, async (open, request, reply) => {
      const form = browsers.readForm(request, open.cookie)
      const step = await logins.step(open)
      try {
        // A form that is sent twice, or from an old page, finds another step and changes nothing.
        if (step.name === stepName) await action(open, step as StepNamed<Name>, form)
        return await this.carryOn(reply, open)
      } catch (error) {
        return this.#show(reply, open, refused(reply, error, form))
      }
    })
  }

  /** Serves `page` at `/login/:id/NAME`, to which its form also posts. */
  addSidePage(app: FastifyInstance, name: string, page: SidePage): void {
    const { browsers, logins, layout } = this.#parts
    this.on(app, 'GET', `/${name}`, async (open, _request, reply) =>
      (await logins.step(open)).name === 'identify'
        ? layout.send(reply, page.render(this.#viewOf(reply, open), {}))
        : this.carryOn(reply, open),
    )
    this.on(app, 'POST', `/${name}`, async (open, request, reply) => {
      const form = browsers.readForm(request, open.cookie)
      try {
        const unidentified = (await logins.step(open)).name === 'identify'
        const shown = unidentified && (await page.submit(open, form, this.#viewOf(reply, open)))
        return shown ? layout.send(reply, shown) : await this.carryOn(reply, open)
      } catch (error) {
        return layout.send(reply, page.render(this.#viewOf(reply, open, refused(reply, error, form)), form))
      }
    })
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

  async #open(request: FastifyRequest): Promise<OpenLogin | undefined> {
    const { browsers, loginStore } = this.#parts
    const { id } = request.params as { id: string }
    const cookie = browsers.loginCookie(id).read(request)
    const login = cookie === undefined ? undefined : await loginStore.find(id, { cookie })
    return cookie !== undefined && login
      ? { login, cookie, visitor: await browsers.visitor(request) }
      : undefined
  }

  #advance(reply: FastifyReply, open: OpenLogin): Promise<VisibleStep> {
    return this.#parts.logins.advance(open, (started) => this.#parts.browsers.logIn(reply, started))
  }

  async #show(reply: FastifyReply, open: OpenLogin, sent: Sent = {}): Promise<FastifyReply> {
    const { config, site, layout } = this.#parts
    const { id, request, hintsFollowed } = open.login
    open.login.hintsFollowed = true
    const step = await this.#advance(reply, open)
    if (step.name === 'finish') return reply.redirect(request.returnTo, 303)
    if (step.name === 'identify' && !hintsFollowed && config.signup && request.hints?.screen === 'signup')
      return reply.redirect(site.url(`/login/${id}/signup`), 303)
    return layout.send(reply, pageOf(this.#viewOf(reply, open, sent), step))
  }

  #viewOf(reply: FastifyReply, { login: { id, request }, cookie }: OpenLogin, sent: Sent = {}): LoginView {
    const { config, site, browsers, clients } = this.#parts
    const client = clients.find(request.app?.clientId)
    return {
      path: site.path(`/login/${id}`),
      csrf: browsers.csrfToken(cookie),
      brand: config.branding.name,
      appName: client && clientName(client),
      email: sent.email ?? request.hints?.email,
      useRecoveryCode: readParams(reply.request.query).use === 'recovery',
      canSignUp: config.signup !== undefined,
      canMail: config.mail !== undefined,
      problem: sent.problem,
    }
  }
}

type Sent = Partial<Pick<LoginView, 'problem' | 'email'>>

/** Sets the status for a `Refusal`, and throws any other error on. */
function refused(reply: FastifyReply, error: unknown, form: Params): Sent {
  if (!(error instanceof Refusal)) throw error
  return { problem: startFailure(reply, error).message, email: form.email }
}
