import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { z } from 'zod'
import type { AuditFilter } from '../../audit/audit-store.ts'
import { EVENT_TYPES, type EventType } from '../../audit/events.ts'
import { toCsv } from '../../audit/export.ts'
import { type Finding, OUTCOMES } from '../../audit/findings.ts'
import type { Params } from '../../http/params.ts'
import { DAY } from '../../runtime/clock.ts'
import { Refusal } from '../../runtime/refusal.ts'
import { button } from '../forms.ts'
import { type Content, html } from '../html.ts'
import { moment } from '../names.ts'
import type { Desk } from './desk.ts'
import { entryActions, entryTable } from './entries.ts'
import type { ConsoleParts } from './parts.ts'
import type { Screen } from './screen.ts'
import { badge, fieldRow, filterForm, input, select } from './widgets.ts'

const PAGE_SIZE = 50
const TYPES = Object.keys(EVENT_TYPES) as EventType[]

const text = z.string().trim().optional()
const day = z.iso
  .date()
  .regex(/^[1-8]/)
  .optional()
const instant = z.iso
  .datetime()
  .regex(/^[1-8]/)
  .optional()
const filterQuery = z.object({
  type: z.enum(TYPES).optional(),
  sub: text,
  client_id: text,
  jti: text,
  api: z.string().optional(),
  outcome: z.enum(OUTCOMES).default('denied'),
  field: z.string().optional(),
  since: instant,
  until: instant,
  from: day,
  to: day,
  before: z.coerce.number().int().optional(),
})

async function readFilter({ users }: ConsoleParts, query: Params): Promise<AuditFilter> {
  const parsed = filterQuery.safeParse(query)
  if (!parsed.success)
    throw new Refusal('invalid', `The filter ${String(parsed.error.issues[0]?.path[0])} is not valid.`)
  const { from, to, since = from, until, sub, api, outcome, field, ...rest } = parsed.data
  const endOfDay = to === undefined ? undefined : new Date(Date.parse(to) + DAY)
  return {
    ...rest,
    ...(api !== undefined && { type: 'graphql.operation', finding: { audience: api, outcome, field } }),
    sub: (sub && (await users.byEmail(sub))?.id) || sub,
    since: since === undefined ? undefined : new Date(since),
    until: until === undefined ? endOfDay : new Date(until),
  }
}

function findingNote(
  { audience, outcome, field }: Finding,
  since: Date | undefined,
  { link }: Desk,
): Content {
  const what = field === undefined ? 'anything' : html`<code>${field}</code>`
  return html`<p>Operations at <a href="${link('/apis', { audience })}">${audience}</a> in which ${outcome === 'denied' ? html`a guard denied ${what}` : html`report mode would deny ${what}`}${since && html`, since ${moment(since, { seconds: true })}`}.
<a href="${link('/audit')}">Show all entries</a></p>`
}

function filters({ query, link }: Desk): Content {
  return filterForm(
    link('/audit'),
    select('type', 'Event', ['', ...TYPES], query.type),
    input('sub', 'User (email or ID)', query.sub),
    input('client_id', 'Client', query.client_id),
    input('jti', 'Token (jti)', query.jti),
    input('from', 'From (UTC)', query.from, 'date'),
    input('to', 'To (UTC)', query.to, 'date'),
    button('Filter'),
  )
}

async function verificationState({ audit }: ConsoleParts): Promise<Content> {
  const last = await audit.integrity.lastVerification()
  if (!last) return html`<span>${badge('not verified yet')}</span>`
  const finding = last.ok ? `${last.entries.toLocaleString('en')} entries` : last.faults[0]?.message
  return html`<span>${last.ok ? badge('verified', 'good') : badge('tampered with', 'bad')} <span>${finding}, as of ${moment(last.time)}</span></span>`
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
      const filter = await readFilter(parts, query)
      const { entries, stoppedAt } = filter.finding
        ? await audit.listBounded(filter, PAGE_SIZE + 1)
        : { entries: await audit.list(filter, PAGE_SIZE + 1), stoppedAt: undefined }
      const isFull = entries.length > PAGE_SIZE
      const older = isFull
        ? { before: String(entries[PAGE_SIZE - 1]?.id) }
        : stoppedAt && { before: undefined, until: stoppedAt.toISOString() }
      return {
        title: 'Audit log',
        body: [
          fieldRow(await verificationState(parts), action('verify', button('Verify now', 'secondary'))),
          filter.finding ? findingNote(filter.finding, filter.since, desk) : filters(desk),
          await entryTable(parts, desk, entries.slice(0, PAGE_SIZE), 'No entry matches.'),
          stoppedAt &&
            !isFull &&
            html`<p>This page searched back to ${moment(stoppedAt, { seconds: true })}.</p>`,
          html`<p>${older && html`<a href="${link('/audit', { ...query, ...older })}">Older entries</a> · `}
<a href="${link('/audit/export', { ...query, before: undefined, until: undefined })}">Export as CSV</a></p>`,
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
