import { z } from 'zod'
import type { Accounts } from '../accounts/accounts.ts'
import type { Credentials } from '../accounts/credentials.ts'
import { identifier, label } from '../config/values.ts'
import type { Identities } from '../users/identities.ts'
import { type AdminApi, byId, listOf, noContent, timestamp } from './shapes.ts'

interface Parts {
  accounts: Accounts
  credentials: Credentials
  identities: Identities
}

const identityKey = z.strictObject({
  connection: identifier.describe('The name of a connection, or the connection of a trusted issuer.'),
  subject: label(255).describe("The provider's own id for the person: the sub claim of its tokens."),
})

// Not trimmed, since a login stores whatever the provider sent.
const storedSubject = z
  .string()
  .refine((text) => label(255).safeParse(text).success, 'is not the id of an identity')

const identity = z.object({
  connection: z.string(),
  subject: z.string(),
  label: z.string().nullable(),
  suspended: z.boolean().describe('Since a new password, until the user confirms it or it is linked again.'),
  created_at: timestamp,
})

/** Which accounts at other providers stand for a user. */
export function identityRoutes(api: AdminApi, { accounts, credentials, identities }: Parts): void {
  api.get(
    '/users/:id/identities',
    {
      config: { scope: 'admin:read' },
      schema: {
        summary: "List a user's linked identities",
        params: byId,
        response: { 200: listOf(identity) },
      },
    },
    async ({ params }) => ({ items: await identities.list((await accounts.get(params.id)).id), next: null }),
  )

  api.post(
    '/users/:id/identities',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: 'Link an identity to a user',
        params: byId,
        body: identityKey,
        response: { 201: identityKey },
      },
    },
    async ({ params, body, actor }, reply) => {
      await credentials.link(params.id, body, { by: actor })
      return reply.code(201).send(body)
    },
  )

  api.delete(
    '/users/:id/identities/:connection/:subject',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: "Unlink an identity, and end the user's sessions and tokens",
        params: byId.extend({ ...identityKey.shape, subject: storedSubject }),
        response: noContent,
      },
    },
    async ({ params: { id, ...key }, actor }, reply) => {
      await credentials.unlink(id, key, { by: actor })
      return reply.code(204).send()
    },
  )
}
