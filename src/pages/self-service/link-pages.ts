import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { DeadLink, type Link, type LinkPurpose, type Links } from '../../accounts/links.ts'
import type { Site } from '../../config/site.ts'
import type { Browsers } from '../../http/browsers.ts'
import { startFailure } from '../../http/failure.ts'
import { type Params, readParams } from '../../http/params.ts'
import { noteLocale, readerOf } from '../../http/readers.ts'
import type { Logins } from '../../login/logins.ts'
import type { LoginStore } from '../../login/store.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { TokenContext } from '../../trust/context.ts'
import { BY_PASSWORD } from '../../trust/credentials.ts'
import type { User, UserStore } from '../../users/user-store.ts'
import type { Html } from '../html.ts'
import type { Layout, Page } from '../layout.ts'
import type { LoginPages } from '../login/login-pages.ts'
import { choosePasswordPage, deadLinkPage, handBackPage, logInElsewherePage } from './views.ts'

export interface LinkPageParts {
  site: Site
  layout: Layout
  browsers: Browsers
  links: Links
  users: UserStore
  logins: Logins
  loginStore: LoginStore
  loginPages: LoginPages
}

/** A page at which the holder of a link chooses a password. */
interface LinkPage {
  route: string
  purpose: LinkPurpose
  words: { title: Html; lead(email: string): Html; done: Html }
  asksCompany?: boolean
  complete(token: string, form: Params, context: TokenContext): Promise<User>
}

/** The link works in any browser. In the one that began the login in its path, it also counts as the password. */
async function carryOn(
  parts: LinkPageParts,
  request: FastifyRequest,
  user: User,
  title: Html,
): Promise<Page> {
  const { site, logins, loginStore, loginPages } = parts
  const open = 'id' in (request.params as object) ? await loginPages.open(request) : undefined
  if (!open || (await logins.step(open)).name !== 'identify')
    return logInElsewherePage(title, site.path('/account'))
  await logins.identify(open, user, BY_PASSWORD)
  await loginStore.save(open.login)
  return handBackPage(title, site.path(`/login/${open.login.id}`))
}

export function serveLinkPage(app: FastifyInstance, parts: LinkPageParts, page: LinkPage): void {
  const { site, layout, browsers, links, users } = parts

  async function read(request: FastifyRequest, token: string): Promise<Link> {
    const link = await links.read(page.purpose, token)
    await noteLocale(request, users, [link])
    return link
  }

  async function ask(reply: FastifyReply, token: string, message?: Html, form: Params = {}): Promise<Page> {
    const { id = '' } = reply.request.params as { id?: string }
    const action = site.path(page.route.replace(':id', () => encodeURIComponent(id)))
    try {
      const { email } = await read(reply.request, token)
      const view = { action, csrf: browsers.csrfToken(token), token, email, problem: message }
      return choosePasswordPage(page.words, view, page.asksCompany ? form : undefined)
    } catch (error) {
      if (error instanceof DeadLink) return deadLinkPage(startFailure(reply, error).words)
      throw error
    }
  }

  app.get(page.route, async (request, reply) =>
    layout.send(reply, await ask(reply, readParams(request.query).token ?? '')),
  )

  app.post(page.route, async (request, reply) => {
    const { token = '' } = readParams(request.body)
    const form = browsers.readForm(request, token)
    try {
      const user = await page.complete(token, form, browsers.context(request))
      readerOf(request.raw).locale = user.locale
      return layout.send(reply, await carryOn(parts, request, user, page.words.done))
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      return layout.send(reply, await ask(reply, token, startFailure(reply, error).words, form))
    }
  })
}
