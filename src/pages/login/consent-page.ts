import type { Client } from '../../clients/client-registry.ts'
import { isLoopback } from '../../config/values.ts'
import type { StepNamed } from '../../login/steps.ts'
import { problem } from '../forms.ts'
import { type Content, html, say } from '../html.ts'
import type { Page } from '../layout.ts'
import { destinationName } from '../names.ts'
import { deniedRows, scopeRows } from '../scope-rows.ts'
import { type LoginView, question } from './views.ts'

/** All that can be known of an app that registered itself. Any program can listen on a loopback address. */
function credentialsOf({ registration }: Client, redirectUri: string | undefined): Content {
  if (!registration || redirectUri === undefined) return undefined
  const isLocal = isLoopback(new URL(redirectUri))
  return html`<p class="caution">${say('consent.unverified')}
${isLocal && [say('consent.any_program'), ' ']}${say('consent.only_if_yours')}</p>
<dl class="pair"><dt>${say('consent.vouched_for_by')}</dt><dd>${registration.host ?? say('consent.nobody')}</dd>
<dt>${say('consent.answer_goes_to')}</dt><dd>${destinationName(redirectUri)}</dd></dl>`
}

export function consentPage(
  view: LoginView,
  { client, user, scopes, audience, company }: StepNamed<'consent'>,
  redirectUri: string | undefined,
): Page {
  return {
    title: say('consent.title', { app: client.name ?? client.id }),
    body: html`<p>${company ? say('consent.lead_company', { email: user.email, company }) : say('consent.lead', { email: user.email })}</p>
${problem(view.problem)}${credentialsOf(client, redirectUri)}
<ul class="rows">${scopeRows(scopes, audience)}${deniedRows(client, audience)}</ul>
${question(view, 'consent', ['allow', say('button.allow')], ['deny', say('button.deny')])}`,
  }
}
