import { z } from 'zod'
import type { KeyRotation } from '../keys/key-rotation.ts'
import { type AdminApi, listOf, problem } from './shapes.ts'

const time = z.iso.datetime()

const keyList = listOf(
  z.object({
    kid: z.string(),
    algorithm: z.string(),
    state: z.enum(['next', 'active', 'retired', 'revoked']),
    vault: z.string(),
    created_at: time,
    activated_at: time.nullable(),
    ended_at: time.nullable().describe('When it was retired or revoked.'),
    published_until: time.nullable().describe('For a retired key: when it leaves the JWKS.'),
    destroyed: z.boolean().describe('Whether the private half is gone.'),
  }),
).describe('Every key, newest first.')

export type KeyList = z.output<typeof keyList>

export function keyRoutes(api: AdminApi, { keyRotation }: { keyRotation: KeyRotation }): void {
  const shared = { tags: ['keys'], response: { 200: keyList, default: problem } }
  const list = async (): Promise<KeyList> => ({
    items: (await keyRotation.list()).map((key) => ({
      kid: key.kid,
      algorithm: key.algorithm,
      state: key.state,
      vault: key.vault,
      created_at: key.created_at.toISOString(),
      activated_at: key.activated_at?.toISOString() ?? null,
      ended_at: key.ended_at?.toISOString() ?? null,
      published_until: key.state === 'retired' ? (key.signed_until?.toISOString() ?? null) : null,
      destroyed: key.handle === null,
    })),
    next: null,
  })

  api.get(
    '/keys',
    { config: { scope: 'admin:read' }, schema: { ...shared, summary: 'List the signing keys' } },
    list,
  )

  const force = z.boolean().optional().describe('Do not wait for keys.publish_ahead.')
  api.post(
    '/keys/rotate',
    {
      config: { scope: 'admin:write' },
      schema: {
        ...shared,
        summary: 'Retire the active keys, and sign with the next',
        body: z.strictObject({ force }).nullish(),
      },
    },
    async ({ body, actor }) => {
      await keyRotation.rotate(body?.force ?? false, actor)
      return list()
    },
  )

  api.post(
    '/keys/:kid/revoke',
    {
      config: { scope: 'admin:write' },
      schema: {
        ...shared,
        summary: 'Revoke a key, and every token that it signed',
        params: z.object({ kid: z.string() }),
      },
    },
    async ({ params, actor }) => {
      await keyRotation.revoke(params.kid, actor)
      return list()
    },
  )
}
