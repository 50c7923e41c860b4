import { html } from '../../html.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Screen } from '../screen.ts'
import { badge, table } from '../widgets.ts'
import { clientActions, revokeButton } from './actions.ts'

export const SOURCES = { file: 'Configuration file', api: 'Admin API' } as const

export function clientsScreen(parts: ConsoleParts): Screen {
  return {
    route: '/clients',
    actions: clientActions(parts),
    view(desk) {
      const { link } = desk
      const rows = parts.clients
        .all()
        .sort((a, b) => a.id.localeCompare(b.id))
        .map(({ id, name, type, consent, apis, serves, source }) => [
          html`<a href="${link('/clients/view', { id })}">${id}</a>${name && html`<br><small>${name}</small>`}`,
          html`${badge(type)} ${consent && badge('third party')}`,
          [...Object.keys(apis), ...serves.map((audience) => `serves ${audience}`)].map(
            (api) => html`<div>${api}</div>`,
          ),
          SOURCES[source],
          revokeButton(desk, id),
        ])
      return {
        title: 'Clients',
        body: html`<p>Add and change clients in the configuration file, or with <code>npx fieldgate clients</code>.
<a href="${link('/clients/registered')}">Self-registered clients</a> have their own list.</p>
${table(['Client', 'Type', 'APIs', 'Defined in', 'Action'], rows, 'There are no clients.')}`,
      }
    },
  }
}
