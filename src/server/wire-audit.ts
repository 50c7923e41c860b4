import { auditRoutes } from '../admin/audit.ts'
import { listenForScrapes, metricsRoutes } from '../admin/audit-metrics.ts'
import { Alerts } from '../audit/alerts.ts'
import { Metrics } from '../audit/metrics.ts'
import { Webhooks } from '../audit/webhooks.ts'
import { MINUTE, SECOND, systemClock } from '../runtime/clock.ts'
import { repeat, type Stoppable } from '../runtime/repeat.ts'
import type { Feature } from './feature.ts'
import type { Parts } from './wire.ts'

function backgroundWork(parts: Parts): Stoppable[] {
  const { audit, config, clock, log } = parts
  const { retention, checkpoint_every, verify_every } = config.audit
  const webhooks = new Webhooks(parts)
  const alerts = new Alerts({ ...parts, webhooks })

  /** `repeat` for a task that can take long, and must not hold up a shutdown. */
  function every(pause: number, name: string, task: (signal: AbortSignal) => Promise<void>): Stoppable {
    const stopping = new AbortController()
    const loop = repeat(name, pause, log, () =>
      task(stopping.signal).catch((error) => {
        if (error !== stopping.signal.reason) throw error
      }),
    )
    return {
      stop(): Promise<void> {
        stopping.abort()
        return loop.stop()
      },
    }
  }

  // `clock` follows the database's, and whoever sets that forward must not get entries pruned early.
  const lead = (): number => Math.max(0, clock.now() - systemClock.now())
  return [
    audit.start(),
    webhooks.start(),
    every(SECOND, 'raising alerts', (signal) => alerts.examine(signal)),
    every(checkpoint_every, 'logging a checkpoint', async () => audit.integrity.logCheckpoint()),
    every(MINUTE, 'pruning the audit log', (signal) => audit.prune(retention + lead(), signal)),
    every(MINUTE, 'verifying the audit log', (signal) =>
      audit.integrity.verifyIfOlderThan(verify_every, signal),
    ),
  ]
}

export async function auditFeature(parts: Parts): Promise<Feature> {
  const metrics = new Metrics(parts)
  const { listen } = parts.config.metrics
  return {
    routes: (app) => metricsRoutes(app, metrics, parts.verifier),
    adminRoutes: (api) => auditRoutes(api, parts),
    start: async () => [
      ...(listen ? [await listenForScrapes(metrics, listen)] : []),
      ...backgroundWork(parts),
    ],
  }
}
