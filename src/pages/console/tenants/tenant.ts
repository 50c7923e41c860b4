import { z } from 'zod'
import { connectionIssuer } from '../../../config/connection-settings.ts'
import { label } from '../../../config/values.ts'
import { Refusal } from '../../../runtime/refusal.ts'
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
  async function setBlocked({ query, cause }: Desk, blocked: boolean): Promise<Content> {
    await tenantAdmin.update(query.id ?? '', { blocked }, cause.by)
    return blocked ? 'The tenant is blocked, and its tokens are revoked.' : 'Its members can log in again.'
  }
  return {
    ...teamActions(parts),
    async block(desk): Promise<Confirmation> {
      const { name } = await tenants.get(desk.query.id ?? '')
      const effects = [
        'The access tokens of its members and its services are revoked.',
        'Nobody gets a token for it until you unblock it. Its members and settings are kept.',
      ]
      return new Confirmation({ title: `Block the tenant ${name}?`, effects, button: 'Block tenant' }, () =>
        setBlocked(desk, true),
      )
    },
    unblock: (desk) => setBlocked(desk, false),
    rename: ({ query, form, cause }) =>
      db.transaction(async () => {
        const { id, name } = await tenants.lock(query.id ?? '', 'whole')
        if (form.seen !== name)
          throw new Refusal(
            'conflict',
            `Nothing was saved: the name has changed to "${name}" since you opened this page. Save again to replace that.`,
          )
        await tenantAdmin.update(id, checked(named, form), cause.by)
        return 'The name is saved.'
      }),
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
      const { action, form } = desk
      const tenant = await parts.tenants.get(desk.query.id ?? '')
      const { id, name, blocked } = tenant
      // What was typed stays after a refusal.
      const typed = form.do === 'rename' ? form.name : name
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
          action('rename', fieldRow(input('name', 'Name', typed), button('Save name', 'secondary')), {
            seen: name,
          }),
          await memberSection(parts, id, desk),
          await invitationSection(parts, id, desk),
          await connectionSection(parts, id, desk),
          metadataSection(tenant, desk),
        ],
      }
    },
  }
}
