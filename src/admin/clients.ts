import { z } from 'zod'
import type { ClientAdmin } from '../accounts/client-admin.ts'
import type { ClientRegistry } from '../clients/client-registry.ts'
import type { Copies } from '../db/copies.ts'
import { pageOf } from '../db/paging.ts'
import { Refusal } from '../runtime/refusal.ts'
import { applyChanges, client, clientChanges, clientWithSecret, newClient } from './client-shapes.ts'
import { type AdminApi, byId, listOf, noContent, paging } from './shapes.ts'

interface Parts {
  copies: Copies
  clients: ClientRegistry
  clientAdmin: ClientAdmin
}

export function clientRoutes(api: AdminApi, parts: Parts): void {
  readRoutes(api, parts)
  changeRoutes(api, parts)
  secretRoutes(api, parts)
}

/** Each brings the copy up to date first, so that it shows what another instance has just changed. */
function readRoutes(api: AdminApi, { copies, clients }: Parts): void {
  api.get(
    '/clients',
    {
      config: { scope: 'admin:read' },
      schema: {
        summary: 'List clients by id',
        querystring: z.strictObject(paging),
        response: { 200: listOf(client) },
      },
    },
    async ({ query: { limit, after = '' } }) => {
      await copies.sync()
      const rest = clients.all().filter(({ id }) => id > after)
      rest.sort((a, b) => (a.id < b.id ? -1 : 1))
      return pageOf(rest, limit, ({ id }) => id)
    },
  )

  api.get(
    '/clients/:id',
    {
      config: { scope: 'admin:read' },
      schema: { summary: 'Read a client', params: byId, response: { 200: client } },
    },
    async ({ params }) => {
      await copies.sync()
      const found = clients.find(params.id)
      if (!found || found.registration) throw new Refusal('not_found', 'There is no client with this id.')
      return found
    },
  )
}

function changeRoutes(api: AdminApi, { clientAdmin }: Parts): void {
  api.post(
    '/clients',
    {
      config: { scope: 'admin:write' },
      schema: { summary: 'Create a client', body: newClient, response: { 201: clientWithSecret } },
    },
    async ({ body: { secret: chosen, ...settings }, actor }, reply) => {
      const created = await clientAdmin.create(settings, chosen, actor)
      return reply.code(201).send({ ...created.client, secret: created.secret })
    },
  )

  api.patch(
    '/clients/:id',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: 'Change a client',
        description:
          'Settings that are left out stay as they are. One that is named is replaced whole, and null puts it back to its default. The id and type cannot change.',
        params: byId,
        body: clientChanges,
        response: { 200: client },
      },
    },
    ({ params, body, actor }) => clientAdmin.update(params.id, (now) => applyChanges(now, body), actor),
  )

  api.delete(
    '/clients/:id',
    {
      config: { scope: 'admin:write' },
      schema: { summary: 'Delete a client and revoke its tokens', params: byId, response: noContent },
    },
    async ({ params, actor }, reply) => {
      await clientAdmin.delete(params.id, actor)
      return reply.code(204).send()
    },
  )
}

function secretRoutes(api: AdminApi, { clientAdmin }: Parts): void {
  api.post(
    '/clients/:id/secrets',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: 'Add a secret to a client',
        description: 'A client can have two, and both work. The new one is the last of `secrets`.',
        params: byId,
        response: { 201: clientWithSecret },
      },
    },
    async ({ params, actor }, reply) => {
      const changed = await clientAdmin.addSecret(params.id, actor)
      return reply.code(201).send({ ...changed.client, secret: changed.secret })
    },
  )

  api.delete(
    '/clients/:id/secrets/:secret_id',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: "Remove one of a client's secrets",
        description: 'Tokens already issued stay valid. Revoke by `client_id` if it has leaked.',
        params: byId.extend({ secret_id: z.string() }),
        response: noContent,
      },
    },
    async ({ params, actor }, reply) => {
      await clientAdmin.removeSecret(params.id, params.secret_id, actor)
      return reply.code(204).send()
    },
  )
}
