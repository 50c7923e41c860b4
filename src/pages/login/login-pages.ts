import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { startFailure } from '../../http/failure.ts'
import { type Params, readParams } from '../../http/params.ts'
import { readerOf } from '../../http/readers.ts'
import type { LoginConnections } from '../../login/connections.ts'
import type { LoginVisit, Step, StepNamed } from '../../login/steps.ts'
import type { LoginStore } from '../../login/store.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { UserStore } from '../../users/user-store.ts'
import type { Page } from '../layout.ts'
import { LoginScreen, type OpenLogin, type ScreenParts, type Sent } from './login-screen.ts'
import { type LoginView, offersSignup } from './views.ts'

export interface LoginPageParts extends ScreenParts {
  users: UserStore
  loginStore: LoginStore
  loginConnections: LoginConnections
}

/** Throws a `Refusal` to show the step again with its message, or returns a `URL` to leave for. */
type Action<Name extends Step['name']> = (
  visit: LoginVisit,
  step: StepNamed<Name>,
  form: Params,
) => Promise<unknown>

/** A page beside the login form, such as sign-up. It is open only while nobody is identified. */
interface SidePage {
  /** `form` is what was just refused, with the reason in `view.problem`. */
  render(view: LoginView, form: Params, visit: LoginVisit): Page | Promise<Page>
  /** Returns a page to show, or nothing to go on with the login. A `Refusal` shows the form again. */
  submit(visit: LoginVisit, form: Params, view: LoginView): Promise<Page | undefined>
}

type Handler = (open: OpenLogin, request: FastifyRequest, reply: FastifyReply) => Promise<FastifyReply>

/** Sets the status for a `Refusal`, and throws any other error on. */
function refused(reply: FastifyReply, error: unknown, form: Params = {}): Sent {
  if (!(error instanceof Refusal)) throw error
  return { problem: startFailure(reply, error).words, email: form.email }
}

/** The routes below a login's path. A form acts only on the login's current step. */
export class LoginPages {
  readonly #parts: LoginPageParts
  readonly #screen: LoginScreen

  constructor(parts: LoginPageParts) {
    this.#parts = parts
    this.#screen = new LoginScreen(parts)
  }

