import { randomUUID } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import type { AuditLog } from '../audit/audit-log.ts'
import type { Actor } from '../audit/events.ts'
import type { Client, ClientRegistry } from '../clients/client-registry.ts'
import { type ClientRow, ClientStore, type StoredSecret } from '../clients/client-store.ts'
import { checkClient } from '../config/check-client.ts'
import {
  type ClientSettings,
  clientSettings,
  hasPublicKey,
  isConfidential,
} from '../config/client-settings.ts'
import { SettingError } from '../config/config-error.ts'
import { ADMIN_AUDIENCE } from '../config/policy-settings.ts'
import { describeProblem } from '../config/problem.ts'
import type { Config } from '../config/schema.ts'
import type { Copies } from '../db/copies.ts'
import type { Database } from '../db/database.ts'
import { isNarrowed } from '../policy/narrowing.ts'
import { type Clock, dateOf } from '../runtime/clock.ts'
import { Refusal } from '../runtime/refusal.ts'
import { randomSecret } from '../secrets/random.ts'
import type { Revoker } from '../sessions/revoker.ts'
import type { TenantStore } from '../tenants/tenant-store.ts'
import { oversizedTokens } from '../tokens/token-size.ts'
import type { UserStore } from '../users/user-store.ts'

interface Parts {
  config: Config
  db: Database
  copies: Copies
  clock: Clock
  audit: AuditLog
  users: UserStore
  tenants: TenantStore
  clients: ClientRegistry
  revoker: Revoker
}

interface ClientWithSecret {
  client: Client
  /** Shown this once. */
  secret: string | undefined
}

type EditableRow = Omit<ClientRow, 'deny_fields'> & { settings: ClientSettings }

const MOST_SECRETS = 2

/** Changes to clients. */
export class ClientAdmin {
  readonly #parts: Parts
  readonly #store: ClientStore

  constructor(parts: Parts) {
    this.#parts = parts
    this.#store = new ClientStore(parts.db)
  }

