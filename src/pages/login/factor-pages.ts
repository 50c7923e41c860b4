import type { StepNamed } from '../../login/steps.ts'
import type { FactorKind } from '../../users/factors/factors.ts'
import type { AssertionOptions, RegistrationOptions } from '../../users/factors/passkeys.ts'
import { COPY_SCRIPT, passkeyButton, recoveryCodeList, totpField, totpSetup } from '../factor-views.ts'
import { button, field, problem, success } from '../forms.ts'
import { type Html, html, onward, say } from '../html.ts'
import type { Page } from '../layout.ts'
import { type LoginView, loginForm, quietForm } from './views.ts'

export type Way = FactorKind | 'recovery'

const TRUST_BOX = html`<label class="check"><input type="checkbox" name="trust" value="yes">${say('mfa.trust_device')}</label>`
const CONTINUE = button(say('button.continue'))

const OFFERS: Record<Way, Html> = {
  totp: say('mfa.use_totp'),
  passkey: say('passkey.use'),
  recovery: say('mfa.use_recovery_code'),
}

function otherWays(view: LoginView, ways: Way[]): Html {
  return html`<div class="others">${ways.map((way) => html`<a href="${onward(`${view.path}?use=${way}`)}">${OFFERS[way]}</a>`)}
${quietForm(view, 'restart', say('login.other_account'))}</div>`
}

/** `asked` is a kind of code, or the challenge for a passkey. */
export function secondFactorPage(
  view: LoginView,
  asked: 'totp' | 'recovery' | AssertionOptions,
  others: Way[],
): Page {
  const page = (lead: Html, action: string, content: Html[]): Page => ({
    title: say('mfa.title'),
    body: html`<p>${lead}</p>
${problem(view.problem)}${loginForm(view, action, content)}${otherWays(view, others)}
<p class="aside">${say('mfa.locked_out')}</p>`,
  })
  if (asked === 'totp') return page(say('mfa.lead_totp'), 'code', [totpField(true), TRUST_BOX, CONTINUE])
  if (asked === 'recovery') {
    const input = field({
      name: 'code',
      label: say('recovery.code'),
      autocomplete: 'one-time-code',
      focus: true,
    })
    return page(say('mfa.lead_recovery_code'), 'code?use=recovery', [input, TRUST_BOX, CONTINUE])
  }
  const usePasskey = passkeyButton(asked, say('mfa.confirm_passkey'), 'primary')
  return page(say('mfa.lead_passkey'), 'confirm-passkey?use=passkey', [TRUST_BOX, usePasskey])
}

export function emailCodePage(view: LoginView, { user, progress }: StepNamed<'email_code'>): Page {
  const input = field({
    name: 'code',
    label: say('email_code.code'),
    autocomplete: 'one-time-code',
    numeric: true,
    focus: true,
  })
  const resent = !view.problem && (progress.codesMailed ?? 0) > 1
  return {
    title: say('page.check_email'),
    body: html`<p>${say('email_code.lead', { email: user.email })}</p>
${resent && success(say('email_code.resent'))}
${problem(view.problem)}${loginForm(view, 'emailed-code', [input, CONTINUE])}
<div class="others">${quietForm(view, 'resend', say('email_code.resend'))}${quietForm(view, 'restart', say('login.other_account'))}</div>`,
  }
}

export function enrolTotpPage(
  view: LoginView,
  { user, progress }: StepNamed<'enrol'>,
  offerPasskey: boolean,
): Page {
  return {
    title: say('mfa.setup_title'),
    body: html`<p>${say('totp.scan')}</p>
${problem(view.problem)}${totpSetup(view.brand, user.email, progress.offeredTotpSecret ?? '')}
${loginForm(view, 'enrol', [totpField(false), TRUST_BOX, CONTINUE])}${otherWays(view, offerPasskey ? ['passkey'] : [])}`,
  }
}

export function enrolPasskeyPage(view: LoginView, options: RegistrationOptions): Page {
  const content = [TRUST_BOX, passkeyButton(options, say('passkey.create'), 'primary')]
  return {
    title: say('mfa.setup_title'),
    body: html`<p>${say('passkey.explained')}</p>
${problem(view.problem)}${loginForm(view, 'new-passkey?use=passkey', content)}${otherWays(view, ['totp'])}`,
  }
}

export function recoveryCodesPage(view: LoginView, { user, codes }: StepNamed<'recovery_codes'>): Page {
  return {
    title: say('recovery.title'),
    assets: [COPY_SCRIPT],
    body: [recoveryCodeList(view.brand, user.email, codes), loginForm(view, 'saved', CONTINUE)],
  }
}