  serve(app: FastifyInstance): void {
    // The second is for a reload of a page that a form led to.
    for (const route of ['', '/:form']) {
      this.#on(app, 'GET', route, (open, _request, reply) =>
        this.#orShow(reply, open, {}, async () => {
          const hinted = await this.#followHints(open)
          return hinted ? reply.redirect(hinted, 303) : this.#screen.show(reply, open)
        }),
      )
    }
  }

  /** A route below a login's path, for the browser that began it. */
  #on(app: FastifyInstance, method: 'GET' | 'POST', route: string, handle: Handler): void {
    app.route({
      method,
      url: `/login/:id${route}`,
      handler: async (request, reply) => {
        const open = await this.open(request)
        if (!open) return this.#screen.showOver(reply, readParams(request.body).start)
        return handle(open, request, reply)
      },
    })
  }

  onForm<Name extends Step['name']>(
    app: FastifyInstance,
    name: string,
    steps: Name | Name[],
    action: Action<Name>,
  ): void {
    this.#onPost(app, name, (open, form, reply) =>
      this.#orShow(reply, open, form, async () => {
        const step = await this.#parts.logins.step(open)
        // A form that is sent twice, or from an old page, finds another step and changes nothing.
        const fits = [steps].flat().some((wanted) => wanted === step.name)
        const next = fits && (await action(open, step as StepNamed<Name>, form))
        return next instanceof URL ? reply.redirect(next.href, 303) : this.#screen.carryOn(reply, open)
      }),
    )
  }

  /** A form that sends someone who is not yet identified to the address that `action` returns. */
  onLeaving(
    app: FastifyInstance,
    name: string,
    action: (visit: LoginVisit, form: Params) => Promise<string>,
  ): void {
    this.#onPost(app, name, (open, form, reply) =>
      this.#orShow(reply, open, form, async () =>
        (await this.#unidentified(open))
          ? reply.redirect(await action(open, form), 303)
          : this.#screen.carryOn(reply, open),
      ),
    )
  }

  /** Where they come back. There is no CSRF token, so `action` must check a secret of its own. */
  onReturn(
    app: FastifyInstance,
    name: string,
    action: (visit: LoginVisit, query: Params) => Promise<void>,
  ): void {
    this.#on(app, 'GET', `/${name}`, (open, request, reply) =>
      this.#orShow(reply, open, {}, async () => {
        if (await this.#unidentified(open)) await action(open, readParams(request.query))
        return this.#screen.carryOn(reply, open)
      }),
    )
  }

  /** Serves `page` at `/login/:id/NAME`, to which its form also posts. */
  addSidePage(app: FastifyInstance, name: string, page: SidePage): void {
    const { layout } = this.#parts
    this.#on(app, 'GET', `/${name}`, async (open, _request, reply) =>
      (await this.#unidentified(open))
        ? layout.send(reply, await page.render(this.#screen.viewOf(reply, open), {}, open))
        : this.#screen.carryOn(reply, open),
    )
    this.#onPost(app, name, async (open, form, reply) => {
      try {
        const shown =
          (await this.#unidentified(open)) &&
          (await page.submit(open, form, this.#screen.viewOf(reply, open)))
        return shown ? layout.send(reply, shown) : this.#screen.carryOn(reply, open)
      } catch (error) {
        return layout.send(
          reply,
          await page.render(this.#screen.viewOf(reply, open, refused(reply, error, form)), form, open),
        )
      }
    })
  }

  #onPost(
    app: FastifyInstance,
    name: string,
    handle: (open: OpenLogin, form: Params, reply: FastifyReply) => Promise<FastifyReply>,
  ): void {
    this.#on(app, 'POST', `/${name}`, (open, request, reply) =>
      handle(open, this.#parts.browsers.readForm(request, open.cookie), reply),
    )
  }

  async #orShow(
    reply: FastifyReply,
    open: OpenLogin,
    form: Params,
    work: () => Promise<FastifyReply>,
  ): Promise<FastifyReply> {
    try {
      return await work()
    } catch (error) {
      return this.#screen.show(reply, open, refused(reply, error, form))
    }
  }

  /** The login that the route names, if this browser began it. */
  async open(request: FastifyRequest): Promise<OpenLogin | undefined> {
    const { browsers, loginStore } = this.#parts
    const { id } = request.params as { id: string }
    const cookie = browsers.loginCookie(id).read(request)
    const login = cookie === undefined ? undefined : await loginStore.find(id, { cookie })
    if (cookie === undefined || !login) return undefined
    const { uiLocales } = login.request
    if (uiLocales) readerOf(request.raw).uiLocales = uiLocales
    return { login, cookie, visitor: await browsers.visitor(request) }
  }

  async #unidentified(open: OpenLogin): Promise<boolean> {
    return (await this.#parts.logins.step(open)).name === 'identify'
  }

  /** The address that the app asked to start at, the first time only. */
  async #followHints(open: OpenLogin): Promise<string | undefined> {
    const { config, site, loginStore, loginConnections, companyFinder } = this.#parts
    const { login } = open
    const { connection, screen, email } = login.request.hints ?? {}
    const { tenant, invitation } = login.request
    if (login.hintsFollowed || !(connection || screen || (tenant && (email || tenant.id)))) return undefined
    login.hintsFollowed = true
    await loginStore.save(login)
    if (!(await this.#unidentified(open))) return undefined
    // An unknown name is ignored, because Auth0's apps name their password database in this way too.
    const first = (await loginConnections.find(login, connection)) ?? (await companyFinder.first(login))
    if (first) return loginConnections.start(open, first.name)
    if (invitation) return (await this.#isNewcomer(open)) ? site.url(`/login/${login.id}/invited`) : undefined
    return offersSignup(config, login.request) && screen === 'signup'
      ? site.url(`/login/${login.id}/signup`)
      : undefined
  }

  /** Only whoever reads the address's mail may learn whether it has an account. */
  async #isNewcomer({ login }: OpenLogin): Promise<boolean> {
    const { users, invitations, companyFinder } = this.#parts
    const invitation = await invitations.find(login.request.invitation)
    if (!invitation?.mailed || (await users.byEmail(invitation.email))) return false
    return (await companyFinder.offer(login, undefined)).connections.length === 0
  }
}
