import { connectionIssuer } from '../../../config/connection-settings.ts'
import { callbackOf } from '../../../login/connections.ts'
import { Refusal } from '../../../runtime/refusal.ts'
import type { TenantConnection } from '../../../tenants/connection-store.ts'
import { button } from '../../forms.ts'
import { type Content, html } from '../../html.ts'
import { confirmation, requireConfirmation } from '../fields.ts'
import { type Desk, Elsewhere, type Screen } from '../frame.ts'
import type { ConsoleParts } from '../parts.ts'
import { facts, fieldRow } from '../widgets.ts'
import { connectionFields, digestOf, readConnection, valuesOf } from './connection-form.ts'
import { memberRoles } from './team.ts'

const CONSEQUENCES = "Its links to users are deleted, and its logins and the tenant's access tokens end."

/** For someone who may only read, and so has no form. */
function settingFacts(connection: TenantConnection): Record<string, Content> {
  const { label, client_id, domains, roles, required, trust_mfa } = connection
  return {
    ...{ Label: label, 'Client id': client_id, Domains: domains.join(', '), Roles: roles.join(', ') },
    Groups: valuesOf(connection).groups?.replaceAll('\n', '; '),
    Required: required ? 'yes' : 'no',
    'Its second factor counts': trust_mfa ? 'yes' : 'no',
  }
}

/** One connection, or without a `name` the form for a new one. */
export function connectionScreen({ config, site, db, tenants, connectionAdmin }: ConsoleParts): Screen {
  async function save({ query: { id = '', name = '' }, form, cause }: Desk): Promise<Content> {
    await tenants.lock(id, 'whole')
    const before = await connectionAdmin.get(id, name)
    if (form.seen !== digestOf(before))
      throw new Refusal(
        'conflict',
        'This connection has changed since you opened the page. Open it again, or save again to replace that.',
      )
    await connectionAdmin.update(id, name, readConnection(form, before), cause.by)
    return 'The connection is saved.'
  }
  return {
    route: '/tenants/connection',
    actions: {
      async add({ query: { id = '' }, form, cause }): Promise<Elsewhere> {
        const { name } = await connectionAdmin.create(id, readConnection(form), cause.by)
        const notice = 'The connection is added. Register its redirect address at the provider.'
        return new Elsewhere('/tenants/connection', { id, name }, notice)
      },
      async delete({ query, form, cause }): Promise<Elsewhere> {
        const { tenant_id: id, name } = await connectionAdmin.get(query.id ?? '', query.name ?? '')
        requireConfirmation(form, name)
        await connectionAdmin.delete(id, name, cause.by)
        return new Elsewhere('/tenants/view', { id }, `The connection ${name} is deleted.`)
      },
      save: (desk) => db.transaction(() => save(desk)),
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
          html`<p>Redirect address: <code>${callbackOf(site, name)}</code></p>`,
          action('save', [fields, fieldRow(button('Save connection'))], { seen: digestOf(connection) }),
          action('delete', confirmation(name, CONSEQUENCES, 'Delete the connection')),
        ],
      }
    },
  }
}
