import { z } from 'zod'
import type { Registrations } from '../accounts/registration/registrations.ts'
import { isDocumentId } from '../clients/registration/ids.ts'
import type { Registration } from '../clients/registration/store.ts'
import { pageOf } from '../db/paging.ts'
import { type AdminApi, byId, listOf, noContent, paging, timestamp } from './shapes.ts'

const registration = z.object({
  id: z.string().describe('The client_id.'),
  kind: z.enum(['metadata_document', 'dynamic']),
  name: z.string().nullable().describe('What it calls itself. Nobody has checked that.'),
  redirect_uris: z.array(z.string()),
  grant_types: z.array(z.string()),
  token_endpoint_auth_method: z.string(),
  blocked: z.boolean(),
  created_at: timestamp,
  used_at: timestamp.nullable().describe('When somebody was last logged in to it, to the day.'),
})

function shown({ metadata, ...row }: Registration): z.output<typeof registration> {
  const kind = isDocumentId(row.id) ? 'metadata_document' : 'dynamic'
  return { ...row, ...metadata, kind, name: metadata.client_name ?? null }
}

export function registrationRoutes(api: AdminApi, { registrations }: { registrations: Registrations }): void {
  api.get(
    '/registrations',
    {
      config: { scope: 'admin:read' },
      schema: {
        summary: 'List the clients that registered themselves, by id',
        querystring: z.strictObject(paging),
        response: { 200: listOf(registration) },
      },
    },
    async ({ query: { limit, after = '' } }) =>
      pageOf((await registrations.list(after, limit + 1)).map(shown), limit, ({ id }) => id),
  )

  api.get(
    '/registrations/:id',
    {
      config: { scope: 'admin:read' },
      schema: {
        summary: 'Read a client that registered itself',
        params: byId,
        response: { 200: registration },
      },
    },
    async ({ params }) => shown(await registrations.get(params.id)),
  )

  api.patch(
    '/registrations/:id',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: 'Block or unblock a client that registered itself',
        description: "A block revokes its tokens and its users' consents.",
        params: byId,
        body: z.strictObject({ blocked: z.boolean() }),
        response: { 200: registration },
      },
    },
    async ({ params, body, actor }) => shown(await registrations.setBlocked(params.id, body.blocked, actor)),
  )

  api.delete(
    '/registrations/:id',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: 'Delete a client that registered itself, and revoke its tokens',
        description: 'It can register again. To keep a metadata document out, block it instead.',
        params: byId,
        response: noContent,
      },
    },
    async ({ params, actor }, reply) => {
      await registrations.delete(params.id, actor)
      return reply.code(204).send()
    },
  )
}
