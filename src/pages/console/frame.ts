import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { adminScopesOf } from '../../config/roles.ts'
import { startFailure } from '../../http/failure.ts'
import { type Params, readParams, toQuery } from '../../http/params.ts'
import { HOUR, SECOND } from '../../runtime/clock.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { User } from '../../users/user-store.ts'
import { form, problem, success } from '../forms.ts'
import { type Content, html } from '../html.ts'
import type { Page } from '../layout.ts'
import { Confirmation, confirmationView, sealPosted, withPosted } from './confirmation.ts'
import { type Desk, Elsewhere, type Outcome, type View } from './desk.ts'
import type { ConsoleParts } from './parts.ts'
import type { Actions, Screen } from './screen.ts'

type Admitted = { user: User; sessionId: string; csrf: string; query: Params; form: Params }

const TABS = {
  '': 'Overview',
  '/apis': 'APIs',
  '/users': 'Users',
  '/tenants': 'Tenants',
  '/clients': 'Clients',
  '/keys': 'Keys',
  '/audit': 'Audit log',
  '/preview': 'Token preview',
  '/revoke': 'Revoke',
}
const DEMAND = { mfa: true, maxAge: (12 * HOUR) / SECOND }

const addressOf = (route: string, query: Params = {}): string =>
  `/console${route}?${toQuery(query)}`.replace(/\?$/, '')

function forbiddenPage({ email }: User, scope: string, logoutPath: string): Page {
  return {
    title: 'This is for administrators',
    body: html`${problem(`It needs a role with ${scope} under admin.access.`)}<p>You are logged in as <strong>${email}</strong>.</p>
<a class="button secondary" href="${logoutPath}">Log out</a>`,
  }
}

function loggedOutPage(notice: Content, consolePath: string): Page {
  return {
    title: 'Your console session has ended',
    body: html`${success(notice)}<a class="button secondary" href="${consolePath}">Back to the console</a>`,
  }
}

/** Every request to the console passes here: a second factor, the role's scope, and for a change the CSRF token. */
export class ConsoleFrame {
  readonly #app: FastifyInstance
  readonly #parts: ConsoleParts
  readonly #screens: Map<string, Screen> = new Map()

  constructor(app: FastifyInstance, parts: ConsoleParts) {
    this.#app = app
    this.#parts = parts
  }

