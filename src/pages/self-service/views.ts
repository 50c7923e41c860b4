import type { Params } from '../../http/params.ts'
import { SHORTEST_PASSWORD } from '../../users/passwords/rules.ts'
import { button, field, form, linkButton, problem } from '../forms.ts'
import { type Content, type Html, html, onward, say } from '../html.ts'
import type { Page } from '../layout.ts'
import { type LoginView, loginForm } from '../login/views.ts'

const HAND_BACK_SCRIPT = 'hand-back.js'

function emailField({ email }: LoginView): Html {
  return field({
    name: 'email',
    label: say('field.email'),
    type: 'email',
    autocomplete: 'username',
    value: email,
    focus: true,
  })
}

/** `email` is for a form that does not ask for it, so that password managers know whose password this is. */
export function newPasswordField(label: Html, email?: string): Html {
  const hint = say('password.hint', { count: SHORTEST_PASSWORD })
  const focus = email !== undefined
  return html`${email && html`<input type="text" autocomplete="username" value="${email}" readonly hidden>`}
${field({ name: 'password', label, type: 'password', autocomplete: 'new-password', hint, focus })}`
}

/** `founding` is what was typed so far, where sign-up founds a tenant. */
function companyField(founding: Params | undefined): Content {
  return (
    founding &&
    field({
      name: 'company',
      label: say('signup.company'),
      autocomplete: 'organization',
      value: founding.company,
    })
  )
}

export function signupPage(view: LoginView, founding?: Params): Page {
  const app = view.appName ?? view.brand
  const rest = view.canMail
    ? button(say('button.send_link'))
    : html`${newPasswordField(say('field.password'))}${companyField(founding)}<button type="submit">${say('signup.create')}</button>`
  return {
    title: say('signup.title'),
    body: html`<p>${view.canMail ? say('signup.lead_by_email', { app }) : say('signup.lead', { app })}</p>
${problem(view.problem)}${loginForm(view, 'signup', [emailField(view), rest])}
<p class="aside">${say('signup.have_account')} <a href="${onward(view.path)}">${say('button.log_in')}</a></p>`,
  }
}

export function forgotPage(view: LoginView): Page {
  const fields = [emailField(view), button(say('button.send_link'))]
  return {
    title: say('reset.title'),
    body: html`<p>${say('reset.lead')}</p>
${problem(view.problem)}${loginForm(view, 'forgot', fields)}
<p class="aside"><a href="${onward(view.path)}">${say('reset.back')}</a></p>`,
  }
}

export function checkMailPage({ path }: LoginView, sentence: Html): Page {
  return {
    title: say('page.check_email'),
    assets: [HAND_BACK_SCRIPT],
    body: html`<p>${sentence}</p>
<p>${say('password.keep_tab_open')}</p>
<a class="button secondary" href="${onward(path)}" data-waiting>${say('button.continue')}</a>`,
  }
}

interface LinkView {
  action: string
  csrf: string
  token: string
  email: string
  problem?: Html | undefined
}

export function choosePasswordPage(
  words: { title: Html; lead(email: string): Html },
  view: LinkView,
  founding?: Params,
): Page {
  const fields = html`<input type="hidden" name="token" value="${view.token}">
${newPasswordField(say('field.new_password'), view.email)}${companyField(founding)}<button type="submit">${say('password.save')}</button>`
  return {
    title: words.title,
    body: html`<p>${words.lead(view.email)}</p>
${problem(view.problem)}${form(view.action, view.csrf, fields)}`,
  }
}

/** Apps keep a login's state in the tab that began it, so that tab is where it should end. */
export function handBackPage(title: Html, loginPath: string): Page {
  return {
    title,
    assets: [HAND_BACK_SCRIPT],
    body: html`<p role="status" data-taken="${say('password.taken_over')}">${say('password.back_to_tab')}</p>
<a class="button" href="${loginPath}" data-ready>${say('button.continue')}</a>`,
  }
}

export function logInElsewherePage(title: Html, accountPath: string): Page {
  return {
    title,
    body: html`<p>${say('password.log_in_at_app')}</p>
${linkButton(accountPath, say('button.go_to_account'), 'secondary')}`,
  }
}

export function deadLinkPage(message: Html): Page {
  return {
    title: say('dead_link.title'),
    body: html`${problem(message)}<p>${say('dead_link.lead')}</p>`,
  }
}
