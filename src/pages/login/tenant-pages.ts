import { isFor } from '../../accounts/tenants/invitations.ts'
import { rolesIn } from '../../config/roles.ts'
import type { StepNamed } from '../../login/steps.ts'
import { button, problem } from '../forms.ts'
import { html, onward, say } from '../html.ts'
import type { Page } from '../layout.ts'
import { tenantName } from '../names.ts'
import { newPasswordField } from '../self-service/views.ts'
import { type Invited, invitedBy, type LoginView, loginForm, quietForm } from './views.ts'

export function chooseTenantPage(view: LoginView, { user, choices }: StepNamed<'tenant'>): Page {
  const buttons = choices.map(
    (choice) =>
      html`<button type="submit" class="secondary choice" name="organization" value="${choice.tenant_id}">${tenantName(choice)} <small>${rolesIn(choice.role).join(', ')}</small></button>`,
  )
  return {
    title: say('tenant.choose'),
    body: html`<p>${say('tenant.choose_lead', { app: view.appName ?? view.brand, email: user.email })}</p>
${problem(view.problem)}${loginForm(view, 'tenant', html`<div class="actions">${buttons}</div>`)}
<div class="others">${quietForm(view, 'restart', say('login.other_account'))}</div>`,
  }
}

export function invitationPage(
  view: LoginView,
  { user, invitation }: StepNamed<'invitation'>,
  invited: Invited,
): Page {
  const answer = isFor(invitation, user.email)
    ? html`<p>${say('invitation.join_as', { email: user.email })}</p>
${loginForm(view, 'accept', button(say('invitation.join')))}`
    : html`<p>${say('invitation.other_account', { invited: invitation.email, email: user.email })}</p>
${loginForm(view, 'restart', button(say('login.other_account')))}`
  return {
    title: say('invitation.title', { company: invited.company }),
    body: html`${invitedBy(invited)}${problem(view.problem)}${answer}`,
  }
}

export function invitedSignupPage(view: LoginView, invited: Invited): Page {
  const fields = [newPasswordField(say('field.password'), invited.email), button(say('signup.create'))]
  return {
    title: say('invitation.signup_title', { company: invited.company }),
    body: html`${invitedBy(invited)}<p>${say('invitation.choose_password', { email: invited.email })}</p>
${problem(view.problem)}${loginForm(view, 'invited', fields)}
<p class="aside">${say('invitation.have_account')} <a href="${onward(view.path)}">${say('button.log_in')}</a></p>`,
  }
}
