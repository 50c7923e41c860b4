import { isDeepStrictEqual } from 'node:util'
import type { AuditLog } from '../../audit/audit-log.ts'
import type { Actor } from '../../audit/events.ts'
import { checkConnectionKeys } from '../../config/check-connections.ts'
import { SettingError } from '../../config/config-error.ts'
import { providerKind } from '../../config/connection-settings.ts'
import { asciiDomain } from '../../config/email-spellings.ts'
import type { Config } from '../../config/schema.ts'
import type { TenantConnectionSettings } from '../../config/tenant-connection-settings.ts'
import type { Database } from '../../db/database.ts'
import { isUniqueViolation } from '../../db/errors.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { Revoker } from '../../sessions/revoker.ts'
import type { TenantConnection, TenantConnectionStore } from '../../tenants/connection-store.ts'
import type { TenantStore } from '../../tenants/tenant-store.ts'
import type { Revocations } from '../../tokens/revocations.ts'
import type { Identities } from '../../users/identities.ts'
import { requireMemberRoles } from './roles.ts'

interface Parts {
  config: Config
  db: Database
  audit: AuditLog
  tenants: TenantStore
  tenantConnections: TenantConnectionStore
  identities: Identities
  revocations: Revocations
  revoker: Revoker
}

/** Links are stored under the name, so it must go on meaning the same provider. */
export const FIXED_KEYS = ['name', 'type', 'issuer', 'directory', 'url', 'api_url'] as const

type Changeable = Omit<TenantConnectionSettings, (typeof FIXED_KEYS)[number]>
export type ConnectionChanges = { [Key in keyof Changeable]?: Changeable[Key] | undefined }

const MOST_CONNECTIONS = 10

/** Makes, changes and deletes companies' own logins. */
export class ConnectionAdmin {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async get(tenantId: string, name: string): Promise<TenantConnection> {
    const connection = await this.#parts.tenantConnections.byName(name)
    if (connection?.tenant_id !== tenantId)
      throw new Refusal('not_found', 'This tenant has no connection of that name.')
    return connection
  }

