import type { Accounts } from '../../accounts/accounts.ts'
import type { Credentials } from '../../accounts/credentials.ts'
import type { EmailChanges } from '../../accounts/email-changes.ts'
import type { AuditLog } from '../../audit/audit-log.ts'
import type { ClientRegistry } from '../../clients/client-registry.ts'
import type { Config } from '../../config/schema.ts'
import type { Site } from '../../config/site.ts'
import type { Database } from '../../db/database.ts'
import type { Browsers } from '../../http/browsers.ts'
import type { Clock } from '../../runtime/clock.ts'
import type { Consents } from '../../sessions/consents.ts'
import type { GrantStore } from '../../sessions/grant-store.ts'
import type { Revoker } from '../../sessions/revoker.ts'
import type { SessionStore } from '../../sessions/session-store.ts'
import type { Devices } from '../../trust/devices.ts'
import type { Throttle } from '../../trust/throttle.ts'
import type { Factors } from '../../users/factors/factors.ts'
import type { Identities } from '../../users/identities.ts'
import type { Passwords } from '../../users/passwords/passwords.ts'
import type { UserStore } from '../../users/user-store.ts'
import type { Layout } from '../layout.ts'
import type { SessionGate } from '../session-gate.ts'

export interface AccountParts {
  config: Config
  site: Site
  db: Database
  clock: Clock
  audit: AuditLog
  layout: Layout
  browsers: Browsers
  sessionGate: SessionGate
  throttle: Throttle
  users: UserStore
  accounts: Accounts
  credentials: Credentials
  passwords: Passwords
  emailChanges: EmailChanges
  factors: Factors
  identities: Identities
  sessions: SessionStore
  devices: Devices
  consents: Consents
  grants: GrantStore
  clients: ClientRegistry
  revoker: Revoker
}
