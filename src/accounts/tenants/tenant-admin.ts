import { isDeepStrictEqual } from 'node:util'
import type { AuditLog } from '../../audit/audit-log.ts'
import { type Actor, type AuditEvent, SYSTEM } from '../../audit/events.ts'
import type { ClientRegistry } from '../../clients/client-registry.ts'
import type { Config } from '../../config/schema.ts'
import type { Database } from '../../db/database.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { Revoker } from '../../sessions/revoker.ts'
import type { TenantConnectionStore } from '../../tenants/connection-store.ts'
import type { MembershipStore } from '../../tenants/membership-store.ts'
import { type NewTenant, newTenantId, type Tenant, type TenantStore } from '../../tenants/tenant-store.ts'
import type { MetadataClaims } from '../../tokens/metadata-claims.ts'
import type { Revocations } from '../../tokens/revocations.ts'
import type { ConnectionAdmin } from './connection-admin.ts'
import { adminRolesOf } from './roles.ts'

interface Parts {
  config: Config
  db: Database
  audit: AuditLog
  clients: ClientRegistry
  tenants: TenantStore
  memberships: MembershipStore
  tenantConnections: TenantConnectionStore
  connectionAdmin: ConnectionAdmin
  revocations: Revocations
  metadataClaims: MetadataClaims
  revoker: Revoker
}

type TenantChanges = Omit<NewTenant, 'id'>

/** What can be done to a tenant, whoever asks. */
export class TenantAdmin {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async create(
    { id = newTenantId(), ...fields }: TenantChanges & { id?: string | undefined },
    by: Actor,
  ): Promise<Tenant> {
    const { db, tenants } = this.#parts
    this.#requireRoom(id, { metadata: fields.metadata ?? {} })
    return db.transaction(async () => {
      const tenant = await tenants.insert({ id, ...fields }, by)
      if (!tenant) throw new Refusal('conflict', 'Another tenant has this id.')
      return tenant
    })
  }

  update(id: string, changes: TenantChanges, by: Actor): Promise<Tenant> {
    const { db, audit, tenants, metadataClaims, revocations, revoker } = this.#parts
    return db.transaction(async () => {
      const before = await tenants.lock(id, 'whole')
      const { name = before.name, metadata = before.metadata, blocked = before.blocked } = changes
      const after = { name, metadata, blocked }
      const fields = (['name', 'metadata', 'blocked'] as const).filter(
        (key) => !isDeepStrictEqual(before[key], after[key]),
      )
      if (fields.length === 0) return before
      this.#requireRoom(id, after, before)
      const tenant = await tenants.update(id, after)
      await audit.record({ type: 'tenant.updated', details: { tenant_id: id, fields, blocked, by } })
      if (blocked && !before.blocked) await revoker.tenant(id, { by, reason: 'blocked' })
      else if (metadataClaims.outdates({ id, tenant: before }, { id, tenant }))
        await revoker.tenant(id, { by, reason: 'claims_changed' })
      // Services read their tenant again when the epoch moves.
      await revocations.renewEpoch()
      return tenant
    })
  }

  /** Its members stay users, and keep their other memberships. */
  delete(id: string, by: Actor): Promise<void> {
    const { db, audit, tenants, memberships, tenantConnections, connectionAdmin, revoker } = this.#parts
    return db.transaction(async () => {
      const tenant = await tenants.lock(id, 'whole')
      await this.#requireUnused(id)
      for (const { name } of await tenantConnections.ofTenant(id)) await connectionAdmin.drop(name)
      await revoker.deletedTenant(id, { by, reason: 'deleted' })
      const moved = await memberships.endDefaults(id, null, adminRolesOf(this.#parts.config))
      const effects = moved.map(({ id: sub, role, old_role, blocked }): AuditEvent => {
        const fields = role === old_role ? ['tenant_id'] : ['role', 'tenant_id']
        return { type: 'user.updated', sub, details: { fields, role, blocked, by } }
      })
      await audit.record({
        type: 'tenant.deleted',
        details: { tenant_id: id, by },
        deleted: { tenant },
        effects,
      })
      await tenants.delete(id)
    })
  }

  /** Makes the tenants that the file names. */
  adoptFile(): Promise<void> {
    return this.#parts.tenants.ensure(this.namedIds(), SYSTEM)
  }

  /** Those that a client or the file names. */
  namedIds(): string[] {
    return [...this.#named().keys()].filter((id) => id !== undefined)
  }

  #requireRoom(id: string, after: Pick<Tenant, 'metadata'>, before?: Tenant): void {
    const overflow = this.#parts.metadataClaims.tenantOverflow(id, after, before)
    if (overflow) throw new Refusal('invalid', `metadata: ${overflow}`)
  }

  /** Tenants to what names them. */
  #named(): Map<string | undefined, string> {
    const { config, clients } = this.#parts
    return new Map([
      // While a file is being applied, the registry lacks its new clients.
      ...[...clients.all(), ...config.clients].map(
        ({ id, tenant_id }) => [tenant_id, `the client ${id}`] as const,
      ),
      ...config.connections.map(({ name, signup }) => [signup?.tenant_id, `the connection ${name}`] as const),
    ])
  }

  async #requireUnused(id: string): Promise<void> {
    const { config, memberships } = this.#parts
    const user = this.#named().get(id)
    if (user) throw new Refusal('conflict', `This is the tenant_id of ${user}. Change that first.`)
    const admin = await memberships.defaultHolderOf(id, adminRolesOf(config))
    if (admin !== undefined)
      throw new Refusal(
        'conflict',
        `The administrator ${admin} would lose their roles. Change their tenant_id first.`,
      )
  }
}
