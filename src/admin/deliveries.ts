import { z } from 'zod'
import type { AuditLog } from '../audit/audit-log.ts'
import type { Actor } from '../audit/events.ts'
import type { Webhooks } from '../audit/webhooks.ts'
import type { Database } from '../db/database.ts'
import { pageOf } from '../db/paging.ts'
import { patiently } from '../db/patience.ts'
import { type Backlog, DELIVERY_STATES } from '../delivery/backlog.ts'
import { DELIVERY_KINDS } from '../delivery/receiver.ts'
import { Refusal } from '../runtime/refusal.ts'
import { type AdminApi, listOf, paging, timestamp } from './shapes.ts'

interface Parts {
  db: Database
  audit: AuditLog
  backlog: Backlog
  webhooks: Webhooks
}

const delivery = z.object({
  id: z.string(),
  kind: z.enum(DELIVERY_KINDS),
  state: z.enum(DELIVERY_STATES),
  host: z.string().nullable(),
  type: z.string(),
  message_id: z.string(),
  sub: z.string().nullable(),
  attempts: z.int(),
  error: z.string().nullable(),
  created_at: timestamp,
  next_attempt_at: timestamp.nullable(),
})

const listing = z.strictObject({
  state: z.enum(DELIVERY_STATES).optional().describe('Only those in this state.'),
  limit: paging.limit,
  after: z
    .string()
    .regex(/^\d{1,13}\.[\w-]{1,64}$/, 'must be the `next` of the page before')
    .transform((text) => ({
      created_at: new Date(Number.parseInt(text, 10)),
      id: text.replace(/^\d+\./, ''),
    }))
    .optional()
    .describe('The `next` of the page before.'),
})

const retrying = z.strictObject({
  id: z
    .string()
    .max(64)
    .optional()
    .describe('One delivery. By default, all that are retrying or have failed.'),
  to: z
    .string()
    .max(2048)
    .optional()
    .describe(
      'The url of one of webhooks. It gets the events of webhooks that have been removed from the configuration.',
    ),
})

async function retry(
  { backlog, webhooks, audit }: Parts,
  { id, to }: z.output<typeof retrying>,
  by: Actor,
): Promise<number> {
  const heir = to === undefined ? undefined : webhooks.addressOf(to)
  if (to !== undefined && !heir) throw new Refusal('invalid', 'to: no entry of webhooks has this url.')
  const count = await backlog.retry(id, heir)
  if (id !== undefined && count === 0) {
    throw (await backlog.has(id))
      ? new Refusal(
          'conflict',
          'Its receiver is not in the configuration. An event can go "to" another webhook.',
        )
      : new Refusal('not_found', 'There is no delivery with this id. It may have been delivered.')
  }
  if (count > 0) await audit.record({ type: 'deliveries.retried', details: { delivery_id: id, count, by } })
  return count
}

export function deliveryRoutes(api: AdminApi, parts: Parts): void {
  api.get(
    '/deliveries',
    {
      config: { scope: 'admin:read' },
      schema: {
        summary: 'List the events, alerts and logouts that no receiver has accepted yet, oldest first',
        querystring: listing,
        response: { 200: listOf(delivery) },
      },
    },
    async ({ query: { limit, ...filter } }) =>
      pageOf(
        await parts.backlog.list(filter, limit + 1),
        limit,
        (one) => `${one.created_at.getTime()}.${one.id}`,
      ),
  )

  api.post(
    '/deliveries/retry',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: 'Send deliveries again now',
        body: retrying.nullish(),
        response: { 200: z.object({ retried: z.int() }) },
      },
    },
    async ({ body, actor }) => ({
      retried: await patiently('search', () => parts.db.transaction(() => retry(parts, body ?? {}, actor))),
    }),
  )
}
