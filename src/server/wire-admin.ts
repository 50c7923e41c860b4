import { backupRoute } from '../admin/backup.ts'
import { clientRoutes } from '../admin/clients.ts'
import { revocationRoutes } from '../admin/revocations.ts'
import { userSessionRoutes } from '../admin/user-sessions.ts'
import { userRoutes } from '../admin/users.ts'
import type { Feature } from './feature.ts'
import type { Parts } from './wire.ts'

export function adminFeature(parts: Parts): Feature {
  return {
    adminRoutes(api): void {
      userRoutes(api, parts)
      userSessionRoutes(api, parts)
      clientRoutes(api, parts)
      revocationRoutes(api, parts)
      backupRoute(api, parts)
    },
  }
}
