import { randomUUID } from 'node:crypto'
import type { Logger } from 'pino'
import { AuditLog } from '../audit/audit-log.ts'
import { Metrics } from '../audit/metrics.ts'
import { ClientRows } from '../clients/client-rows.ts'
import type { Config } from '../config/schema.ts'
import { Site } from '../config/site.ts'
import { Copies } from '../db/copies.ts'
import type { Database } from '../db/database.ts'
import { KeyRing } from '../keys/key-ring.ts'
import { MasterKeyChange } from '../keys/master-key-change.ts'
import { openVaults } from '../keys/vaults/open-vaults.ts'
import { Mailer } from '../mail/mailer.ts'
import { OpenFeeds } from '../oauth/guards/open-feeds.ts'
import { AppliedAccess } from '../reload/applied-access.ts'
import { Instances } from '../reload/instances.ts'
import { ReleasedTokens } from '../reload/released-tokens.ts'
import type { Clock } from '../runtime/clock.ts'
import { unlock } from '../secrets/unlock.ts'
import { Uptime } from '../sessions/uptime.ts'
import { Revocations } from '../tokens/revocations.ts'
import { HashingQueue } from '../users/passwords/hashing-queue.ts'

/**
 * Builds the parts that outlast a reload: those that hold a copy, a queue or a connection. Of `config` they keep only
 * settings that need a restart.
 */
export async function buildLasting(config: Config, db: Database, log: Logger, localClock: Clock) {
  const instanceId = randomUUID()
  const site = new Site(config.issuer)
  const copies = new Copies(db, localClock)
  const { clock } = copies
  const { sealer, hasher } = await unlock(db, config)
  const mailQueue = new Mailer(config.mail, log)
  const audit = new AuditLog({ db, clock, log, hasher })
  const clientRows = new ClientRows({ db, copies })
  const hashingQueue = new HashingQueue()
  const revocations = new Revocations({ db, copies, clock })
  const vaults = await openVaults({ config, sealer, log })
  const keyRing = new KeyRing({ db, copies, clock, vaults })
  const masterKeyChange = new MasterKeyChange({ db, clock, sealer, audit, instanceId })
  const metrics = new Metrics({ clock, copies, audit, revocations, keyRing })
  const uptime = new Uptime({ db, clock })
  const applied = new AppliedAccess({ db, copies, sealer, hasher, revocations })
  const instances = new Instances({ db, clock, instanceId })
  const releasedTokens = new ReleasedTokens({ db, applied, instances, revocations })
  const feeds = new OpenFeeds()

  return {
    ...{ site, log, db, copies, clock, sealer, hasher, mailQueue, audit, clientRows, hashingQueue },
    ...{ revocations, vaults, keyRing, masterKeyChange, metrics, uptime, feeds },
    ...{ applied, instances, releasedTokens },
  }
}

export type Lasting = Awaited<ReturnType<typeof buildLasting>>
