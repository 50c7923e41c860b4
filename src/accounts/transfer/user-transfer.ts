import { sql } from 'kysely'
import type { Actor } from '../../audit/events.ts'
import type { ClientRegistry } from '../../clients/client-registry.ts'
import type { Config } from '../../config/schema.ts'
import { type Paged, pageOf } from '../../db/paging.ts'
import type { MetadataClaims } from '../../tokens/metadata-claims.ts'
import { unlockCode } from '../../users/factors/portable-codes.ts'
import type { UserTables } from '../../users/user-store.ts'
import { Batch } from './batch.ts'
import { type CheckedRow, checkRow } from './check-row.ts'
import { CompanyLinks } from './company-links.ts'
import { type LeftoverParts, Leftovers, takeImportTurn } from './leftovers.ts'
import { loadAccounts, loadOwners } from './load-batch.ts'
import { tenantIdsOf } from './merge-tenancy.ts'
import { tenantAwaited } from './portable-tenant.ts'
import type { ExportedUser, ImportResult, ImportRow } from './portable-user.ts'
import { type SaveParts, saveBatch } from './save-batch.ts'
import { passkeyHostOf, toExported, toPortable } from './stored-users.ts'
import type { TenantTransfer } from './tenant-transfer.ts'

interface Parts extends SaveParts, LeftoverParts {
  config: Config
  clients: ClientRegistry
  metadataClaims: MetadataClaims
  tenantTransfer: TenantTransfer
}

/** Moves users in and out in batches. */
export class UserTransfer {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** One result for each row. A bad row does not hold up the others. */
  import(given: Record<string, unknown>[], dryRun: boolean, by: Actor): Promise<ImportResult[]> {
    const parts = this.#parts
    const { config, db, clients, hasher, site } = parts
    const checked = given.map((row) => this.#dropLockedCodes(checkRow(config, row)))
    const rows = checked.map(({ row }) => row)
    return db.transaction(async () => {
      await takeImportTurn(db)
      await this.#holdTenants(checked, dryRun, by)
      const companyLinks = await CompanyLinks.of(parts.tenantConnections, rows)
      for (const row of rows) row.identities &&= row.identities.map((link) => companyLinks.toStored(link))
      const leftovers = new Leftovers(parts)
      await leftovers.load(rows)
      const owners = rows.flatMap(({ id }) => leftovers.ownerOf(id) ?? []).map((id) => ({ id }))
      if (owners.length > 0) await leftovers.load(owners)
      const batch = new Batch({
        config,
        metadataClaims: parts.metadataClaims,
        host: passkeyHostOf(site),
        isClient: (id) => clients.find(id) !== undefined,
        digest: (secret) => hasher.hash('import', secret),
        accounts: await loadAccounts(parts, [...rows, ...owners]),
        owners: await loadOwners(parts, [...rows, ...leftovers.rows]),
        leftovers,
        companyLinks,
      })
      const results = checked.map((row) => batch.add(row))
      if (dryRun) return results
      await leftovers.save()
      await saveBatch(parts, batch, by)
      return results
    })
  }

  /** In the order of their ids, which never change, so that paging neither skips nor repeats. */
  async export(after: string, limit: number, by: Actor): Promise<Paged<ExportedUser>> {
    const { db, audit } = this.#parts
    const query = db.tables<UserTables>().selectFrom('users').selectAll()
    const rows = await query
      .where('id', '>', after)
      .orderBy('id')
      .limit(limit + 1)
      .execute()
    const { items: users, next } = pageOf(rows, limit, ({ id }) => id)
    await audit.record({ type: 'users.exported', details: { count: users.length, by } })
    return { items: await toExported(this.#parts, await toPortable(this.#parts, users)), next }
  }

  /** Before any user is locked. A tenant that must be protected is so before its first member arrives. */
  async #holdTenants(checked: CheckedRow[], dryRun: boolean, by: Actor): Promise<void> {
    const { db, tenantTransfer } = this.#parts
    const marked = checked.filter(({ row }) => row.protected_tenants?.length)
    const natives = await this.#madeHere(marked.map(({ row }) => row))
    const waits = new Map<string, boolean>()
    for (const { row, warnings } of marked.filter(({ row }) => !natives.has(row.id))) {
      for (const id of row.protected_tenants ?? []) {
        if (!waits.has(id)) waits.set(id, await tenantTransfer.expect(id, dryRun, by))
        if (waits.get(id)) warnings.push(tenantAwaited(id))
      }
    }
    const named = checked.flatMap(({ row }) => tenantIdsOf(row))
    if (named.length > 0)
      await sql`select from tenants where id = any(${named}) order by id for key share`.execute(db.tables())
  }

  /** The ids of users who get no membership from a file, such as this installation's own export. */
  async #madeHere(rows: ImportRow[]): Promise<Set<string | undefined>> {
    if (rows.length === 0) return new Set()
    const found = await sql<{ id: string }>`
      select id from users u where id = any(${rows.flatMap(({ id }) => id ?? [])})
        and not exists (select from imported_users where user_id = u.id and stamp is not null)
        and (password_hash is not null or stamp <> 0 or exists (select from identities where user_id = u.id)
          or exists (select from held_identities where user_id = u.id) or exists (select from passkeys where user_id = u.id))`.execute(
      this.#parts.db.tables(),
    )
    return new Set(found.rows.map(({ id }) => id))
  }

  #dropLockedCodes(checked: CheckedRow): CheckedRow {
    const { row, warnings } = checked
    const usable = row.recovery_codes?.flatMap((code) => unlockCode(this.#parts.sealer, code) ?? [])
    if (usable?.length !== row.recovery_codes?.length)
      warnings.push(
        'recovery codes from version 0.1.0 were left out. Set FIELDGATE_SOURCE_MASTER_KEY and import again',
      )
    return { ...checked, row: { ...row, recovery_codes: usable } }
  }
}
