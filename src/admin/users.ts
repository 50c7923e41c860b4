import { z } from 'zod'
import type { Accounts } from '../accounts/accounts.ts'
import type { Credentials } from '../accounts/credentials.ts'
import { userFields } from '../accounts/user-fields.ts'
import { type HeldRoles, holding } from '../config/roles.ts'
import { totpSecret } from '../config/values.ts'
import { pageOf } from '../db/paging.ts'
import { Refusal } from '../runtime/refusal.ts'
import type { Factors } from '../users/factors/factors.ts'
import { mergeMetadata, metadata } from '../users/metadata.ts'
import { showUser, shownUser as user } from '../users/shown-user.ts'
import type { UserStore } from '../users/user-store.ts'
import { type AdminApi, byId, listOf, noContent, paging } from './shapes.ts'

interface Parts {
  users: UserStore
  accounts: Accounts
  credentials: Credentials
  factors: Factors
}

const userInFull = user.extend({ has_password: z.boolean(), factors: z.array(z.string()) })

const newUser = userFields.extend({
  totp_secret: totpSecret.optional().describe('A base32 key, to start with a second factor.'),
})

const userQuery = z.strictObject({
  email: z.string().max(320).optional().describe('A whole address, in any case.'),
  search: z.string().max(320).optional().describe('The start of an address.'),
  tenant_id: z.string().max(128).optional().describe('Only members of this tenant.'),
  ...paging,
})

function withRoles<Body extends Pick<z.output<typeof userFields>, 'role' | 'roles'>>({
  role,
  roles,
  ...rest
}: Body): Omit<Body, 'role' | 'roles'> & { role?: HeldRoles } {
  if (role !== undefined && roles && roles[0] !== role)
    throw new Refusal('invalid', 'role: must be the first of roles')
  const held = roles ? holding(roles) : role
  return held === undefined ? rest : { ...rest, role: held }
}

export function userRoutes(api: AdminApi, { users, accounts, credentials, factors }: Parts): void {
  api.get(
    '/users',
    {
      config: { scope: 'admin:read' },
      schema: { summary: 'List users by email', querystring: userQuery, response: { 200: listOf(user) } },
    },
    async ({ query: { limit, ...filter } }) =>
      pageOf((await users.list(filter, limit + 1)).map(showUser), limit, ({ email }) => email),
  )

  api.post(
    '/users',
    {
      config: { scope: 'admin:write' },
      schema: { summary: 'Create a user', body: newUser, response: { 201: user } },
    },
    async ({ body, actor }, reply) => {
      const { role, ...fields } = withRoles(body)
      if (role === undefined) throw new Refusal('invalid', 'role: is missing')
      return reply.code(201).send(showUser(await accounts.create({ ...fields, role }, actor)))
    },
  )

  api.get(
    '/users/:id',
    {
      config: { scope: 'admin:read' },
      schema: { summary: 'Read a user', params: byId, response: { 200: userInFull } },
    },
    async ({ params: { id } }) => {
      const found = await accounts.get(id)
      return {
        ...showUser(found),
        has_password: found.password_hash !== null,
        factors: await factors.kindsOf(id),
      }
    },
  )

  api.patch(
    '/users/:id',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: 'Change a user',
        description: 'Fields that are left out stay as they are, and null clears one.',
        params: byId,
        body: userFields.partial(),
        response: { 200: user },
      },
    },
    async ({ params, body, actor }) => showUser(await accounts.update(params.id, withRoles(body), actor)),
  )

  api.patch(
    '/users/:id/metadata',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: "Change some keys of a user's metadata",
        description: 'The body is a JSON object. Each of its keys replaces that key, and null removes it.',
        params: byId,
        body: metadata,
        response: { 200: user },
      },
    },
    async ({ params, body, actor }) =>
      showUser(await accounts.editMetadata(params.id, (current) => mergeMetadata(current, body), actor)),
  )

  api.delete(
    '/users/:id',
    {
      config: { scope: 'admin:write' },
      schema: { summary: 'Delete a user and revoke their tokens', params: byId, response: noContent },
    },
    async ({ params, actor }, reply) => {
      await accounts.delete(params.id, actor)
      return reply.code(204).send()
    },
  )

  api.delete(
    '/users/:id/factors',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: "Reset a user's second factors",
        description: 'Their recovery codes, sessions, tokens and trusted devices end too.',
        params: byId,
        response: noContent,
      },
    },
    async ({ params, actor }, reply) => {
      await credentials.resetFactors(params.id, actor)
      return reply.code(204).send()
    },
  )
}
