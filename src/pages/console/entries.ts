import type { AuditEntry } from '../../audit/audit-store.ts'
import { type EventType, SYSTEM } from '../../audit/events.ts'
import { isRegisteredId } from '../../clients/registration/ids.ts'
import { button } from '../forms.ts'
import { type Content, type Html, html } from '../html.ts'
import { moment } from '../names.ts'
import type { Desk } from './desk.ts'
import type { ConsoleParts } from './parts.ts'
import { requireId, revokeToken } from './revocations.ts'
import type { Actions } from './screen.ts'
import { badge, table } from './widgets.ts'

/** A screen that shows `entryTable` needs these among its actions. */
export function entryActions(parts: ConsoleParts): Actions {
  return { revoke_token: (desk) => revokeToken(parts, desk, requireId(desk.form.jti)) }
}

const NOBODY = '(not authenticated)'
/** These name an account or a client that the caller did not prove to be. */
const UNPROVED: readonly EventType[] = ['login.failed', 'client.authentication_failed', 'rate_limit.hit']
const BY_CLIENT = /^(token\.(issued|refused)|\w+\.reused|graphql\.events_dropped)$/
const BY_SUBJECT = /^((login|mfa|device|device_code|consent|code|graphql)\.|user\.email_verified)/

/** A change names who made it. Otherwise the type of the event tells. */
function actorOf({ type, sub, client_id, details: { by } }: AuditEntry): string {
  if (typeof by === 'string') return by
  if (UNPROVED.includes(type)) return NOBODY
  if (BY_CLIENT.test(type)) return client_id ?? NOBODY
  return BY_SUBJECT.test(type) ? (sub ?? NOBODY) : SYSTEM
}

/** A guard reports the place in the token, which may be any JSON. */
function placeOf({ details: { by_context, context, claims } }: AuditEntry): Content {
  const { ip, country } = Object(by_context ?? context ?? Object(claims).context)
  return typeof ip === 'string' && `${ip}${typeof country === 'string' ? ` (${country})` : ''}`.slice(0, 60)
}

function eventOf({ id, type, jti, details }: AuditEntry, { action }: Desk): Html {
  const { summary, denied, would_deny } = details as { summary?: string; denied?: boolean; would_deny?: true }
  const outcome = denied ? badge('denied', 'bad') : would_deny && badge('would deny')
  const revoke = jti && action('revoke_token', button('Revoke this token', 'danger'), { jti })
  return html`<details><summary>${summary ?? type}${outcome && [' ', outcome]}</summary><pre>${JSON.stringify({ id, type, jti: jti ?? undefined, ...details }, null, 2)}</pre>${revoke}</details>`
}

export async function entryTable(
  { users, clients }: ConsoleParts,
  desk: Desk,
  entries: AuditEntry[],
  whenEmpty: string,
): Promise<Html> {
  const emails = await users.emailsOf(entries.flatMap((entry) => [actorOf(entry), entry.sub ?? '']))
  /** One that is gone links to its entries. */
  function named(id: string, column: 'sub' | 'client_id'): Content {
    if (id === SYSTEM || id === NOBODY)
      return html`<small>${id === SYSTEM ? 'System' : 'Not authenticated'}</small>`
    const email = column === 'sub' && emails.get(id)
    if (email) return html`<a href="${desk.link('/users/view', { id })}">${email}</a>`
    const isClient = clients.find(id) !== undefined
    const query = { [isRegisteredId(id) ? 'client_id' : column]: id }
    return html`<a href="${isClient ? desk.link('/clients/view', { id }) : desk.link('/audit', query)}">${id}</a>`
  }
  const rows = entries.map((entry) => {
    const { time, sub, client_id } = entry
    const actor = actorOf(entry)
    return [
      moment(time, { seconds: true }),
      eventOf(entry, desk),
      named(actor, actor === client_id ? 'client_id' : 'sub'),
      sub !== null && sub !== actor && named(sub, 'sub'),
      client_id !== null && client_id !== actor && named(client_id, 'client_id'),
      placeOf(entry),
    ]
  })
  return html`<div class="entries">${table(['Time', 'Event', 'Actor', 'Subject', 'Client', 'IP address'], rows, whenEmpty)}</div>`
}
