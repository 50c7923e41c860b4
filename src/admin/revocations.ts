import { z } from 'zod'
import { type RevokingParts, revokeByClaim } from '../accounts/revoke-by-claim.ts'
import { label } from '../config/values.ts'
import { type AdminApi, noContent } from './shapes.ts'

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

export function revocationRoutes(api: AdminApi, parts: RevokingParts): void {
  api.post(
    '/revocations',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: 'Revoke tokens',
        description:
          'Name exactly one claim. The revocation is stored before the answer is sent. If the id is that of no known token, session or device, or cannot be one of this server, it is revoked all the same, and the header `Fieldgate-Warning` says so.',
        body: target,
        response: noContent,
      },
    },
    async ({ body, actor }, reply) => {
      const doubt = await revokeByClaim(parts, body, { by: actor, reason: 'administrator' })
      if (doubt) reply.header('fieldgate-warning', doubt)
      return reply.code(204).send()
    },
  )
}
