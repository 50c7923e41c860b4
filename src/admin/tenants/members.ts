import type { FastifyRequest } from 'fastify'
import { z } from 'zod'
import type { MemberChanger, Members } from '../../accounts/tenants/members.ts'
import { requireMemberRoles } from '../../accounts/tenants/roles.ts'
import { rolesIn } from '../../config/roles.ts'
import type { Config } from '../../config/schema.ts'
import { pageOf } from '../../db/paging.ts'
import type { Member, MembershipStore } from '../../tenants/membership-store.ts'
import type { TenantStore } from '../../tenants/tenant-store.ts'
import { requireUser, type UserStore } from '../../users/user-store.ts'
import { type AdminApi, byId, listOf, noContent, paging } from '../shapes.ts'
import { memberRoles, READ, WRITE } from './shapes.ts'

interface Parts {
  config: Config
  users: UserStore
  tenants: TenantStore
  memberships: MembershipStore
  members: Members
}

const member = z.object({
  user_id: z.string(),
  email: z.string(),
  name: z.string().nullable(),
  blocked: z.boolean(),
  role: z.string(),
  roles: z.array(z.string()),
})

const membership = z.object({
  tenant_id: z.string().nullable(),
  name: z.string().nullable(),
  roles: z.array(z.string()),
  default: z.boolean(),
})

const memberParams = byId.extend({ user_id: z.string() })
const memberQuery = z.strictObject({
  search: z.string().max(320).optional().describe('The start of an address.'),
  ...paging,
})

function show(one: Member): z.output<typeof member> {
  const roles = rolesIn(one.role)
  return { ...one, role: roles[0] ?? '', roles }
}

function changerOf({ actor, adminScopes }: FastifyRequest): MemberChanger {
  return { by: actor, mayChangeAdmins: adminScopes.includes('admin:write') }
}

export function memberRoutes(api: AdminApi, { config, users, tenants, memberships, members }: Parts): void {
  api.get(
    '/tenants/:id/members',
    {
      config: READ,
      schema: {
        summary: "List a tenant's members by id",
        params: byId,
        querystring: memberQuery,
        response: { 200: listOf(member) },
      },
    },
    async ({ params, query: { limit, ...filter } }) => {
      const found = await memberships.list((await tenants.get(params.id)).id, filter, limit + 1)
      return pageOf(found.map(show), limit, ({ user_id }) => user_id)
    },
  )

  api.put(
    '/tenants/:id/members/:user_id',
    {
      config: WRITE,
      schema: {
        summary: 'Add a member, or replace their roles',
        params: memberParams,
        body: z.strictObject({ roles: memberRoles }),
        response: { 200: member },
      },
    },
    async (request) => {
      const { params, body } = request
      return show(
        await members.put(
          params.id,
          params.user_id,
          requireMemberRoles(config, body.roles),
          changerOf(request),
        ),
      )
    },
  )

  api.delete(
    '/tenants/:id/members/:user_id',
    { config: WRITE, schema: { summary: 'Remove a member', params: memberParams, response: noContent } },
    async (request, reply) => {
      await members.remove(request.params.id, request.params.user_id, changerOf(request))
      return reply.code(204).send()
    },
  )

  api.get(
    '/users/:id/memberships',
    {
      config: { scope: 'admin:read' },
      schema: {
        summary: "List a user's memberships, the default one first",
        params: byId,
        response: { 200: listOf(membership) },
      },
    },
    async ({ params: { id } }) => {
      requireUser(await users.byId(id))
      const items = (await memberships.ofUser(id)).map(({ tenant_id, name, role, is_default }) => ({
        tenant_id: tenant_id || null,
        name,
        roles: rolesIn(role),
        default: is_default,
      }))
      return { items, next: null }
    },
  )
}
