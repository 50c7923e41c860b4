import type { Client } from '../../clients/client-registry.ts'
import type { Site } from '../../config/site.ts'
import { button, form, success } from '../forms.ts'
import { type Html, html, onward, say } from '../html.ts'
import type { Page } from '../layout.ts'
import { clientName } from '../names.ts'
import type { Admitted } from '../session-gate.ts'
import type { Row, Section } from './sections.ts'

const DONE = {
  name_saved: say('name.saved'),
  link_sent: say('email.link_sent'),
  email_confirmed: say('email.confirmed'),
  unlinked: say('connection.unlinked'),
  link_confirmed: say('connection.confirmed'),
  factor_added: say('mfa.added'),
  factor_removed: say('mfa.removed'),
  codes_replaced: say('recovery.renewed'),
  session_ended: say('session.ended'),
  device_removed: say('trusted.removed'),
  consent_withdrawn: say('apps.revoked'),
} as const

export type Done = keyof typeof DONE

function rowOf(site: Site, { name, badge, facts, actions }: Row): Html {
  const links = (actions || []).map(
    ([text, route]) =>
      html`<a class="button secondary" href="${onward(site.path(`/account/${route}`))}" aria-label="${say('button.for_item', { action: text, item: name })}">${text}</a>`,
  )
  return html`<li><div><strong>${name}</strong>${badge && html` <span class="badge">${badge}</span>`}
<p class="facts">${facts.filter(Boolean).map((fact) => html`<span>${fact}</span> `)}</p></div>
${links.length > 0 && html`<div class="row-actions">${links}</div>`}</li>\n`
}

function sectionOf(site: Site, { title, rows, empty }: Section): Html {
  const list = html`<ul class="rows">${rows.map((row) => rowOf(site, row))}</ul>`
  return html`<section><h2>${title}</h2>${rows.length > 0 ? list : html`<p class="empty">${empty}</p>`}</section>\n`
}

export function overviewPage(
  site: Site,
  { user, csrf }: Admitted,
  sections: Section[],
  cameFrom: Client | undefined,
  done: string = '',
): Page {
  const logOut = form(site.path('/account/logout'), csrf, button(say('button.log_out'), 'secondary'))
  return {
    title: say('account.title'),
    navigation:
      cameFrom &&
      html`<nav class="way-back"><a href="${cameFrom.redirectOrigins[0]}">${say('account.back_to_app', { app: clientName(cameFrom) })}</a></nav>`,
    width: 'wide',
    assets: ['account.css'],
    body: html`<div class="who"><p>${say('account.logged_in_as', { name: user.name ?? user.email })}</p>${logOut}</div>
${Object.hasOwn(DONE, done) && success(DONE[done as Done])}
${sections.map((section) => sectionOf(site, section))}`,
  }
}
