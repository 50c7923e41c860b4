import type { Accounts } from '../../accounts/accounts.ts'
import type { Credentials } from '../../accounts/credentials.ts'
import type { PasswordResets } from '../../accounts/password-resets.ts'
import type { Registrations } from '../../accounts/registration/registrations.ts'
import type { ConnectionAdmin } from '../../accounts/tenants/connection-admin.ts'
import type { Invitations } from '../../accounts/tenants/invitations.ts'
import type { Members } from '../../accounts/tenants/members.ts'
import type { TenantAdmin } from '../../accounts/tenants/tenant-admin.ts'
import type { AuditLog } from '../../audit/audit-log.ts'
import type { ClientRegistry } from '../../clients/client-registry.ts'
import type { Config } from '../../config/schema.ts'
import type { Site } from '../../config/site.ts'
import type { Copies } from '../../db/copies.ts'
import type { Database } from '../../db/database.ts'
import type { KeyRotation } from '../../keys/key-rotation.ts'
import type { Mailer } from '../../mail/mailer.ts'
import type { Policy } from '../../policy/policy.ts'
import type { Clock } from '../../runtime/clock.ts'
import type { Sealer } from '../../secrets/sealer.ts'
import type { Revoker } from '../../sessions/revoker.ts'
import type { SessionStore } from '../../sessions/session-store.ts'
import type { TenantConnectionStore } from '../../tenants/connection-store.ts'
import type { InvitationStore } from '../../tenants/invitation-store.ts'
import type { MembershipStore } from '../../tenants/membership-store.ts'
import type { TenantStore } from '../../tenants/tenant-store.ts'
import type { Devices } from '../../trust/devices.ts'
import type { Factors } from '../../users/factors/factors.ts'
import type { Identities } from '../../users/identities.ts'
import type { UserStore } from '../../users/user-store.ts'
import type { Layout } from '../layout.ts'
import type { SessionGate } from '../session-gate.ts'

export interface ConsoleParts {
  config: Config
  site: Site
  clock: Clock
  layout: Layout
  sessionGate: SessionGate
  audit: AuditLog
  policy: Policy
  clients: ClientRegistry
  registrations: Registrations
  users: UserStore
  accounts: Accounts
  credentials: Credentials
  factors: Factors
  identities: Identities
  passwordResets: PasswordResets
  mailer: Mailer | undefined
  sessions: SessionStore
  devices: Devices
  revoker: Revoker
  keyRotation: KeyRotation
  db: Database
  copies: Copies
  sealer: Sealer
  tenants: TenantStore
  tenantAdmin: TenantAdmin
  memberships: MembershipStore
  members: Members
  invitationStore: InvitationStore
  invitations: Invitations
  tenantConnections: TenantConnectionStore
  connectionAdmin: ConnectionAdmin
}
