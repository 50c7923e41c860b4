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

interface OpenLogin extends LoginVisit {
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

/** Shows a login's current step, and lets a form act only on that step. */
export class LoginPages {
  readonly #app: FastifyInstance
  readonly #parts: LoginPageParts

  constructor(app: FastifyInstance, parts: LoginPageParts) {
    this.#app = app
    this.#parts = parts
    // The second is for a reload of a page that a form led to.
    for (const url of ['/login/:id', '/login/:id/:form']) {
      app.get(url, async (request, reply) => {
        const open = await this.#open(request)
        return open ? this.#show(reply, open) : this.#startAgain(reply)
      })
    }
  }

  onForm<Name extends Step['name']>(formName: string, stepName: Name, action: Action<Name>): void {
    const { browsers, logins } = this.#parts
    this.#app.post(`/login/:id/${formName}`, async (request, reply) => {
      const open = await this.#open(request)
      if (!open) return this.#startAgain(reply)
      const form = browsers.readForm(request, open.cookie)
      const step = await logins.step(open)
      try {
        // A form that is sent twice, or from an old page, finds another step and changes nothing.
        if (step.name === stepName) await action(open, step as StepNamed<Name>, form)
        const next = await this.#advance(reply, open)
        return reply.redirect(
          next.name === 'finish'
            ? open.login.request.returnTo
            : this.#parts.site.url(`/login/${open.login.id}`),
          303,
        )
      } catch (error) {
        if (!(error instanceof Refusal)) throw error
        return this.#show(reply, open, { problem: startFailure(reply, error).message, email: form.email })
      }
    })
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

  async #show(
    reply: FastifyReply,
    open: OpenLogin,
    sent: Partial<Pick<LoginView, 'problem' | 'email'>> = {},
  ): Promise<FastifyReply> {
    const { config, site, layout, browsers, clients } = this.#parts
    const { id, request } = open.login
    const step = await this.#advance(reply, open)
    if (step.name === 'finish') return reply.redirect(request.returnTo, 303)
    const client = clients.find(request.app?.clientId)
    const view = {
      path: site.path(`/login/${id}`),
      csrf: browsers.csrfToken(open.cookie),
      brand: config.branding.name,
      appName: client && clientName(client),
      email: sent.email ?? request.hints?.email,
      useRecoveryCode: readParams(reply.request.query).use === 'recovery',
      problem: sent.problem,
    }
    return layout.send(reply, pageOf(view, step))
  }

  #startAgain(reply: FastifyReply): FastifyReply {
    return this.#parts.layout.send(reply.code(400), startAgainPage(undefined))
  }
}
