import { maintainEmbedded } from '../db/maintain-embedded.ts'
import { pruneExpired } from '../db/prune.ts'
import { dateOf, MINUTE } from '../runtime/clock.ts'
import { repeat } from '../runtime/repeat.ts'
import type { Feature } from './feature.ts'
import type { Parts } from './wire.ts'
import { adminFeature } from './wire-admin.ts'
import { auditFeature } from './wire-audit.ts'
import { consoleFeature } from './wire-console.ts'
import { guardsFeature } from './wire-guards.ts'
import { keysFeature } from './wire-keys.ts'
import { logoutFeature } from './wire-logout.ts'
import { oauthFeature } from './wire-oauth.ts'
import { peopleFeature } from './wire-people.ts'
import { selfServiceFeature } from './wire-self-service.ts'
import { transferFeature } from './wire-transfer.ts'

function housekeeping({ db, clock, log, copies, revocations }: Parts): Feature {
  const prune = async (): Promise<void> => {
    revocations.dropExpired()
    await pruneExpired(db, dateOf(clock))
    if (db.engine.kind === 'embedded') await maintainEmbedded(db)
  }
  return { start: () => [copies.start(log), repeat('pruning', MINUTE, log, prune)] }
}

/** The audit log comes first, so that it hears every request and stops last. */
export async function featuresOf(parts: Parts): Promise<Feature[]> {
  return [
    await auditFeature(parts),
    housekeeping(parts),
    keysFeature(parts),
    peopleFeature(parts),
    selfServiceFeature(parts),
    oauthFeature(parts),
    logoutFeature(parts),
    guardsFeature(parts),
    transferFeature(parts),
    adminFeature(parts),
    consoleFeature(parts),
  ]
}
