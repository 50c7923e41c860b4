import { mailAccountEvent } from '../accounts/events.ts'
import { listenForScrapes } from '../admin/metrics.ts'
import { Alerts } from '../audit/alerts.ts'
import { maintainEmbedded } from '../db/maintain-embedded.ts'
import { pruneExpired } from '../db/prune.ts'
import { Courier } from '../delivery/courier.ts'
import { dateOf, MINUTE, SECOND, systemClock } from '../runtime/clock.ts'
import type { Stoppable } from '../runtime/repeat.ts'
import { repeat } from '../runtime/repeat.ts'
import type { Lasting } from './lasting.ts'
import type { Parts } from './parts.ts'

function auditWork({ config, db, clock, log, audit, alertWebhooks, users }: Parts): Stoppable[] {
  const { retention, checkpoint_every, verify_every } = config.audit
  const alerts = new Alerts({ config, db, clock, log, audit, alertWebhooks, users })
  // `clock` follows the database's, and whoever sets that forward must not get entries pruned early.
  const lead = (): number => Math.max(0, clock.now() - systemClock.now())
  return [
    repeat('raising alerts', SECOND, log, (signal) => alerts.examine(signal)),
    repeat('logging a checkpoint', checkpoint_every, log, async () => audit.integrity.logCheckpoint()),
    repeat('pruning the audit log', MINUTE, log, (signal) => audit.prune(retention + lead(), signal)),
    repeat('verifying the audit log', MINUTE, log, (signal) =>
      audit.integrity.verifyIfOlderThan(verify_every, signal),
    ),
  ]
}

function housekeeping({ db, clock, log, revocations }: Lasting): Stoppable {
  return repeat('pruning', MINUTE, log, async () => {
    revocations.dropExpired()
    await pruneExpired(db, dateOf(clock))
    if (db.engine.kind === 'embedded') await maintainEmbedded(db)
  })
}

async function followMasterKey({ masterKeyChange, log }: Lasting): Promise<Stoppable> {
  await masterKeyChange.follow()
  const following = repeat('following the master key', SECOND, log, () => masterKeyChange.follow())
  return {
    async stop(): Promise<void> {
      await following.stop()
      // Without the database, this instance counts as gone once it has been silent for a while.
      await masterKeyChange.leave().catch(() => {})
    },
  }
}

/** Starts the work that outlasts a reload. It is stopped in reverse order, so the audit log hears the rest end. */
export async function* startLastingWork(latest: () => Parts): AsyncGenerator<Stoppable> {
  const parts = latest()
  const { config, log, audit, copies, metrics } = parts
  if (config.metrics.listen) yield await listenForScrapes(metrics, config.metrics.listen)
  yield audit.start()
  yield copies.start(log)
  yield parts.uptime.start(log)
  yield housekeeping(parts)
  yield repeat('watching released instances', SECOND / 10, log, () =>
    parts.releasedTokens.revokeNew(latest().revoker),
  )
  yield await followMasterKey(parts)
  audit.subscribe((event) => mailAccountEvent(latest(), event))
  yield parts.mailQueue
}

/** Points the lasting parts at one configuration, and starts its work. A reload stops that, and calls this again. */
export function takeOver(parts: Parts): Stoppable[] {
  const { config, log, keyRotation } = parts
  parts.mailQueue.use(config.mail)
  parts.metrics.rotateEvery = config.keys.rotate_every
  parts.feeds.judgeBy(parts.clients)
  parts.audit.forwardTo(parts.webhooks)
  return [
    ...auditWork(parts),
    repeat('rotating keys', SECOND, log, () => keyRotation.maintain()),
    repeat('expiring registrations', MINUTE, log, () => parts.registrations.expireUnused()),
    new Courier(parts).start(),
  ]
}
