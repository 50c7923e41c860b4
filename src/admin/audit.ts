import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyReply } from 'fastify'
import { z } from 'zod'
import type { AuditLog } from '../audit/audit-log.ts'
import { EVENT_TYPES, type EventType } from '../audit/events.ts'
import { shown, toCsv, toJsonLines } from '../audit/export.ts'
import { FAULT_KINDS } from '../audit/verify.ts'
import { pageOf } from '../db/paging.ts'
import { SECOND } from '../runtime/clock.ts'
import { type AdminApi, listOf, paging } from './shapes.ts'

export const auditTime: z.ZodType<Date, string> = z
  .union([z.iso.datetime({ offset: true }), z.iso.date()], 'must be a date or a time in ISO 8601')
  .transform((text) => new Date(text))
  .refine((date) => /^[1-9]/.test(date.toISOString()), 'must be in the years 1000 to 9999')
const name = z
  .string()
  .min(1)
  .max(512)
  .refine((text) => !text.includes('\0'), 'must not hold a NUL')
  .optional()

const filters = {
  type: z.enum(Object.keys(EVENT_TYPES) as EventType[]).optional(),
  sub: name,
  client_id: name,
  jti: name,
  since: auditTime.optional().describe('Entries at this time or later.'),
  until: auditTime.optional().describe('Entries before this time.'),
}
const cursor = z
  .string()
  .regex(/^\d{1,15}$/, 'must be the `next` of the page before')
  .transform(Number)
  .optional()
  .describe('The `next` of the page before.')

const entry = z.object({
  id: z.number(),
  time: z.string(),
  type: z.string(),
  sub: z.string().optional(),
  client_id: z.string().optional(),
  jti: z.string().optional(),
  details: z.unknown(),
})

const verification = z.object({
  ok: z.boolean(),
  entries: z.number(),
  last_id: z.number(),
  pruned: z.object({ id: z.number(), time: z.string() }).nullable(),
  faults: z.array(z.object({ entry: z.number(), kind: z.enum(FAULT_KINDS), message: z.string() })),
})

/** JSON may start with white space, which keeps a proxy from giving up on a long piece of work. */
async function* patientJson(start: () => Promise<unknown>): AsyncGenerator<string> {
  const work = start()
  while (!(await Promise.race([work.then(() => true), sleep(10 * SECOND, false, { ref: false })]))) yield '\n'
  yield JSON.stringify(await work)
}

export function auditRoutes(api: AdminApi, { audit }: { audit: AuditLog }): void {
  api.get(
    '/audit',
    {
      config: { scope: 'admin:read' },
      schema: {
        summary: 'List audit entries, newest first',
        querystring: z.strictObject({ ...filters, limit: paging.limit, after: cursor }),
        response: { 200: listOf(entry) },
      },
    },
    async ({ query: { limit, after, ...filter } }) => {
      const rows = await audit.list({ ...filter, before: after }, limit + 1)
      return pageOf(rows.map(shown), limit, ({ id }) => String(id))
    },
  )

  api.get(
    '/audit/tail',
    {
      config: { scope: 'admin:read' },
      schema: {
        summary: 'Follow the audit log: the newest entries, or all that were written after a cursor',
        querystring: z.strictObject({ ...filters, limit: paging.limit, after: cursor }),
        response: { 200: listOf(entry) },
      },
    },
    async ({ query: { limit, after, ...filter } }) => {
      const tail = await audit.tail(filter, limit, after)
      return { items: tail.entries.map(shown), next: String(tail.cursor) }
    },
  )

  api.get(
    '/audit/export',
    {
      config: { scope: 'admin:read' },
      schema: {
        summary: 'Export audit entries as JSON lines or CSV, oldest first',
        querystring: z.strictObject({ ...filters, format: z.enum(['jsonl', 'csv']).default('jsonl') }),
      },
    },
    ({ query: { format, ...filter } }, reply) => {
      const [write, type] = format === 'csv' ? [toCsv, 'text/csv'] : [toJsonLines, 'application/x-ndjson']
      const body = Readable.from(write(audit.pages(filter)), { objectMode: false })
      return reply.type(`${type}; charset=utf-8`).send(body)
    },
  )

  api.get(
    '/audit/verify',
    {
      config: { scope: 'admin:read' },
      schema: {
        summary: 'Verify the whole audit log',
        querystring: z.strictObject({
          checkpoint: z.string().max(512).optional().describe("From the server's log."),
        }),
        response: { 200: verification },
      },
    },
    ({ query }, reply) => {
      const gone = new AbortController()
      reply.raw.once('close', () => gone.abort())
      const verify = (): Promise<unknown> =>
        audit.integrity.verify({ checkpoint: query.checkpoint, signal: gone.signal })
      // A stream goes past the serializer, which its types do not know.
      const untyped = reply as FastifyReply
      untyped.type('application/json').send(Readable.from(patientJson(verify)))
    },
  )
}
