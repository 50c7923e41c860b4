import { z } from 'zod'
import { connectionIssuer } from '../../../config/connection-settings.ts'
import { label } from '../../../config/values.ts'
import { button } from '../../forms.ts'
import { type Content, html } from '../../html.ts'
import { moment } from '../../names.ts'
import { Confirmation } from '../confirmation.ts'
import { type Desk, Elsewhere } from '../desk.ts'
import { checked } from '../fields.ts'
import { metadataSection, replaceMetadata } from '../metadata.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Actions, Screen } from '../screen.ts'
import { badge, facts, fieldRow, input, table } from '../widgets.ts'
import { tenantStatus } from './list.ts'
import { invitationSection, memberSection, teamActions } from './team.ts'

const named = z.object({ name: label(128) })

function tenantActions(parts: ConsoleParts): Actions {
  const { db, tenants, tenantAdmin } = parts
  const change =
    (done: string, changesOf: (form: Desk['form']) => { name?: string; blocked?: boolean }) =>
    async ({ query, form, cause }: Desk): Promise<Content> => {
      await tenantAdmin.update(query.id ?? '', changesOf(form), cause.by)
      return done
    }
  return {
    ...teamActions(parts),
    async block(desk): Promise<Confirmation> {
      const { name } = await tenants.get(desk.query.id ?? '')
      const effects = [
        'The access tokens of its members and its services are revoked.',
        'Nobody gets a token for it until you unblock it. Its members and settings are kept.',
      ]
      const block = change('The tenant is blocked, and its tokens are revoked.', () => ({ blocked: true }))
      return new Confirmation({ title: `Block the tenant ${name}?`, effects, button: 'Block tenant' }, () =>
        block(desk),
      )
    },
    unblock: change('Its members can log in again.', () => ({ blocked: false })),
    rename: change('The name is saved.', (form) => checked(named, form)),
    metadata: ({ query, form, cause }) =>
      db.transaction(async () => {
        const { id, metadata } = await tenants.lock(query.id ?? '', 'whole')
        await tenantAdmin.update(id, { metadata: replaceMetadata(metadata, form) }, cause.by)
        return 'The metadata is saved.'
      }),
    async delete({ query, cause }): Promise<Confirmation> {
      const { id, name } = await tenants.get(query.id ?? '')
      const effects = [
        'Its memberships, invitations and connections are deleted, and its tokens are revoked.',
        'Its members stay users, and keep their other memberships.',
        'This cannot be undone. To keep its data, block it instead.',
      ]
      const question = { title: `Delete the tenant ${name}?`, effects, typed: id, button: 'Delete tenant' }
      return new Confirmation(question, async () => {
        await tenantAdmin.delete(id, cause.by)
        return new Elsewhere('/tenants', {}, `${name} is deleted.`)
      })
    },
  }
}

async function connectionSection(
  { tenantConnections }: ConsoleParts,
  id: string,
  { link, mayWrite }: Desk,
): Promise<Content> {
  const rows = (await tenantConnections.ofTenant(id)).map((one) => [
    html`<a href="${link('/tenants/connection', { id, name: one.name })}">${one.name}</a> ${one.required && badge('required')}`,
    connectionIssuer(one) ?? one.url ?? one.type,
    one.domains.join(', '),
  ])
  return html`<h2>Connections</h2>${table(['Name', 'Provider', 'Domains'], rows, 'None.')}
${mayWrite && html`<p><a href="${link('/tenants/connection', { id })}">Add a connection</a></p>`}`
}

export function tenantScreen(parts: ConsoleParts): Screen {
  return {
    route: '/tenants/view',
    actions: tenantActions(parts),
    async view(desk) {
      const { action } = desk
      const tenant = await parts.tenants.get(desk.query.id ?? '')
      const { id, name, blocked } = tenant
      return {
        title: name,
        body: [
          facts({
            Status: tenantStatus(tenant),
            Created: moment(tenant.created_at),
            ID: html`<code>${id}</code>`,
          }),
          fieldRow(
            blocked
              ? action('unblock', button('Unblock', 'secondary'))
              : action('block', button('Block', 'danger')),
            action('delete', button('Delete tenant', 'danger')),
          ),
          action('rename', fieldRow(input('name', 'Name', name), button('Save name', 'secondary'))),
          await memberSection(parts, id, desk),
          await invitationSection(parts, id, desk),
          await connectionSection(parts, id, desk),
          metadataSection(tenant, desk),
        ],
      }
    },
  }
}
