import { z } from 'zod'
import { TENANT_BATCH } from '../accounts/transfer/portable-tenant.ts'
import { IMPORT_BATCH, importResult } from '../accounts/transfer/portable-user.ts'
import type { TenantTransfer } from '../accounts/transfer/tenant-transfer.ts'
import type { UserTransfer } from '../accounts/transfer/user-transfer.ts'
import { type AdminApi, listOf, paging } from './shapes.ts'

const IMPORT_BODY_LIMIT = 8 * 1024 * 1024

const portableRow = z
  .record(z.string(), z.unknown())
  .describe('A user, with the fields that docs/guides/import.md lists.')

const tenantRow = portableRow.describe('A tenant, with the fields that docs/guides/import.md lists.')

interface Parts {
  transfer: UserTransfer
  tenantTransfer: TenantTransfer
}

export function transferRoutes(api: AdminApi, { transfer, tenantTransfer }: Parts): void {
  api.post(
    '/import/users',
    {
      config: { scope: 'admin:write' },
      bodyLimit: IMPORT_BODY_LIMIT,
      schema: {
        summary: 'Import a batch of users, with their hashes, factors and linked logins',
        tags: ['users'],
        body: z.strictObject({
          users: z.array(portableRow).max(IMPORT_BATCH),
          dry_run: z.boolean().default(false),
        }),
        response: { 200: z.object({ results: z.array(importResult) }) },
      },
    },
    async ({ body, actor }) => ({ results: await transfer.import(body.users, body.dry_run, actor) }),
  )

  api.get(
    '/export/users',
    {
      config: { scope: 'admin:export' },
      schema: {
        summary: 'Export users, with their hashes, factors and linked logins',
        tags: ['users'],
        querystring: z.strictObject(paging),
        response: { 200: listOf(portableRow) },
      },
    },
    ({ query: { after = '', limit }, actor }) => transfer.export(after, limit, actor),
  )

  api.post(
    '/import/tenants',
    {
      config: { scope: 'admin:write' },
      bodyLimit: IMPORT_BODY_LIMIT,
      schema: {
        summary: 'Import a batch of tenants, with their connections',
        tags: ['tenants'],
        body: z.strictObject({
          tenants: z.array(tenantRow).max(TENANT_BATCH),
          dry_run: z.boolean().default(false),
        }),
        response: { 200: z.object({ results: z.array(importResult) }) },
      },
    },
    async ({ body, actor }) => ({ results: await tenantTransfer.import(body.tenants, body.dry_run, actor) }),
  )

  api.get(
    '/export/tenants',
    {
      config: { scope: 'admin:export' },
      schema: {
        summary: 'Export tenants, with their connections and the secrets of those',
        description:
          'A tenant that is only an id is left out if a user, a client or the configuration names it.',
        tags: ['tenants'],
        querystring: z.strictObject(paging),
        response: { 200: listOf(tenantRow) },
      },
    },
    ({ query: { after = '', limit }, actor }) => tenantTransfer.export(after, limit, actor),
  )
}