  create(tenantId: string, settings: TenantConnectionSettings, by: Actor): Promise<TenantConnection> {
    const { audit, tenantConnections, revoker } = this.#parts
    return this.#change(tenantId, settings.name, async () => {
      if ((await tenantConnections.ofTenant(tenantId)).length >= MOST_CONNECTIONS)
        throw new Refusal('conflict', `A tenant can have ${MOST_CONNECTIONS} connections.`)
      await this.#requireFreeName(settings.name)
      await this.#check(tenantId, settings)
      await tenantConnections.write(tenantId, settings, true)
      const details = { tenant_id: tenantId, connection: settings.name, required: settings.required, by }
      await audit.record({ type: 'connection.created', details })
      if (settings.required) await revoker.tenant(tenantId, { by, reason: 'connection_required' })
    })
  }

  /** A key that is there and undefined is cleared. */
  update(tenantId: string, name: string, changes: ConnectionChanges, by: Actor): Promise<TenantConnection> {
    const given = Object.entries(changes).filter(([key]) => !FIXED_KEYS.some((fixed) => fixed === key))
    const { audit, tenantConnections, revoker } = this.#parts
    return this.#change(tenantId, name, async () => {
      const { tenant_id, created_at: _, ...before } = await this.get(tenantId, name)
      const changed = given.filter(
        ([key, value]) => !isDeepStrictEqual(value, before[key as keyof Changeable]),
      )
      if (changed.length === 0) return
      const after = { ...before, ...Object.fromEntries(changed) }
      await this.#check(tenantId, after)
      await tenantConnections.write(tenantId, after, false)
      const details = { tenant_id, connection: name, fields: changed.map(([key]) => key), by }
      await audit.record({ type: 'connection.updated', details })

      // With another connection that is required, one that ceases to be is no way in any more.
      const { required = [] } = (await this.#parts.tenants.live(tenantId)) ?? {}
      const narrowed = before.required !== after.required && required.length > 0
      if (before.trust_mfa && !after.trust_mfa)
        await revoker.connection({ tenant_id, connection: name }, { by, reason: 'trust_mfa_ended' })
      else if (narrowed) await revoker.tenant(tenantId, { by, reason: 'connection_required' })
    })
  }

  delete(tenantId: string, name: string, by: Actor): Promise<void> {
    const { db, audit, tenants, revocations, revoker } = this.#parts
    return db.transaction(async () => {
      await tenants.lock(tenantId, 'whole')
      await this.get(tenantId, name)
      await this.drop(name)
      await audit.record({
        type: 'connection.deleted',
        details: { tenant_id: tenantId, connection: name, by },
      })
      await revoker.tenant(tenantId, { by, reason: 'connection_deleted' })
      await revocations.renewEpoch()
    })
  }

  /** With its sessions, devices and links. The caller ends the tenant's access tokens. */
  async drop(name: string): Promise<void> {
    await this.#parts.tenantConnections.delete(name)
    await this.#parts.identities.deleteAllAt(name)
  }

  /** Throws where the file claims a name or a domain that a tenant's connection has. */
  async checkFile(): Promise<void> {
    const { config, tenantConnections } = this.#parts
    const [taken] = await tenantConnections.byNames(this.#namesInFile())
    if (taken) {
      const index = config.connections.findIndex(({ name }) => name === taken.name)
      const issuer = config.trusted_issuers.findIndex(({ connection }) => connection === taken.name)
      throw new SettingError(
        index >= 0 ? ['connections', index, 'name'] : ['trusted_issuers', issuer, 'connection'],
        `The name ${taken.name} belongs to a connection of the tenant ${taken.tenant_id}. Use another in connections and trusted_issuers.`,
      )
    }
    for (const [index, { name, signup }] of config.connections.entries()) {
      for (const domain of signup?.tenant_id ? (signup.domains ?? []) : []) {
        const holder = (await tenantConnections.forDomain(domain))?.tenant_id
        if (holder !== undefined && holder !== signup?.tenant_id)
          throw new SettingError(
            ['connections', index, 'signup', 'domains'],
            `The domain ${domain} of the connection ${name} belongs to the tenant ${holder}.`,
          )
      }
    }
  }

  async #change(tenantId: string, name: string, work: () => Promise<void>): Promise<TenantConnection> {
    const { db, tenants, revocations } = this.#parts
    try {
      return await db.transaction(async () => {
        await tenants.lock(tenantId, 'whole')
        await work()
        // The login page asks again whether any domain leads anywhere when the epoch moves.
        await revocations.renewEpoch()
        return this.get(tenantId, name)
      })
    } catch (error) {
      if (!isUniqueViolation(error)) throw error
      throw new Refusal('conflict', 'Another connection has just taken this name or one of these domains.')
    }
  }

  #namesInFile(): string[] {
    const { connections, trusted_issuers } = this.#parts.config
    return [...connections.map(({ name }) => name), ...trusted_issuers.map(({ connection }) => connection)]
  }

  async #requireFreeName(name: string): Promise<void> {
    const { tenantConnections, identities } = this.#parts
    if (this.#namesInFile().includes(name) || (await tenantConnections.byName(name)))
      throw new Refusal('conflict', `Another connection or a trusted issuer has the name ${name}.`)
    // This provider could give their subjects to anyone.
    if (await identities.anyAt(name))
      throw new Refusal(
        'conflict',
        `Users still have logins linked under the name ${name}. Use another name.`,
      )
  }

  async #check(tenantId: string, settings: TenantConnectionSettings): Promise<void> {
    const { config, tenantConnections } = this.#parts
    const [problem] = checkConnectionKeys(settings)
    if (problem) throw new Refusal('invalid', `${problem.path.join('.')}: ${problem.message}`)
    if (settings.domains.length > 0 && providerKind(settings) === 'apple')
      throw new Refusal('invalid', "domains: Apple does not say whether an account is a company's own")
    if (Object.keys(settings.groups).length > 0 && providerKind(settings) === 'github')
      throw new Refusal('invalid', "groups: GitHub does not name a person's groups")
    requireMemberRoles(config, [...settings.roles, ...Object.values(settings.groups).flat()])

    for (const domain of settings.domains) {
      const inFile = config.connections.find(
        ({ signup }) =>
          (signup?.tenant_id ?? tenantId) !== tenantId &&
          signup?.domains?.some((other) => asciiDomain(other) === asciiDomain(domain)),
      )
      const holder = inFile ?? (await tenantConnections.forDomain(domain))
      if (holder && holder.name !== settings.name)
        throw new Refusal('conflict', `The domain ${domain} belongs to the connection ${holder.name}.`)
    }
  }
}
