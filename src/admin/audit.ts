import { z } from 'zod'
import type { AuditLog } from '../audit/audit-log.ts'
import { EVENT_TYPES, type EventType } from '../audit/events.ts'
import { shown } from '../audit/export.ts'
import { type AdminApi, listOf, pageOf, paging } from './shapes.ts'

const time = z
  .union([z.iso.datetime({ offset: true }), z.iso.date()], 'must be a date or a time in ISO 8601')
  .transform((text) => new Date(text))
const name = z.string().min(1).max(512).optional()

const filters = {
  type: z.enum(Object.keys(EVENT_TYPES) as EventType[]).optional(),
  sub: name,
  client_id: name,
  jti: name,
  since: time.optional().describe('Entries at this time or later.'),
  until: time.optional().describe('Entries before this time.'),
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
}
