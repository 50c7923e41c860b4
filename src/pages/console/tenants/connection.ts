import { connectionIssuer } from '../../../config/connection-settings.ts'
import type { TenantConnectionSettings as Settings } from '../../../config/tenant-connection-settings.ts'
import { callbackOf } from '../../../login/connections.ts'
import { Refusal } from '../../../runtime/refusal.ts'
import type { TenantConnection } from '../../../tenants/connection-store.ts'
import { button } from '../../forms.ts'
import { type Content, html } from '../../html.ts'
import { Confirmation } from '../confirmation.ts'
import { type Desk, Elsewhere, type Outcome } from '../desk.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Screen } from '../screen.ts'
import { facts, fieldRow } from '../widgets.ts'
import { connectionFields, digestOf, readConnection, valuesOf } from './connection-form.ts'
import { memberRoles } from './team.ts'

/** What saving would end. It follows `ConnectionAdmin.update`. */
function effectsOf(before: Settings | undefined, after: Settings, othersRequired: boolean): string[] {
  const revoked = "The tenant's access tokens are revoked."
  if (after.required && !before?.required)
    return [
      'Members can enter this tenant only through a required connection, and no longer with a password or a passkey.',
      revoked,
    ]
  if (before?.trust_mfa && !after.trust_mfa)
    return ['Every session that began at this connection ends.', revoked]
  if (before?.required && !after.required && othersRequired)
    return ['Another connection stays required, so this one lets nobody into the tenant any more.', revoked]
  return []
}

/** For someone who may only read, and so has no form. */
function settingFacts(connection: TenantConnection): Record<string, Content> {
  const { label, client_id, domains, roles, required, trust_mfa } = connection
  return {
    ...{ Label: label, 'Client ID': client_id, Domains: domains.join(', '), Roles: roles.join(', ') },
    Groups: valuesOf(connection).groups?.replaceAll('\n', '; '),
    Required: required ? 'yes' : 'no',
    "Trust the provider's MFA": trust_mfa ? 'yes' : 'no',
  }
}

/** One connection, or without a `name` the form for a new one. */
export function connectionScreen(parts: ConsoleParts): Screen {
  const { config, site, db, tenants, tenantConnections, connectionAdmin } = parts
  async function unchanged({ query: { id = '', name = '' }, form }: Desk): Promise<TenantConnection> {
    const before = await connectionAdmin.get(id, name)
    if (form.seen === digestOf(before)) return before
    throw new Refusal(
      'conflict',
      'This connection has changed since you opened the page. Open it again, or save again to replace that.',
    )
  }
  function askIf(
    effects: string[],
    name: string,
    run: () => Promise<Outcome>,
  ): Promise<Outcome> | Confirmation {
    const question = { title: `Save the connection ${name}?`, effects, button: 'Save connection' }
    return effects.length > 0 ? new Confirmation(question, run) : run()
  }
  return {
    route: '/tenants/connection',
    actions: {
      async add({ query: { id = '' }, form, cause }): Promise<Outcome | Confirmation> {
        const settings = readConnection(form)
        return askIf(effectsOf(undefined, settings, false), settings.name, async () => {
          const { name } = await connectionAdmin.create(id, settings, cause.by)
          const notice = 'The connection is added. Register its redirect URI at the provider.'
          return new Elsewhere('/tenants/connection', { id, name }, notice)
        })
      },
      async save(desk): Promise<Outcome | Confirmation> {
        const before = await unchanged(desk)
        const { tenant_id: id, name } = before
        const othersRequired = (await tenantConnections.ofTenant(id)).some(
          (one) => one.required && one.name !== name,
        )
        return askIf(effectsOf(before, readConnection(desk.form, before), othersRequired), name, () =>
          db.transaction(async () => {
            await tenants.lock(id, 'whole')
            await connectionAdmin.update(
              id,
              name,
              readConnection(desk.form, await unchanged(desk)),
              desk.cause.by,
            )
            return 'The connection is saved.'
          }),
        )
      },
      async delete({ query, cause }): Promise<Confirmation> {
        const { tenant_id: id, name } = await connectionAdmin.get(query.id ?? '', query.name ?? '')
        const effects = [
          'Nobody can log in through it any more, and its links to users are deleted.',
          "Sessions that began at it end, and the tenant's access tokens are revoked.",
          'This cannot be undone.',
        ]
        const question = {
          title: `Delete the connection ${name}?`,
          effects,
          typed: name,
          button: 'Delete connection',
        }
        return new Confirmation(question, async () => {
          await connectionAdmin.delete(id, name, cause.by)
          return new Elsewhere('/tenants/view', { id }, `The connection ${name} is deleted.`)
        })
      },
    },
    async view({ query, form, link, action, mayWrite }) {
      const { id, name: company } = await tenants.get(query.id ?? '')
      const Tenant = html`<a href="${link('/tenants/view', { id })}">${company}</a>`
      if (query.name === undefined) {
        const fields = connectionFields(form, memberRoles(config), undefined)
        return {
          title: 'New connection',
          body: [facts({ Tenant }), action('add', [fields, fieldRow(button('Add connection'))])],
        }
      }
      const connection = await connectionAdmin.get(id, query.name)
      const { name, type, url } = connection
      // What was typed stays after a refusal.
      const fields = connectionFields(
        form.do === 'save' ? form : valuesOf(connection),
        memberRoles(config),
        connection,
      )
      return {
        title: name,
        body: [
          facts({
            Tenant,
            Type: type,
            Provider: connectionIssuer(connection) ?? url,
            ...(!mayWrite && settingFacts(connection)),
          }),
          html`<p>Redirect URI: <code>${callbackOf(site, name)}</code></p>`,
          action('save', [fields, fieldRow(button('Save connection'))], { seen: digestOf(connection) }),
          action('delete', button('Delete connection', 'danger')),
        ],
      }
    },
  }
}
