import { z } from 'zod'
import {
  type ConnectionAdmin,
  type ConnectionChanges,
  FIXED_KEYS,
} from '../../accounts/tenants/connection-admin.ts'
import type { Site } from '../../config/site.ts'
import { tenantConnectionSettings } from '../../config/tenant-connection-settings.ts'
import { callbackOf } from '../../login/connections.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { TenantConnection, TenantConnectionStore } from '../../tenants/connection-store.ts'
import type { TenantStore } from '../../tenants/tenant-store.ts'
import { type AdminApi, byId, changeOf, listOf, noContent, timestamp } from '../shapes.ts'

interface Parts {
  site: Site
  tenants: TenantStore
  tenantConnections: TenantConnectionStore
  connectionAdmin: ConnectionAdmin
}

const text = z.string().optional()
const texts = z.array(z.string())

// It holds only the fields that it names, which keeps the secrets out.
const connection = z.object({
  ...{
    name: z.string(),
    type: z.string(),
    label: text,
    issuer: text,
    directory: text,
    url: text,
    api_url: text,
  },
  ...{ client_id: z.string(), team_id: text, key_id: text, scopes: texts.optional() },
  ...{ trust_mfa: z.boolean(), hidden: z.boolean(), required: z.boolean(), domains: texts },
  ...{ roles: texts, groups: z.record(z.string(), texts), groups_claim: z.string() },
  redirect_uri: z.string().describe('To register at the provider.'),
  created_at: timestamp,
})

const connectionChanges = z.strictObject(
  Object.fromEntries(
    Object.entries(tenantConnectionSettings.shape).map(([key, field]) => [
      key,
      FIXED_KEYS.some((fixed) => fixed === key)
        ? z.never('cannot be changed, since linked logins depend on it. Make a new connection').optional()
        : changeOf(field),
    ]),
  ),
)

/** A null stands for the default, which for some keys is to be absent. */
function withDefaults(changes: Record<string, unknown>): ConnectionChanges {
  const fields: Record<string, z.ZodType> = tenantConnectionSettings.shape
  return Object.fromEntries(
    Object.entries(changes).map(([key, value]) => {
      if (value !== null) return [key, value]
      const unset = fields[key]?.safeParse(undefined)
      if (!unset?.success) throw new Refusal('invalid', `${key}: cannot be cleared`)
      return [key, unset.data]
    }),
  )
}

const connectionParams = byId.extend({ name: z.string() })

export function connectionRoutes(
  api: AdminApi,
  { site, tenants, tenantConnections, connectionAdmin }: Parts,
): void {
  const show = (one: TenantConnection): z.output<typeof connection> => ({
    ...one,
    redirect_uri: callbackOf(site, one.name),
  })

  api.get(
    '/tenants/:id/connections',
    {
      config: { scope: 'admin:read' },
      schema: { summary: "List a tenant's connections", params: byId, response: { 200: listOf(connection) } },
    },
    async ({ params }) => {
      const found = await tenantConnections.ofTenant((await tenants.get(params.id)).id)
      return { items: found.map(show), next: null }
    },
  )

  api.post(
    '/tenants/:id/connections',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: 'Add an enterprise SSO connection',
        params: byId,
        body: tenantConnectionSettings,
        response: { 201: connection },
      },
    },
    async ({ params, body, actor }, reply) =>
      reply.code(201).send(show(await connectionAdmin.create(params.id, body, actor))),
  )

  api.patch(
    '/tenants/:id/connections/:name',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: "Change a tenant's connection",
        description:
          'Settings that are left out stay as they are, and null clears one or puts it back to its default.',
        params: connectionParams,
        body: connectionChanges,
        response: { 200: connection },
      },
    },
    async ({ params, body, actor }) =>
      show(await connectionAdmin.update(params.id, params.name, withDefaults(body), actor)),
  )

  api.delete(
    '/tenants/:id/connections/:name',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: "Delete a tenant's connection, with its links and sessions",
        params: connectionParams,
        response: noContent,
      },
    },
    async ({ params, actor }, reply) => {
      await connectionAdmin.delete(params.id, params.name, actor)
      return reply.code(204).send()
    },
  )
}
