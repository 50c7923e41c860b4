import { inviterOf } from '../../accounts/tenants/invitations.ts'
import { type Connection, connectionLabel, providerKind } from '../../config/connection-settings.ts'
import type { Config } from '../../config/schema.ts'
import type { CompanyOffer } from '../../login/company/finder.ts'
import type { LoginRequest } from '../../login/store.ts'
import type { StoredInvitation } from '../../tenants/invitation-store.ts'
import type { AssertionOptions } from '../../users/factors/passkeys.ts'
import { passkeyButton } from '../factor-views.ts'
import { button, field, form, problem } from '../forms.ts'
import { type Content, type Html, html, onward, say } from '../html.ts'
import { icon } from '../icons.ts'
import type { Page } from '../layout.ts'

export interface LoginView {
  /** The login's own path. Each form posts below it. */
  path: string
  csrf: string
  /** The app, or the page of this server, that the login is for. */
  start: string | undefined
  brand: string
  appName: Html | string | undefined
  email: string | undefined
  /** The factor that the person picked from those on offer. */
  use: string | undefined
  canSignUp: boolean
  canMail: boolean
  /** Only through a company's login, which is no use for this one. */
  loggedInElsewhere: boolean
  problem: Html | undefined
}

/** Someone who founds a tenant is no member of the one that the request names. */
export function offersSignup({ signup }: Config, { tenant }: LoginRequest): boolean {
  return signup !== undefined && !(signup.new_tenant && tenant?.id)
}

/** An account at another provider, in words. */
export interface UpstreamAccount {
  provider: string
  label: string
  suspended: boolean
}

/** An invitation, in words. */
export interface Invited {
  email: string
  company: string
  inviter: Html | string
}

export function invitedOf(config: Config, invitation: StoredInvitation): Invited {
  return { email: invitation.email, company: invitation.tenant_name, inviter: inviterOf(config, invitation) }
}

export function invitedBy({ inviter, company }: Invited): Html {
  return html`<p>${say('invitation.lead', { inviter, company })}</p>`
}

interface Choices {
  company: CompanyOffer
  invited: Invited | undefined
  passkey: AssertionOptions | undefined
  connections: Connection[]
  /** It has been proved, and belongs to no user yet. */
  waiting: UpstreamAccount | undefined
}

/** `start` outlives the login, so that a page which was left open too long can offer to start again. */
export function loginForm(view: LoginView, name: string, content: Content): Html {
  const start = view.start && html`<input type="hidden" name="start" value="${view.start}">`
  return form(`${view.path}/${name}`, view.csrf, [start, content])
}

/** A form whose button looks like a link. */
export function quietForm(view: LoginView, name: string, text: Html): Html {
  return loginForm(view, name, html`<button type="submit" class="quiet">${text}</button>`)
}

function passwordForm(view: LoginView, byAddress: boolean): Html {
  const { email } = view
  return loginForm(view, 'password', [
    field({
      name: 'email',
      label: say('field.email'),
      type: 'email',
      autocomplete: 'username',
      value: email,
      focus: !email,
    }),
    field({
      name: 'password',
      label: say('field.password'),
      type: 'password',
      autocomplete: 'current-password',
      focus: Boolean(email),
      optional: byAddress,
      ...(byAddress && { hint: say('login.company_hint') }),
    }),
    view.canMail &&
      html`<p class="forgot"><a href="${onward(`${view.path}/forgot`)}">${say('login.forgot')}</a></p>`,
    button(say('button.log_in')),
  ])
}

function connectForm(view: LoginView, connection: Connection): Html {
  const kind = providerKind(connection)
  const text = say('login.continue_with', { provider: connectionLabel(connection) })
  const choice = html`<button type="submit" class="secondary" name="connection" value="${connection.name}">${icon(kind === 'oidc' ? 'building' : kind)}${text}</button>`
  return loginForm(view, 'connect', choice)
}

function otherLogins(view: LoginView, { passkey, company, connections }: Choices): Content {
  const forms = [...company.connections, ...connections].map((connection) => connectForm(view, connection))
  if (passkey)
    forms.push(loginForm(view, 'passkey', passkeyButton(passkey, [icon('key'), say('passkey.use')])))
  return (
    forms.length > 0 && html`<p class="divider">${say('login.or')}</p><div class="actions">${forms}</div>`
  )
}

export function needsOwnLogin(canMail: boolean): Html {
  return canMail ? say('login.needs_own_by_email') : say('login.needs_own_by_admin')
}

/** The same words whether or not the provider's email has an account here. */
function waitingToLink({ provider, label, suspended }: UpstreamAccount): Html {
  return suspended
    ? say('connection.suspended', { provider, label })
    : say('connection.not_linked', { provider, label })
}

export function identifyPage(view: LoginView, choices: Choices): Page {
  const { waiting, company, invited } = choices
  const lead = waiting
    ? html`<p>${waitingToLink(waiting)}</p>`
    : invited
      ? invitedBy(invited)
      : html`<p>${say('login.lead', { app: view.appName ?? view.brand })}</p>`
  const signup = onward(`${view.path}/${invited ? 'invited' : 'signup'}`)
  return {
    title: waiting ? say('connection.log_in_to_link') : say('login.title'),
    body: html`${lead}${view.loggedInElsewhere && !waiting && !view.problem && html`<p>${needsOwnLogin(view.canMail)}</p>`}
${problem(view.problem)}${passwordForm(view, company.byAddress)}${otherLogins(view, choices)}
${(invited || view.canSignUp) && html`<p class="aside">${say('login.no_account')} <a href="${signup}">${say('login.sign_up')}</a></p>`}
${waiting && html`<div class="others">${quietForm(view, 'restart', say('connection.log_in_without'))}</div>`}`,
  }
}

export function question(view: LoginView, action: string, yes: [string, Html], no: [string, Html]): Html {
  const buttons = html`<div class="actions"><button type="submit" name="answer" value="${yes[0]}">${yes[1]}</button>
<button type="submit" class="secondary" name="answer" value="${no[0]}">${no[1]}</button></div>`
  return loginForm(view, action, buttons)
}

export function linkPage(view: LoginView, email: string, { provider, label }: UpstreamAccount): Page {
  return {
    title: say('connection.link_title', { provider }),
    body: html`<p>${say('connection.link_lead')}</p>
<dl class="pair"><dt>${provider}</dt><dd>${label}</dd><dt>${view.brand}</dt><dd>${email}</dd></dl>
${problem(view.problem)}${question(view, 'link', ['link', say('connection.link')], ['skip', say('connection.skip')])}`,
  }
}
