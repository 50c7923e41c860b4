import type { KeyObject } from 'node:crypto'
import { clientSettings } from '../config/client-settings.ts'
import { joinDenials } from '../config/denied-fields.ts'
import { readPublicKey } from '../config/public-keys.ts'
import { type AnyClient, isRegistrationOpen } from '../config/registration-settings.ts'
import type { Config } from '../config/schema.ts'
import { type Hasher, isSameSecret } from '../secrets/hasher.ts'
import type { ClientRows } from './client-rows.ts'
import type { ClientRow, StoredSecret } from './client-store.ts'
import { isAdmitted } from './registration/ids.ts'
import { settingsOf } from './registration/settings-of.ts'
import type { Registration } from './registration/store.ts'

export interface Client extends AnyClient {
  /** One that registered itself is as a client of the admin API, and has `registration`. */
  source: 'file' | 'api'
  secrets: StoredSecret[]
  /** The web origins of its redirect addresses: where the app is, and where a login's answer may go. */
  redirectOrigins: string[]
  /** Those and `origins`, which may call the server from a browser. */
  callingOrigins: string[]
  /** Those of `public_key` and `jwks`. */
  publicKeys: KeyObject[]
}

interface Parts {
  config: Config
  clientRows: ClientRows
  hasher: Hasher
}

/** The clients of the database and of one configuration. */
export class ClientRegistry {
  readonly #parts: Parts
  #known: { rows: readonly ClientRow[]; clients: Map<string, Client> } | undefined
  readonly #registered: WeakMap<Registration, Client> = new WeakMap()

  constructor(parts: Parts) {
    this.#parts = parts
  }

  find(id: string | undefined): Client | undefined {
    return id === undefined ? undefined : (this.#clients().get(id) ?? this.#findRegistered(id))
  }

  /** Anyone can register a client for any origin, so then none is kept out. */
  mayCallFrom(origin: string): boolean {
    const isOpen = isRegistrationOpen(this.#parts.config.registration)
    return isOpen || this.all().some((client) => client.callingOrigins.includes(origin))
  }

  /** Those that the operator made. */
  all(): Client[] {
    return [...this.#clients().values()]
  }

  hashSecret(secret: string): string {
    return this.#parts.hasher.hash('client secret', secret)
  }

  hasSecret(client: Client, secret: string): boolean {
    const hash = this.hashSecret(secret)
    return client.secrets.some((stored) => isSameSecret(stored.hash, hash))
  }

  /** A client of the file counts only while it has a row, so its removal also reaches instances with the old file. */
  fromRow(row: ClientRow): Client | undefined {
    // Parsing fills in the settings that are newer than the row.
    if (row.settings)
      return complete({ ...clientSettings.parse(row.settings), source: 'api', secrets: row.secrets })
    const inFile = this.#parts.config.clients.find(({ id }) => id === row.id)
    if (!inFile) return undefined
    const { secret, ...settings } = inFile
    const created_at = row.created_at.toISOString()
    const secrets = secret === undefined ? [] : [{ id: 'file', hash: this.hashSecret(secret), created_at }]
    // Another instance may have a newer file.
    const deny_fields = joinDenials(settings.deny_fields, row.deny_fields)
    return complete({ ...settings, deny_fields, source: 'file', secrets })
  }

  #findRegistered(id: string): Client | undefined {
    const { config, clientRows } = this.#parts
    const row = clientRows.registrations.get(id)
    if (!row || row.blocked || !isAdmitted(config.registration, id)) return undefined
    const known = this.#registered.get(row)
    if (known) return known
    const { secret_hash: hash, created_at } = row
    const secrets = hash ? [{ id: 'registered', hash, created_at: created_at.toISOString() }] : []
    const settings = settingsOf(row, config.registration)
    // A stranger chose its addresses, so no page links to them.
    const client = { ...complete({ ...settings, source: 'api', secrets }), redirectOrigins: [] }
    this.#registered.set(row, client)
    return client
  }

  #clients(): Map<string, Client> {
    const rows = this.#parts.clientRows.all
    if (this.#known?.rows !== rows) {
      const clients = rows.flatMap((row) => this.fromRow(row) ?? [])
      this.#known = { rows, clients: new Map(clients.map((client) => [client.id, client])) }
    }
    return this.#known.clients
  }
}

function complete(client: Omit<Client, 'redirectOrigins' | 'callingOrigins' | 'publicKeys'>): Client {
  const origins = client.redirect_uris.map((uri) => new URL(uri).origin).filter((origin) => origin !== 'null')
  const keys = [client.public_key ?? [], client.jwks?.keys ?? []].flat()
  return {
    ...client,
    redirectOrigins: [...new Set(origins)],
    callingOrigins: [...new Set([...origins, ...client.origins])],
    publicKeys: keys.map(readPublicKey),
  }
}
