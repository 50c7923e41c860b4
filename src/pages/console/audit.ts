import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { z } from 'zod'
import type { AuditFilter } from '../../audit/audit-store.ts'
import { EVENT_TYPES, type EventType } from '../../audit/events.ts'
import { toCsv } from '../../audit/export.ts'
import type { Params } from '../../http/params.ts'
import { DAY } from '../../runtime/clock.ts'
import { Refusal } from '../../runtime/refusal.ts'
import { button } from '../forms.ts'
import { type Content, html } from '../html.ts'
import { moment } from '../names.ts'
import { entryActions, entryTable } from './entries.ts'
import type { Desk, Screen } from './frame.ts'
import type { ConsoleParts } from './parts.ts'
import { badge, fieldRow, filterForm, input, select } from './widgets.ts'

const PAGE_SIZE = 50
const TYPES = Object.keys(EVENT_TYPES) as EventType[]

const text = z.string().trim().optional()
const day = z.iso
  .date()
  .regex(/^[1-8]/)
  .optional()
const filterQuery = z.object({
  type: z.enum(TYPES).optional(),
  sub: text,
  client_id: text,
  jti: text,
  from: day,
  to: day,
  before: z.coerce.number().int().optional(),
})

async function readFilter({ users }: ConsoleParts, query: Params): Promise<AuditFilter> {
  const parsed = filterQuery.safeParse(query)
  if (!parsed.success)
    throw new Refusal('invalid', `The filter ${String(parsed.error.issues[0]?.path[0])} is not valid.`)
  const { from, to, sub, ...rest } = parsed.data
  return {
    ...rest,
    sub: (sub && (await users.byEmail(sub))?.id) || sub,
    since: from === undefined ? undefined : new Date(from),
    until: to === undefined ? undefined : new Date(Date.parse(to) + DAY),
  }
}

async function verificationState({ audit }: ConsoleParts): Promise<Content> {
  const last = await audit.integrity.lastVerification()
  if (!last) return html`<span>${badge('not verified yet')}</span>`
  const finding = last.ok ? `${last.entries.toLocaleString('en')} entries` : last.faults[0]?.message
  return html`<span>${last.ok ? badge('verified', 'good') : badge('tampered with', 'bad')} ${finding}, as of ${moment(last.time)}</span>`
}

export function auditScreen(parts: ConsoleParts): Screen {
  const { audit } = parts
  return {
    route: '/audit',
    actions: {
      ...entryActions(parts),
      async verify(): Promise<Content> {
        if (!(await audit.integrity.verify()).ok)
          throw new Refusal('conflict', 'The log has been tampered with.')
        return 'The log verifies.'
      },
    },
    async view(desk) {
      const { query, link, action } = desk
      const entries = await audit.list(await readFilter(parts, query), PAGE_SIZE + 1)
      const before = entries.length > PAGE_SIZE ? String(entries[PAGE_SIZE - 1]?.id) : undefined
      return {
        title: 'Audit log',
        body: [
          fieldRow(await verificationState(parts), action('verify', button('Verify now', 'secondary'))),
          filterForm(
            link('/audit'),
            select('type', 'Event', ['', ...TYPES], query.type),
            input('sub', 'User (email or id)', query.sub),
            input('client_id', 'Client', query.client_id),
            input('jti', 'Token (jti)', query.jti),
            input('from', 'From (UTC)', query.from, 'date'),
            input('to', 'To (UTC)', query.to, 'date'),
            button('Filter'),
          ),
          await entryTable(parts, desk, entries.slice(0, PAGE_SIZE), 'No entry matches.'),
          html`<p>${before && html`<a href="${link('/audit', { ...query, before })}">Older entries</a> · `}
<a href="${link('/audit/export', { ...query, before: undefined })}">Export as CSV</a></p>`,
        ],
      }
    },
  }
}

export async function sendAuditCsv(
  parts: ConsoleParts,
  { query }: Desk,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const rows = toCsv(parts.audit.pages(await readFilter(parts, query)))
  return reply
    .type('text/csv; charset=utf-8')
    .header('content-disposition', 'attachment; filename="audit.csv"')
    .send(Readable.from(rows))
}