  add(screen: Screen): void {
    const { route, actions } = screen
    this.#screens.set(route, screen)
    this.#app.get(`/console${route}`, async (request, reply) => {
      const admitted = await this.#admit(request, reply, route)
      return admitted ? this.#show(reply, route, admitted) : reply
    })
    if (!actions) return
    this.#app.post(`/console${route}`, async (request, reply) => {
      const admitted = await this.#admit(request, reply, route)
      return admitted ? this.#act(reply, route, actions, admitted) : reply
    })
  }

  download(route: string, send: (desk: Desk, reply: FastifyReply) => Promise<FastifyReply>): void {
    this.#app.get(`/console${route}`, async (request, reply) => {
      const admitted = await this.#admit(request, reply, route)
      return admitted ? send(this.#deskAt(route, admitted), reply.header('cache-control', 'no-store')) : reply
    })
  }

  async #admit(request: FastifyRequest, reply: FastifyReply, route: string): Promise<Admitted | undefined> {
    const { config, site, layout, sessionGate } = this.#parts
    const query = readParams(request.query)
    // The role comes first, so that nobody is made to enrol a factor only to be turned away.
    const user = (await sessionGate.admit(request, reply, {}, addressOf(route, query)))?.user
    if (!user) return undefined
    const scopes = adminScopesOf(config, user.role)
    const needed = request.method === 'POST' ? ['admin:read', 'admin:write'] : ['admin:read']
    const lacking = needed.find((scope) => !scopes.includes(scope))
    if (lacking) {
      layout.send(reply.code(403), forbiddenPage(user, lacking, site.path('/oidc/logout')))
      return undefined
    }
    const admitted = await sessionGate.admit(request, reply, DEMAND, addressOf(route, query))
    return (
      admitted && { user, query, sessionId: admitted.session.id, csrf: admitted.csrf, form: admitted.form }
    )
  }

  async #act(reply: FastifyReply, route: string, actions: Actions, sent: Admitted): Promise<FastifyReply> {
    let admitted = sent
    let done: Outcome | Confirmation
    try {
      admitted = { ...sent, form: withPosted(this.#parts.sealer, sent.user.id, sent.form) }
      const name = admitted.form.do ?? ''
      const action = Object.hasOwn(actions, name) ? actions[name] : undefined
      if (!action) throw new Refusal('invalid', 'There is no such action.')
      done = await action(this.#deskAt(route, admitted))
      if (done instanceof Confirmation) {
        if (!done.isGivenBy(admitted.form)) return this.#ask(reply, route, admitted, done)
        done = await done.run()
      }
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      const notice = problem(startFailure(reply, error).message)
      // What is typed on a confirmation's own page is corrected there.
      const { typed, fields } = done instanceof Confirmation ? done.question : {}
      if (done instanceof Confirmation && error.kind === 'invalid' && (typed || fields))
        return this.#ask(reply, route, admitted, done, notice)
      return this.#show(reply, route, admitted, notice)
    }
    return this.#report(
      reply,
      admitted,
      done instanceof Elsewhere ? done : new Elsewhere(route, sent.query, done),
    )
  }

  #ask(
    reply: FastifyReply,
    route: string,
    admitted: Admitted,
    { question }: Confirmation,
    notice?: Content,
  ): FastifyReply {
    const desk = this.#deskAt(route, admitted)
    const posted = sealPosted(this.#parts.sealer, desk)
    return this.#send(
      reply,
      route,
      desk,
      confirmationView(question, desk, posted, desk.link(route, desk.query)),
      notice,
    )
  }

  /** The action may have been aimed at the administrator, who then sees no more than they now may. */
  async #report(
    reply: FastifyReply,
    admitted: Admitted,
    { route, query, notice }: Elsewhere,
  ): Promise<FastifyReply> {
    const { config, site, layout, users, sessions } = this.#parts
    const [session] = await sessions.list('id', admitted.sessionId)
    const user = session && (await users.byId(session.user_id))
    if (!user || !adminScopesOf(config, user.role).includes('admin:read'))
      return layout.send(reply, loggedOutPage(notice, site.path('/console')))
    return this.#show(reply, route, { ...admitted, user, query, form: {} }, success(notice))
  }

  #deskAt(route: string, { user, sessionId, csrf, query, form: posted }: Admitted): Desk {
    const { config, site } = this.#parts
    const link: Desk['link'] = (to, params) => site.path(addressOf(to, params))
    const mayWrite = adminScopesOf(config, user.role).includes('admin:write')
    return {
      admin: user,
      sessionId,
      mayWrite,
      cause: { by: user.id, reason: 'administrator' },
      query,
      form: posted,
      link,
      action(name: string, content: Content, hidden: Params = {}): Content {
        const fields = Object.entries({ do: name, ...hidden }).map(
          ([key, value]) => html`<input type="hidden" name="${key}" value="${value}">`,
        )
        return mayWrite && form(link(route, query), csrf, [fields, content])
      },
    }
  }

  async #show(
    reply: FastifyReply,
    route: string,
    admitted: Admitted,
    notice?: Content,
  ): Promise<FastifyReply> {
    const screen = this.#screens.get(route)
    if (!screen) throw new Error(`the console has no page ${route}`)
    const desk = this.#deskAt(route, admitted)
    return this.#send(reply, route, desk, await screen.view(desk), notice)
  }

  #send(
    reply: FastifyReply,
    route: string,
    { admin, link }: Desk,
    { title, body }: View,
    notice: Content,
  ): FastifyReply {
    const { layout, site } = this.#parts
    const tabs = Object.entries(TABS).map(([to, name]) => {
      const current = to === route || (to !== '' && route.startsWith(`${to}/`))
      return html`<a href="${link(to)}"${current && html` aria-current="page"`}>${name}</a>`
    })
    const navigation = html`<nav aria-label="Console"><div class="tabs">${tabs}</div><div class="self"><a href="${site.path('/account')}">${admin.email}</a>
<a href="${site.path('/oidc/logout')}">Log out</a></div></nav>`
    return layout.send(reply, {
      title,
      body: [notice, body],
      navigation,
      width: 'wide',
      assets: ['console.css'],
    })
  }
}
