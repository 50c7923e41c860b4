import { z } from 'zod'
import type { TenantAdmin } from '../../accounts/tenants/tenant-admin.ts'
import { label } from '../../config/values.ts'
import { pageOf } from '../../db/paging.ts'
import type { TenantStore } from '../../tenants/tenant-store.ts'
import { metadata } from '../../users/metadata.ts'
import { type AdminApi, byId, listOf, noContent, paging, timestamp } from '../shapes.ts'
import { READ, WRITE } from './shapes.ts'

interface Parts {
  tenants: TenantStore
  tenantAdmin: TenantAdmin
}

const tenant = z.object({
  id: z.string(),
  name: z.string(),
  metadata: z.record(z.string(), z.unknown()),
  blocked: z.boolean(),
  created_at: timestamp,
  updated_at: timestamp,
})

const tenantFields = z.strictObject({
  name: label(128).optional().describe('What its members see. By default the id.'),
  metadata: metadata
    .nullable()
    .transform((given) => given ?? {})
    .optional()
    .describe("The app's own data: a JSON object of up to 16 KB. It replaces what was there."),
  blocked: z.boolean().optional().describe("Blocking revokes the tenant's tokens, and denies logins to it."),
})

const newTenant = tenantFields.extend({
  id: label(128)
    // No URL can hold these two as a segment.
    .refine((id) => !/^\.\.?$/.test(id), 'must not be only dots')
    .optional()
    .describe('The tenant_id claim. By default org_ and random characters.'),
})

const tenantQuery = z.strictObject({
  search: z.string().max(128).optional().describe('The start of an id or a name.'),
  ...paging,
})

export function tenantRoutes(api: AdminApi, { tenants, tenantAdmin }: Parts): void {
  api.get(
    '/tenants',
    {
      config: READ,
      schema: { summary: 'List tenants by id', querystring: tenantQuery, response: { 200: listOf(tenant) } },
    },
    async ({ query: { limit, ...filter } }) =>
      pageOf(await tenants.list(filter, limit + 1), limit, ({ id }) => id),
  )

  api.post(
    '/tenants',
    { config: WRITE, schema: { summary: 'Create a tenant', body: newTenant, response: { 201: tenant } } },
    async ({ body, actor }, reply) => reply.code(201).send(await tenantAdmin.create(body, actor)),
  )

  api.get(
    '/tenants/:id',
    { config: READ, schema: { summary: 'Read a tenant', params: byId, response: { 200: tenant } } },
    ({ params }) => tenants.get(params.id),
  )

  api.patch(
    '/tenants/:id',
    {
      config: WRITE,
      schema: { summary: 'Change a tenant', params: byId, body: tenantFields, response: { 200: tenant } },
    },
    ({ params, body, actor }) => tenantAdmin.update(params.id, body, actor),
  )

  api.delete(
    '/tenants/:id',
    {
      config: WRITE,
      schema: {
        summary: 'Delete a tenant and revoke its tokens',
        description: 'Its memberships, invitations and connections go with it. Its members stay users.',
        params: byId,
        response: noContent,
      },
    },
    async ({ params, actor }, reply) => {
      await tenantAdmin.delete(params.id, actor)
      return reply.code(204).send()
    },
  )
}
