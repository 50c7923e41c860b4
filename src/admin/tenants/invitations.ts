import { z } from 'zod'
import type { Invitations } from '../../accounts/tenants/invitations.ts'
import { rolesIn } from '../../config/roles.ts'
import { emailAddress, identifier } from '../../config/values.ts'
import { pageOf } from '../../db/paging.ts'
import type { InvitationStore } from '../../tenants/invitation-store.ts'
import type { TenantStore } from '../../tenants/tenant-store.ts'
import { type AdminApi, byId, listOf, noContent, paging, timestamp } from '../shapes.ts'
import { memberRoles, READ, WRITE } from './shapes.ts'

interface Parts {
  tenants: TenantStore
  invitationStore: InvitationStore
  invitations: Invitations
}

const invitation = z.object({
  id: z.string(),
  email: z.string(),
  roles: z.array(z.string()),
  client_id: z.string().nullable(),
  inviter_id: z.string().nullable(),
  created_at: timestamp,
  expires_at: timestamp,
})

const newInvitation = z.strictObject({
  email: emailAddress.describe('The only address that can accept it.'),
  roles: memberRoles,
  client_id: identifier.optional().describe('The app to open after it is accepted.'),
  mail: z
    .boolean()
    .default(true)
    .describe('False to send no mail. Only the mailed link verifies a new address.'),
})

export function invitationRoutes(api: AdminApi, { tenants, invitationStore, invitations }: Parts): void {
  api.get(
    '/tenants/:id/invitations',
    {
      config: READ,
      schema: {
        summary: "List a tenant's pending invitations by address",
        params: byId,
        querystring: z.strictObject(paging),
        response: { 200: listOf(invitation) },
      },
    },
    async ({ params, query: { limit, after } }) => {
      const found = await invitationStore.list((await tenants.get(params.id)).id, after, limit + 1)
      const { items, next } = pageOf(found, limit, ({ email }) => email)
      const alive = items.filter((one) => invitations.isAlive(one))
      return { items: alive.map((one) => ({ ...one, roles: rolesIn(one.role) })), next }
    },
  )

  api.post(
    '/tenants/:id/invitations',
    {
      config: WRITE,
      schema: {
        summary: 'Invite someone to a tenant',
        description: 'It replaces an earlier one for that address. The url is given only this once.',
        params: byId,
        body: newInvitation,
        response: { 201: invitation.extend({ url: z.string().optional() }) },
      },
    },
    async ({ params, body, actor }, reply) => {
      const made = await invitations.create(params.id, body, { by: actor })
      return reply.code(201).send({ ...made, roles: rolesIn(made.role) })
    },
  )

  api.delete(
    '/tenants/:id/invitations/:invitation_id',
    {
      config: WRITE,
      schema: {
        summary: 'Withdraw an invitation',
        params: byId.extend({ invitation_id: z.string() }),
        response: noContent,
      },
    },
    async ({ params, actor }, reply) => {
      await invitations.withdraw(params.id, params.invitation_id, actor)
      return reply.code(204).send()
    },
  )
}
