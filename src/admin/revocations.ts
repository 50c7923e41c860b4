import { z } from 'zod'
import type { ClientRegistry } from '../clients/client-registry.ts'
import { label } from '../config/values.ts'
import type { Copies } from '../db/copies.ts'
import { Refusal } from '../runtime/refusal.ts'
import type { Cause, Revoker } from '../sessions/revoker.ts'
import type { UserStore } from '../users/user-store.ts'
import { type AdminApi, noContent } from './shapes.ts'

interface Parts {
  copies: Copies
  users: UserStore
  clients: ClientRegistry
  revoker: Revoker
}

const claimValue = label(256).optional()

const target = z
  .strictObject({
    jti: claimValue.describe('One access token.'),
    sid: claimValue.describe('One session, with its access and refresh tokens.'),
    sub: claimValue.describe("A user's sessions, tokens and trust in devices, or a service's tokens."),
    device_id: claimValue.describe("A device's sessions and tokens, and the trust in it."),
    client_id: claimValue.describe('Every token issued to a client so far.'),
  })
  .refine(
    (body) => Object.keys(body).length === 1,
    'must have exactly one of jti, sid, sub, device_id, client_id',
  )

/** A user or client that does not exist is refused: a mistyped id must not look like a revocation. */
async function revoke(parts: Parts, named: z.output<typeof target>, cause: Cause): Promise<void> {
  const { copies, users, clients, revoker } = parts
  const { jti, sid, device_id, sub, client_id } = named
  if (jti) return revoker.token(jti, cause)
  if (sid) return revoker.session(sid, cause)
  if (device_id) return revoker.device(device_id, cause)
  if (sub && (await users.byId(sub))) return revoker.user(sub, cause)
  await copies.sync()
  const client = clients.find(sub ?? client_id)
  if (!client) throw new Refusal('not_found', `There is no ${sub ? 'user or ' : ''}client with this id.`)
  return sub ? revoker.accessTokensOf(sub, cause) : revoker.client(client.id, cause)
}

export function revocationRoutes(api: AdminApi, parts: Parts): void {
  api.post(
    '/revocations',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: 'Revoke tokens',
        description: 'Name exactly one claim. The revocation is stored before the answer is sent.',
        body: target,
        response: noContent,
      },
    },
    async ({ body, actor }, reply) => {
      await revoke(parts, body, { by: actor, reason: 'administrator' })
      return reply.code(204).send()
    },
  )
}
