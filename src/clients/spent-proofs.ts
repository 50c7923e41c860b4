import type { Database } from '../db/database.ts'
import { MINUTE } from '../runtime/clock.ts'
import type { Hasher } from '../secrets/hasher.ts'

interface Tables {
  spent_proofs: { id_hash: string; expires_at: Date }
}

/** So that pruning never overtakes a request which has checked the proof's age and not yet spent it. */
const PRUNING_MARGIN = MINUTE

/** Uses up a client assertion or a DPoP proof that is good until `goodUntil`. True the first time only. */
export async function spendProof(
  { db, hasher }: { db: Database; hasher: Hasher },
  id: string,
  goodUntil: number,
): Promise<boolean> {
  const row = await db
    .tables<Tables>()
    .insertInto('spent_proofs')
    .values({ id_hash: hasher.hash('proof', id), expires_at: new Date(goodUntil + PRUNING_MARGIN) })
    .onConflict((conflict) => conflict.doNothing())
    .returning('id_hash')
    .executeTakeFirst()
  return row !== undefined
}
