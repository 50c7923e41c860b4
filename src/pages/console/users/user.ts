import { providerName } from '../../../accounts/events.ts'
import { readWaitingName } from '../../../accounts/transfer/company-links.ts'
import { isMultiFactor } from '../../../tokens/claims.ts'
import { isTrusted } from '../../../trust/devices.ts'
import type { User } from '../../../users/user-store.ts'
import { button } from '../../forms.ts'
import { type Content, html } from '../../html.ts'
import { browserName, moment, placeName } from '../../names.ts'
import type { Desk } from '../desk.ts'
import { entryActions, entryTable } from '../entries.ts'
import { metadataSection } from '../metadata.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Screen } from '../screen.ts'
import { badge, facts, fieldRow, roleNames, table } from '../widgets.ts'
import { userActions } from './actions.ts'
import { statusOf } from './list.ts'
import { roleForm, saveRoles } from './roles.ts'

async function membershipTable({ memberships }: ConsoleParts, user: User, { link }: Desk): Promise<Content> {
  const all = (await memberships.ofUser(user.id)).filter(({ tenant_id }) => tenant_id)
  const rows = all.map(({ tenant_id, name, role, is_default, blocked }) => [
    html`<a href="${link('/tenants/view', { id: tenant_id })}">${name}</a> ${is_default && badge('default')} ${blocked && badge('blocked', 'bad')}`,
    roleNames(role),
    html`<a href="${link('/preview', { user: user.email, tenant: tenant_id })}">Preview a token</a>`,
  ])
  return rows.length > 0 && html`<h2>Memberships</h2>${table(['Tenant', 'Roles', 'Token'], rows, '')}`
}

async function linkedLogins(
  { config, identities }: ConsoleParts,
  user: User,
  { action }: Desk,
): Promise<Content> {
  const rows = (await identities.list(user.id)).map(
    ({ connection, subject, label, suspended, created_at }) => {
      const waiting = readWaitingName(connection)
      const state = waiting ? badge('awaits its connection') : badge('active', 'good')
      return [
        waiting?.connection ?? providerName(config, connection),
        label ?? subject,
        moment(created_at),
        suspended ? badge('suspended', 'bad') : state,
        action('unlink', button('Unlink', 'danger'), { connection, subject }),
      ]
    },
  )
  return html`<h2>Linked logins</h2>${table(['Provider', 'Account', 'Linked', 'Status', 'Action'], rows, 'None.')}`
}

async function accessTables(
  { sessions, devices, clock }: ConsoleParts,
  user: User,
  { action }: Desk,
): Promise<Content> {
  const known = await devices.list(user.id)
  const sessionRows = (await sessions.list('user_id', user.id)).map((session) => [
    browserName(known.find(({ id }) => id === session.device_id)),
    moment(session.authenticated_at),
    placeName(session.context),
    isMultiFactor(session.amr) ? badge('passed', 'good') : badge('no'),
    action('revoke_session', button('Revoke session', 'danger'), { sid: session.id }),
  ])
  const deviceRows = known.map((device) => [
    browserName(device),
    moment(device.last_login_at),
    isTrusted(device, clock.now()) ? badge('trusted', 'good') : badge('no'),
    action('revoke_device', button('Revoke device', 'danger'), { device_id: device.id }),
  ])
  return html`<h2>Sessions</h2>${table(['Browser', 'Logged in', 'IP address', 'MFA', 'Action'], sessionRows, 'None.')}
<h2>Devices</h2>${table(['Browser', 'Last login', 'Trusted', 'Action'], deviceRows, 'None.')}`
}

export function userScreen(parts: ConsoleParts): Screen {
  const { accounts, factors, audit, config, mailer } = parts
  return {
    route: '/users/view',
    actions: { ...entryActions(parts), ...userActions(parts), role: (desk) => saveRoles(parts, desk) },
    async view(desk) {
      const { action, link, mayWrite } = desk
      const user = await accounts.get(desk.query.id ?? '')
      const ofTenants = (await factors.ofTenants.tenantsOf(user.id)).map((id) => `totp at ${id}`)
      const known: Record<string, Content> = {
        Status: statusOf(user),
        Name: user.name,
        'Given name': user.given_name,
        'Family name': user.family_name,
        Nickname: user.nickname,
        Locale: user.locale,
        Roles: roleNames(user.role),
        Tenant: user.tenant_id,
        Department: user.department,
        'Second factors': [...(await factors.kindsOf(user.id)), ...ofTenants].join(', ') || 'none',
        Created: moment(user.created_at),
        ID: html`<code>${user.id}</code>`,
      }
      const activity = await audit.list({ sub: user.id }, 10)
      return {
        title: user.email,
        body: html`${facts(known)}
${fieldRow(
  mayWrite && html`<a class="button secondary" href="${link('/users/edit', { id: user.id })}">Edit</a>`,
  action(
    'reset_link',
    button(mailer ? 'Send password reset link' : 'Create password reset link', 'secondary'),
  ),
  action('password', button('Set password', 'secondary')),
)}
${fieldRow(
  action('revoke', button('Revoke all access', 'danger')),
  user.blocked
    ? action('unblock', button('Unblock', 'secondary'))
    : action('block', button('Block', 'danger')),
  action('reset_factors', button('Reset factors', 'danger')),
  action('delete', button('Delete user', 'danger')),
)}
${roleForm(config, user, desk)}
${await membershipTable(parts, user, desk)}
${metadataSection(user, desk)}
${await linkedLogins(parts, user, desk)}
${await accessTables(parts, user, desk)}
<h2>Recent activity</h2>${await entryTable(parts, desk, activity, 'None.')}
<p><a href="${link('/audit', { sub: user.id })}">All activity</a> · <a href="${link('/preview', { user: user.email })}">Preview a token</a></p>`,
      }
    },
  }
}
