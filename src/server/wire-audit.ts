import { auditRoutes } from '../admin/audit.ts'
import { MINUTE } from '../runtime/clock.ts'
import { repeat } from '../runtime/repeat.ts'
import type { Feature } from './feature.ts'
import type { Parts } from './wire.ts'

export async function auditFeature({ audit, config, log }: Parts): Promise<Feature> {
  return {
    adminRoutes: (api) => auditRoutes(api, { audit }),
    start: () => [
      audit.start(),
      repeat('pruning the audit log', MINUTE, log, () => audit.prune(config.audit.retention)),
    ],
  }
}
