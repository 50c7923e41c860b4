import { z } from 'zod'
import type { KeyRotation } from '../keys/key-rotation.ts'
import { publishedUntil } from '../keys/key-store.ts'
import type { MasterKeyChange } from '../keys/master-key-change.ts'
import { type AdminApi, listOf } from './shapes.ts'

const time = z.iso.datetime()

const keyList = listOf(
  z.object({
    kid: z.string(),
    algorithm: z.string(),
    state: z.enum(['next', 'active', 'retired', 'revoked']),
    vault: z.string(),
    vault_key: z.string().nullable().describe('Its ARN in KMS, or its CKA_ID on a PKCS#11 token.'),
    created_at: time,
    activated_at: time.nullable(),
    ended_at: time.nullable().describe('When it was retired or revoked.'),
    published_until: time.nullable().describe('For a retired key: when it leaves the JWKS.'),
    destroyed: z.boolean().describe('Whether the private half is gone.'),
  }),
).describe('Every key, newest first.')

export type KeyList = z.output<typeof keyList>

const reencryption = z.object({
  reencrypted: z.int(),
  unreadable: z.array(z.string()).describe('Rows that neither master key opens. They are left as they were.'),
})

interface Parts {
  keyRotation: KeyRotation
  masterKeyChange: MasterKeyChange
}

export function keyRoutes(api: AdminApi, { keyRotation, masterKeyChange }: Parts): void {
  const shared = { tags: ['keys'], response: { 200: keyList } }
  const list = async (): Promise<KeyList> => ({
    items: (await keyRotation.list()).map((key) => ({
      kid: key.kid,
      algorithm: key.algorithm,
      state: key.state,
      vault: key.vault,
      vault_key: key.vault === 'database' ? null : key.handle,
      created_at: key.created_at.toISOString(),
      activated_at: key.activated_at?.toISOString() ?? null,
      ended_at: key.ended_at?.toISOString() ?? null,
      published_until: publishedUntil(key)?.toISOString() ?? null,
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

  api.post(
    '/keys/reencrypt',
    {
      config: { scope: 'admin:write' },
      schema: {
        tags: ['keys'],
        summary: 'Encrypt every stored secret under the new master key',
        response: { 200: reencryption },
      },
    },
    ({ actor }) => masterKeyChange.reencrypt(actor),
  )
}
