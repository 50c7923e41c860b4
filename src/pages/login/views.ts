import { clientName } from '../../clients/client-registry.ts'
import type { StepNamed } from '../../sessions/login-steps.ts'
import { recoveryCodeList, totpField, totpSetup } from '../factor-views.ts'
import { field, form, problem } from '../forms.ts'
import { html } from '../html.ts'
import type { Page } from '../layout.ts'

export interface LoginView {
  /** The login's own path. Each form posts below it. */
  path: string
  csrf: string
  brand: string
  appName: string | undefined
  email: string | undefined
  useRecoveryCode: boolean
  canSignUp: boolean
  canMail: boolean
  problem: string | undefined
}

const TRUST_BOX = html`<label class="check"><input type="checkbox" name="trust" value="yes">Trust this device for 30 days</label>`

const SCOPE_WORDS: ReadonlyMap<string, string> = new Map([
  ['openid', 'Know who you are'],
  ['profile', 'See your name and picture'],
  ['email', 'See your email address'],
  ['offline_access', 'Keep this access while you are away'],
])

export function identifyPage(view: LoginView): Page {
  const fields = [
    field({
      name: 'email',
      label: 'Email',
      type: 'email',
      autocomplete: 'username',
      value: view.email,
      focus: !view.email,
    }),
    field({
      name: 'password',
      label: 'Password',
      type: 'password',
      autocomplete: 'current-password',
      focus: Boolean(view.email),
    }),
    html`<button type="submit">Log in</button>`,
  ]
  return {
    title: 'Log in',
    body: html`<p>to continue to <strong>${view.appName ?? view.brand}</strong></p>
${problem(view.problem)}${form(`${view.path}/password`, view.csrf, fields)}
${view.canMail && html`<p class="aside"><a href="${view.path}/forgot">Forgot your password?</a></p>`}
${view.canSignUp && html`<p class="aside">No account yet? <a href="${view.path}/signup">Sign up</a></p>`}`,
  }
}

export function secondFactorPage(view: LoginView): Page {
  const { path, useRecoveryCode } = view
  const input = useRecoveryCode
    ? field({ name: 'code', label: 'Recovery code', autocomplete: 'one-time-code', focus: true })
    : totpField(true)
  const action = `${path}/code${useRecoveryCode ? '?use=recovery' : ''}`
  return {
    title: 'Confirm that it is you',
    body: html`<p>${useRecoveryCode ? 'Enter one of the recovery codes that you saved.' : 'Enter the code from your authenticator app.'}</p>
${problem(view.problem)}${form(action, view.csrf, [input, TRUST_BOX, html`<button type="submit">Continue</button>`])}
<p class="aside">${useRecoveryCode ? html`<a href="${path}">Use your authenticator app</a>` : html`<a href="${path}?use=recovery">Use a recovery code</a>`}</p>`,
  }
}

export function enrolPage(view: LoginView, { user, progress }: StepNamed<'enrol'>): Page {
  return {
    title: 'Set up a second factor',
    body: html`<p>Scan this with an authenticator app, then enter the code that it shows.</p>
${problem(view.problem)}${totpSetup(view.brand, user.email, progress.offeredTotpSecret ?? '')}
${form(`${view.path}/enrol`, view.csrf, [totpField(false), TRUST_BOX, html`<button type="submit">Continue</button>`])}`,
  }
}

export function recoveryCodesPage(view: LoginView, { codes }: StepNamed<'recovery_codes'>): Page {
  return {
    title: 'Save your recovery codes',
    body: [
      recoveryCodeList(codes),
      form(`${view.path}/saved`, view.csrf, html`<button type="submit">Continue</button>`),
    ],
  }
}

export function consentPage(view: LoginView, { client, user, scopes, audience }: StepNamed<'consent'>): Page {
  const rows = scopes.map(
    (scope) => html`<li>${SCOPE_WORDS.get(scope) ?? html`Use <code>${scope}</code> at ${audience}`}</li>`,
  )
  const buttons = html`<div class="actions"><button type="submit" name="answer" value="allow">Allow</button>
<button type="submit" class="secondary" name="answer" value="deny">Deny</button></div>`
  return {
    title: `Allow ${clientName(client)}?`,
    body: html`<p>This app asks for access to the account <strong>${user.email}</strong>.</p>
<ul class="rows">${rows}</ul>${form(`${view.path}/consent`, view.csrf, buttons)}`,
  }
}
