import { type Adapter, type AdapterPayload, errors } from 'oidc-provider'
import { dateOf, SECOND } from '../../runtime/clock.ts'
import type { OAuthParts } from '../parts.ts'

interface Tables {
  oauth_records: { id_hash: string; sealed_payload: string; consumed: boolean; expires_at: Date }
}

/** For what oidc-provider has no reason to store. */
export const NO_RECORDS: Adapter = {
  upsert: async () => {},
  find: async () => undefined,
  findByUid: async () => undefined,
  findByUserCode: async () => undefined,
  consume: async () => {},
  destroy: async () => {},
  revokeByGrantId: async () => {},
}

/** Stores one kind of oidc-provider's records. Ids and payloads hold secrets, so they are hashed and sealed. */
export function storedRecords({ db, hasher, sealer, clock }: OAuthParts, kind: string): Adapter {
  const hash = (id: string): string => hasher.hash(kind, id)
  return {
    ...NO_RECORDS,
    async upsert(id: string, payload: AdapterPayload, expiresIn: number): Promise<void> {
      // Leaving out the session lets a request go on after the login has replaced it.
      const sealed_payload = sealer.seal(
        'oauth record',
        hash(id),
        JSON.stringify({ ...payload, session: undefined }),
      )
      await db
        .tables<Tables>()
        .insertInto('oauth_records')
        .values({
          id_hash: hash(id),
          sealed_payload,
          consumed: false,
          expires_at: dateOf(clock, expiresIn * SECOND),
        })
        .onConflict((conflict) => conflict.column('id_hash').doUpdateSet({ sealed_payload }))
        .execute()
    },
    async find(id: string): Promise<AdapterPayload | undefined> {
      const row = await db
        .tables<Tables>()
        .selectFrom('oauth_records')
        .selectAll()
        .where('id_hash', '=', hash(id))
        .where('expires_at', '>', dateOf(clock))
        .executeTakeFirst()
      return (
        row && {
          ...JSON.parse(sealer.open('oauth record', row.id_hash, row.sealed_payload)),
          consumed: row.consumed,
        }
      )
    },
    /** The library checks and then consumes, which two requests can both pass. Here one update wins. */
    async consume(id: string): Promise<void> {
      const { numUpdatedRows } = await db
        .tables<Tables>()
        .updateTable('oauth_records')
        .set({ consumed: true })
        .where('id_hash', '=', hash(id))
        .where('consumed', '=', false)
        .executeTakeFirstOrThrow()
      if (numUpdatedRows === 0n) throw new errors.InvalidRequest('this request was already used')
    },
    async destroy(id: string): Promise<void> {
      await db.tables<Tables>().deleteFrom('oauth_records').where('id_hash', '=', hash(id)).execute()
    },
  }
}
