import { html } from '../../html.ts'
import { moment } from '../../names.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Screen } from '../screen.ts'
import { badge, nextPage, PAGE_SIZE, table } from '../widgets.ts'
import { blockButton, clientActions } from './actions.ts'

export function registrationsScreen(parts: ConsoleParts): Screen {
  return {
    route: '/clients/registered',
    actions: clientActions(parts),
    async view(desk) {
      const { query, link } = desk
      const found = await parts.registrations.list(query.after ?? '', PAGE_SIZE + 1)
      const rows = found
        .slice(0, PAGE_SIZE)
        .map(({ id, metadata, blocked, used_at }) => [
          html`<a href="${link('/clients/view', { id })}">${id}</a> ${blocked && badge('blocked', 'bad')}<br><small>${metadata.client_name}</small>`,
          metadata.redirect_uris.map((uri) => html`<div>${uri}</div>`),
          used_at ? moment(used_at) : 'Never',
          blockButton(desk, { id, blocked }),
        ])
      return {
        title: 'Self-registered clients',
        body: html`<p>These use dynamic client registration or a client ID metadata document. Each chose its own name, which nobody has verified.</p>
${table(['Client', 'Redirect URIs', 'Last used', 'Action'], rows, 'No client has registered itself.')}
${nextPage(found, ({ id }) => link('/clients/registered', { after: id }))}`,
      }
    },
  }
}
