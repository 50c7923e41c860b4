import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { FastifyBaseLogger, FastifyInstance } from 'fastify'
import type { ZodTypeProvider } from 'fastify-type-provider-zod'
import { z } from 'zod'
import type { Actor } from '../audit/events.ts'
import type { ADMIN_SCOPES } from '../config/policy-settings.ts'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** What a route of the admin API demands. */
    scope?: (typeof ADMIN_SCOPES)[number]
    /** A narrower one that will do too. */
    orScope?: (typeof ADMIN_SCOPES)[number]
  }
  interface FastifyRequest {
    /** Who is calling the admin API. */
    actor: Actor
    adminScopes: string[]
  }
}

export type AdminApi = FastifyInstance<
  Server,
  IncomingMessage,
  ServerResponse,
  FastifyBaseLogger,
  ZodTypeProvider
>

export const problem = z
  .object({ type: z.string(), title: z.string(), status: z.int(), detail: z.string() })
  .describe('An RFC 9457 problem.')

export const byId = z.object({ id: z.string() })

export const noContent = { 204: z.undefined().describe('Done.') }

/** A `Date` in a handler, and RFC 3339 text in its answer. */
export const timestamp = z.date()

/** The query parameters of a list. */
export const paging = {
  limit: z.coerce.number().int().min(1).max(1000).default(100),
  after: z.string().max(512).optional().describe('The `next` of the page before.'),
}

export function listOf<Item extends z.ZodType>(
  item: Item,
): z.ZodObject<{ items: z.ZodArray<Item>; next: z.ZodNullable<z.ZodString> }> {
  return z.object({ items: z.array(item), next: z.string().nullable() })
}

/** `partial()` would keep the defaults, and so reset every setting that a request does not name. */
export function changeOf(setting: z.ZodType): z.ZodType {
  const hasDefault = setting instanceof z.ZodDefault || setting instanceof z.ZodPrefault
  const bare = hasDefault ? (setting.unwrap() as z.ZodType) : setting
  return bare.nullish().describe(setting.description ?? '')
}
