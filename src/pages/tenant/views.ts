import { mayGive } from '../../accounts/tenants/roles.ts'
import { mayChange } from '../../accounts/tenants/team.ts'
import { type HeldRoles, managedBy, rolesIn } from '../../config/roles.ts'
import type { Config } from '../../config/schema.ts'
import type { Params } from '../../http/params.ts'
import type { Invitation } from '../../tenants/invitation-store.ts'
import type { Belonging, Member } from '../../tenants/membership-store.ts'
import type { User } from '../../users/user-store.ts'
import { button, field, form, problem, success } from '../forms.ts'
import { type Content, type Html, html, say } from '../html.ts'
import type { Page } from '../layout.ts'
import { moment, tenantName } from '../names.ts'
import { ROLE_FIELD, tickedRoles } from '../role-fields.ts'

export interface TeamView {
  config: Config
  company: string
  /** With the roles that they hold there. */
  user: User
  csrf: string
  /** The address of this tenant's page, with more of a query. */
  link(params?: Params): string
  /** What was just refused. */
  form: Params
  problem?: Html | undefined
  notice?: Content
}

export interface Listing {
  others: Belonging[]
  members: Member[]
  invitations: Invitation[]
  search: string | undefined
  /** The queries of the next pages. */
  moreMembers: Params | undefined
  moreInvitations: Params | undefined
}

const ASSETS = ['account.css', 'tenant.css']

function act(view: TeamView, name: string, content: Content, query: Params = {}): Html {
  return form(view.link(query), view.csrf, html`<input type="hidden" name="do" value="${name}">${content}`)
}

function roleBoxes({ config, user }: TeamView, ticked: string[]): Html {
  // Held ones first, since a form keeps its order and the first is the `role` claim.
  const managed = managedBy(config.roles, user.role)
  const boxes = [...new Set([...ticked.filter((role) => managed.includes(role)), ...managed])].map(
    (role) =>
      html`<label class="check"><input type="checkbox" name="${ROLE_FIELD}${role}" value="yes"${ticked.includes(role) && html` checked`}> ${role}</label>`,
  )
  return html`<fieldset><legend>${say('team.roles')}</legend><div class="boxes">${boxes}</div></fieldset>`
}

const roleNames = (held: HeldRoles): string => rolesIn(held).join(', ')

function row(name: string, badge: Html | false, facts: Content[], action: Content): Html {
  return html`<li><div><strong>${name}</strong>${badge && html` <span class="badge">${badge}</span>`}
<p class="facts">${facts.map((fact) => fact && html`<span>${fact}</span> `)}</p></div>
${action && html`<div class="row-actions">${action}</div>`}</li>\n`
}

function memberRow(view: TeamView, member: Member): Html {
  const { user_id, email, name, role, blocked } = member
  const change =
    mayChange(view.config, view.user.role, member) &&
    html`<a class="button secondary" href="${view.link({ member: user_id })}" aria-label="${say('button.for_item', { action: say('button.change'), item: email })}">${say('button.change')}</a>`
  const badge = user_id === view.user.id ? say('team.you') : blocked && say('team.blocked')
  return row(name ?? email, badge, [name && email, roleNames(role)], change)
}

function invitationRow(view: TeamView, { id, email, role, expires_at }: Invitation): Html {
  const withdraw = html`<button type="submit" class="secondary" name="invitation" value="${id}" aria-label="${say('button.for_item', { action: say('team.withdraw'), item: email })}">${say('team.withdraw')}</button>`
  const action = mayGive(view.config, view.user.role, role) && act(view, 'withdraw', withdraw)
  return row(
    email,
    say('team.pending'),
    [roleNames(role), say('team.until', { time: moment(expires_at) })],
    action,
  )
}

function managerSections(view: TeamView, listing: Listing): Html {
  const { members, invitations, search, moreMembers, moreInvitations } = listing
  const refused = view.form.do === 'invite' ? view.form : {}
  const address = field({
    name: 'email',
    label: say('field.email'),
    type: 'email',
    autocomplete: 'off',
    value: refused.email,
  })
  const more = (query: Params | undefined, text: Html): Content =>
    query && html`<p class="more"><a href="${view.link(query)}">${text}</a></p>`
  const kept = [...new URL(view.link(), 'http://localhost').searchParams].map(
    ([name, value]) => html`<input type="hidden" name="${name}" value="${value}">`,
  )
  const finder = html`<form class="finder" action="${view.link()}">${kept}<input name="search" value="${search}" aria-label="${say('team.search_hint')}" placeholder="${say('team.search_hint')}">${button(say('team.search'), 'secondary')}</form>`
  return html`<section><h2>${say('team.invite_title')}</h2>${act(view, 'invite', [address, roleBoxes(view, tickedRoles(refused)), button(say('team.invite'))])}</section>
${invitations.length > 0 && html`<section><h2>${say('team.invitations')}</h2><ul class="rows">${invitations.map((one) => invitationRow(view, one))}</ul>${more(moreInvitations, say('team.more_invitations'))}</section>`}
<section><h2>${say('team.members')}</h2>${(search || moreMembers) && finder}
${members.length > 0 ? html`<ul class="rows">${members.map((one) => memberRow(view, one))}</ul>` : html`<p class="empty">${say('team.no_match')}</p>`}
${more(moreMembers, say('team.more_members'))}</section>`
}

export function teamPage(view: TeamView, listing: Listing): Page {
  const { config, user, company } = view
  const others = listing.others.map(
    (other) => html` <a href="${view.link({ organization: other.tenant_id })}">${tenantName(other)}</a>`,
  )
  return {
    title: company,
    width: 'wide',
    assets: ASSETS,
    body: html`<div class="who"><p>${say('team.logged_in_as', { name: user.name ?? user.email, roles: roleNames(user.role) })}</p>
<div class="row-actions"><a class="button secondary" href="${view.link({ leave: 'yes' })}">${say('team.leave')}</a></div></div>
${others.length > 0 && html`<p class="switch">${say('team.others')}${others}</p>`}
${view.notice && success(view.notice)}${problem(view.problem)}
${managedBy(config.roles, user.role).length > 0 ? managerSections(view, listing) : html`<p class="more">${say('team.not_manager')}</p>`}`,
  }
}

export function memberPage(view: TeamView, { user_id, email, name, role }: Member): Page {
  const here = { member: user_id }
  const seen = html`<input type="hidden" name="seen_roles" value="${role}">`
  return {
    title: name ?? email,
    assets: ASSETS,
    body: html`<p>${say('team.member_lead', { email, company: view.company })}</p>
${problem(view.problem)}${act(view, 'roles', [seen, roleBoxes(view, rolesIn(role)), button(say('team.save_roles'))], here)}
<section><h2>${say('team.remove_title')}</h2><p>${say('team.remove_lead', { company: view.company })}</p>
${act(view, 'remove', button(say('button.remove'), 'danger'), here)}</section>
<p class="aside"><a href="${view.link()}">${say('team.back')}</a></p>`,
  }
}

export function leavePage(view: TeamView): Page {
  return {
    title: say('team.leave_title', { company: view.company }),
    assets: ASSETS,
    body: html`<p>${say('team.leave_lead')}</p>
${problem(view.problem)}${act(view, 'leave', button(say('team.leave'), 'danger'), { leave: 'yes' })}
<p class="aside"><a href="${view.link()}">${say('team.back')}</a></p>`,
  }
}

export function leftPage(company: string): Page {
  return { title: say('team.left', { company }), body: html`<p>${say('page.may_close')}</p>` }
}
