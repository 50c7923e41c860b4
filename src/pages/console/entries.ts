import type { AuditEntry } from '../../audit/audit-store.ts'
import { label } from '../../config/values.ts'
import type { Params } from '../../http/params.ts'
import { Refusal } from '../../runtime/refusal.ts'
import { button } from '../forms.ts'
import { type Content, type Html, html } from '../html.ts'
import { moment } from '../names.ts'
import type { Desk, Screen } from './frame.ts'
import type { ConsoleParts } from './parts.ts'
import { table } from './widgets.ts'

/** A screen that shows `entryTable` needs these among its actions. */
export function entryActions({ revoker }: ConsoleParts): NonNullable<Screen['actions']> {
  return {
    async revoke_token({ form, cause }): Promise<Content> {
      const jti = label(256).safeParse(form.jti).data
      if (!jti) throw new Refusal('invalid', "That is not a token's id.")
      await revoker.token(jti, cause)
      return 'The token is revoked.'
    },
  }
}

export async function entryTable(
  { users }: ConsoleParts,
  desk: Desk,
  entries: AuditEntry[],
  whenEmpty: string,
): Promise<Html> {
  const emails = await users.emailsOf(entries.flatMap(({ sub }) => sub ?? []))
  const filter = (query: Params, text: string): Html =>
    html`<a href="${desk.link('/audit', query)}">${text}</a>`
  const rows = entries.map(({ id, time, type, sub, client_id, jti, details }) => {
    const email = emails.get(sub ?? '')
    const { summary } = details as { summary?: string }
    const revoke = jti && desk.action('revoke_token', button('Revoke this token', 'danger'), { jti })
    return [
      moment(time, { seconds: true }),
      html`<details><summary>${summary ?? type}</summary><pre>${JSON.stringify({ id, type, jti: jti ?? undefined, ...details }, null, 2)}</pre>${revoke}</details>`,
      sub &&
        (email
          ? html`<a href="${desk.link('/users/view', { id: sub })}">${email}</a>`
          : filter({ sub }, sub)),
      client_id && filter({ client_id }, client_id),
    ]
  })
  return table(['Time', 'Event', 'Subject', 'Client'], rows, whenEmpty)
}