  /** Records the file's clients, and kills the tokens of those that have left it. */
  adoptFile(by: Actor): Promise<void> {
    const { config, users, clock, audit } = this.#parts
    return this.#change(async () => {
      const rows = await this.#store.all()
      for (const { id, deny_fields } of config.clients) {
        const row = rows.find((candidate) => candidate.id === id)
        if (row && !row.settings && isDeepStrictEqual(row.deny_fields, deny_fields)) continue
        if (await users.byId(id))
          throw new SettingError(
            ['clients', config.clients.findIndex((one) => one.id === id), 'id'],
            `The client ${id} has the id of a user. Give it another.`,
          )
        const created_at = row && !row.settings ? row.created_at : dateOf(clock)
        await this.#store.save({ id, settings: null, secrets: [], deny_fields, created_at })
        await audit.record({
          type: row ? 'client.updated' : 'client.created',
          client_id: id,
          details: { by },
        })
      }
      const removed = rows.filter((row) => !row.settings && !config.clients.some(({ id }) => id === row.id))
      for (const { id } of removed) await this.#remove(id, by)
    })
  }

  create(settings: ClientSettings, chosenSecret: string | undefined, by: Actor): Promise<ClientWithSecret> {
    const { users, clock, audit } = this.#parts
    this.#check(settings)
    if (chosenSecret !== undefined) requireConfidential(settings)
    const needsSecret = isConfidential(settings) && !hasPublicKey(settings)
    const secret = chosenSecret ?? (needsSecret ? randomSecret() : undefined)
    return this.#change(async () => {
      if ((await this.#store.byId(settings.id)) || (await users.byId(settings.id))) {
        throw new Refusal('conflict', 'A client or a user already has this id.')
      }
      await this.#parts.tenants.ensure([settings.tenant_id], by)
      await audit.record({ type: 'client.created', client_id: settings.id, details: { by } })
      const secrets = secret === undefined ? [] : [this.#stored(secret)]
      return {
        client: await this.#save({ id: settings.id, settings, secrets, created_at: dateOf(clock) }),
        secret,
      }
    })
  }

  /** `edit` gets the settings as they are under the lock. */
  update(id: string, edit: (current: ClientSettings) => ClientSettings, by: Actor): Promise<Client> {
    return this.#edit(id, { change: 'settings', by }, (row) => {
      const settings = edit(row.settings)
      if (settings.id !== id || settings.type !== row.settings.type) {
        throw new Refusal('invalid', "A client's id and type cannot change.")
      }
      this.#check(settings)
      return { ...row, settings }
    })
  }

  /** The old secret keeps working until it is removed, so a client can change over with no downtime. */
  async addSecret(id: string, by: Actor): Promise<ClientWithSecret> {
    const secret = randomSecret()
    const client = await this.#edit(id, { change: 'secret_added', by }, (row) => {
      requireConfidential(row.settings)
      if (row.secrets.length >= MOST_SECRETS)
        throw new Refusal('conflict', 'A client can have two secrets. Remove one first.')
      return { ...row, secrets: [...row.secrets, this.#stored(secret)] }
    })
    return { client, secret }
  }

  removeSecret(id: string, secretId: string, by: Actor): Promise<Client> {
    return this.#edit(id, { change: 'secret_removed', by }, (row) => {
      const secrets = row.secrets.filter((secret) => secret.id !== secretId)
      if (secrets.length === row.secrets.length)
        throw new Refusal('not_found', 'The client has no secret with this id.')
      return { ...row, secrets }
    })
  }

  delete(id: string, by: Actor): Promise<void> {
    return this.#change(async () => {
      await this.#editable(id)
      await this.#remove(id, by)
    })
  }

  async #remove(id: string, by: Actor): Promise<void> {
    await this.#store.delete(id)
    await this.#parts.audit.record({ type: 'client.deleted', client_id: id, details: { by } })
    await this.#parts.revoker.client(id, { by, reason: 'deleted' })
  }

  #edit(
    id: string,
    details: { change: string; by: Actor },
    edit: (row: EditableRow) => EditableRow,
  ): Promise<Client> {
    return this.#change(async () => {
      const before = await this.#editable(id)
      const row = edit(before)
      await this.#parts.tenants.ensure([row.settings.tenant_id], details.by)
      await this.#parts.audit.record({ type: 'client.updated', client_id: id, details })
      if (isNarrowed(before.settings, row.settings))
        await this.#parts.revoker.accessTokensOfClients([id], { by: details.by, reason: 'claims_changed' })
      return this.#save(row)
    })
  }

  async #editable(id: string): Promise<EditableRow> {
    const row = await this.#store.byId(id)
    if (!row) throw new Refusal('not_found', 'There is no client with this id.')
    if (!row.settings)
      throw new Refusal('conflict', 'This client comes from the configuration file. Change it there.')
    // Parsing fills in the settings that are newer than the row.
    return { ...row, settings: clientSettings.parse(row.settings) }
  }

  async #save(edited: EditableRow): Promise<Client> {
    const row = { ...edited, deny_fields: edited.settings.deny_fields }
    await this.#store.save(row)
    return this.#parts.clients.fromRow(row) as Client
  }

  #check(settings: ClientSettings): void {
    if (Object.hasOwn(settings.apis, ADMIN_AUDIENCE)) {
      throw new Refusal('invalid', `Only a client in the configuration file can hold ${ADMIN_AUDIENCE}.`)
    }
    if (settings.token_exchange || settings.exchange_issuers.length > 0)
      throw new Refusal('invalid', 'Only a client in the configuration file can exchange tokens.')
    const problems = [...checkClient(this.#parts.config, settings)]
    if (problems.length > 0) throw new Refusal('invalid', problems.map(describeProblem).join('; '))
    const [oversized] = oversizedTokens(this.#parts.config, settings)
    if (oversized) throw new Refusal('invalid', oversized)
  }

  #stored(secret: string): StoredSecret {
    const { clients, clock } = this.#parts
    return { id: randomUUID(), hash: clients.hashSecret(secret), created_at: dateOf(clock).toISOString() }
  }

  /** Announcing first takes the lock, so changes to clients happen one at a time. */
  #change<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#parts.db.transaction(async () => {
      await this.#parts.copies.announce('clients')
      return work()
    })
  }
}

function requireConfidential(settings: ClientSettings): void {
  if (!isConfidential(settings))
    throw new Refusal('invalid', `A ${settings.type} client cannot keep a secret.`)
}
