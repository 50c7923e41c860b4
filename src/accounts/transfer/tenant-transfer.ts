import { sql } from 'kysely'
import type { AuditLog } from '../../audit/audit-log.ts'
import type { Actor } from '../../audit/events.ts'
import { problemsOf, wordIssue } from '../../config/explain-issues.ts'
import { describeProblem } from '../../config/problem.ts'
import type { TenantConnectionSettings } from '../../config/tenant-connection-settings.ts'
import { type Paged, pageOf } from '../../db/paging.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { TenantConnectionStore } from '../../tenants/connection-store.ts'
import type { Tenant, TenantStore } from '../../tenants/tenant-store.ts'
import type { ConnectionAdmin } from '../tenants/connection-admin.ts'
import type { TenantAdmin } from '../tenants/tenant-admin.ts'
import { adoptWaitingLinks, fingerprintOf } from './company-links.ts'
import { type LeftoverParts, takeImportTurn } from './leftovers.ts'
import {
  connectionDeleted,
  type PortableTenant,
  portableTenant,
  protectsTenant,
  tenantAwaited,
} from './portable-tenant.ts'
import type { ImportResult } from './portable-user.ts'
import { loadFacts, saveFacts } from './tenant-facts.ts'

interface Parts extends LeftoverParts {
  audit: AuditLog
  tenants: TenantStore
  tenantConnections: TenantConnectionStore
  tenantAdmin: TenantAdmin
  connectionAdmin: ConnectionAdmin
}

/** A row has come that protects it, and none of that was refused. */
const WHOLE = 'whole'
/** An import has blocked it until then. */
const AWAITED = 'awaited'
/** It was deleted, and this installation's own file brings it back. */
const MADE_ANEW = 'made anew'
/** Nobody else has changed it since, so the block is the import's to lift. */
const heldAt = ({ updated_at }: Tenant): string => `held at ${updated_at.getTime()}`

/** One row on its way into a tenant. */
interface Merge {
  tenant: Tenant
  facts: Set<string>
  /** The file is this installation's own, so what the tenant lacks has been removed on purpose. */
  isOwn: boolean
  /** A required connection of the row is left out. A restored backup may simply be older than it. */
  lostRequired?: boolean
  problems: string[]
  warnings: string[]
  by: Actor
}

const takeOnce = ({ facts }: Merge, fact: string): boolean => !facts.has(fact) && Boolean(facts.add(fact))

/** Moves tenants, with their connections, in and out. */
export class TenantTransfer {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** In the order of their ids. One that is only an id is left out if a user or the configuration makes it anyway. */
  async export(after: string, limit: number, by: Actor): Promise<Paged<PortableTenant>> {
    const { db, audit, tenantAdmin, tenantConnections } = this.#parts
    const result = await sql<Tenant & { names: string[] }>`
      select * from (
        select *, array(select name from tenant_connections where tenant_id = t.id) as names from tenants t) as t
      where id > ${after} and (name <> id or blocked or metadata <> '{}' or names <> '{}' or not (
        id = any(${tenantAdmin.namedIds()}::text[]) or exists (select from users where tenant_id = t.id)
        or exists (select from memberships where tenant_id = t.id)))
      order by id limit ${limit + 1}`.execute(db.tables())
    const { items: rows, next } = pageOf(result.rows, limit, ({ id }) => id)
    if (rows.length === 0) return { items: [], next }
    await audit.record({ type: 'users.exported', details: { count: 0, tenants: rows.length, by } })
    const found = await tenantConnections.byNames(rows.flatMap(({ names }) => names))
    const byTenant = Map.groupBy(found, ({ tenant_id }) => tenant_id)
    const items = rows.map(({ id, name, metadata, blocked, created_at }) => ({
      ...{ id, name, metadata, blocked, created_at: created_at.toISOString() },
      connections: (byTenant.get(id) ?? []).map(({ tenant_id: _, created_at: __, ...settings }) => settings),
      origin: this.#originOf(id),
    }))
    return { items, next }
  }

  /** One result for each row. A dry run does the same, and rolls it back. */
  async import(given: Record<string, unknown>[], dryRun: boolean, by: Actor): Promise<ImportResult[]> {
    const { db } = this.#parts
    let results: ImportResult[] = []
    const rollBack = new Error('dry run')
    try {
      await db.transaction(async () => {
        await takeImportTurn(db)
        results = []
        for (const row of given) results.push(await this.#importOne(row, by))
        if (dryRun) throw rollBack
      })
    } catch (error) {
      if (error !== rollBack) throw error
    }
    return results
  }

  /**
   * For a tenant that was blocked or had a required connection where it comes from: nobody gets in until its row says
   * how. Returns whether it waits. Call it in an import's transaction.
   */
  async expect(id: string, dryRun: boolean, by: Actor): Promise<boolean> {
    const { tenants } = this.#parts
    if (!dryRun) await tenants.ensure([id], by)
    const tenant = (await tenants.byIds([id])).get(id)
    if (!tenant) return true
    const facts = await loadFacts(this.#parts, tenant)
    if (facts.has(WHOLE) || facts.has(AWAITED)) return facts.has(AWAITED) && tenant.blocked
    if (tenant.blocked || (await tenants.live(id))?.required.length) return false
    if (dryRun) return true
    const held = await this.#parts.tenantAdmin.update(id, { blocked: true }, by)
    await saveFacts(this.#parts, tenant, facts.add(AWAITED).add(heldAt(held)))
    return true
  }

  #originOf(id: string): string {
    return this.#parts.hasher.hash('import', `origin ${id}`)
  }

  async #importOne(given: Record<string, unknown>, by: Actor): Promise<ImportResult> {
    const parsed = portableTenant.safeParse(given, { error: wordIssue })
    const problems = parsed.success ? [] : problemsOf(parsed.error).map(describeProblem)
    // As with a user's row, the sender could not read it, and sends what it could make out.
    if (typeof given.refused === 'string') problems.splice(0, problems.length, given.refused)
    const merged = parsed.success ? await this.#merge(parsed.data, problems, by) : undefined
    if (merged && problems.length === 0) return merged

    const id = portableTenant.shape.id.safeParse(given.id).data
    if (id !== undefined && protectsTenant(given) && (await this.expect(id, false, by)))
      problems.push(tenantAwaited(id))
    return { outcome: 'refused', reason: problems.join('; ') }
  }

  async #merge(row: PortableTenant, problems: string[], by: Actor): Promise<ImportResult | undefined> {
    const { tenants, tenantAdmin } = this.#parts
    const { id, name, metadata, blocked, created_at, connections = [] } = row
    const isNew = !(await tenants.byIds([id])).has(id)
    const create = (): Promise<Tenant> => tenantAdmin.create({ id, name, metadata, blocked }, by)
    if (isNew && !(await noting(problems, '', create))) return undefined
    const tenant = await tenants.lock(id, 'whole')
    const facts = await loadFacts(this.#parts, tenant)
    const wroteIt = row.origin === this.#originOf(id)
    if (wroteIt && (isNew || tenant.created_at.toISOString() !== created_at)) facts.add(MADE_ANEW)
    const isOwn = wroteIt && !facts.has(MADE_ANEW)

    const merge: Merge = { tenant, facts, isOwn, problems, warnings: [], by }
    let [changed, isWhole] = [false, protectsTenant(row)]
    for (const connection of connections) {
      const add = async (): Promise<void> => {
        if (await this.#mergeConnection(merge, connection)) changed = true
      }
      if (!(await noting(problems, `connection ${connection.name}: `, add)) && connection.required)
        isWhole = false
    }
    const updated = await this.#mergeFields(merge, row, isWhole)
    if (created_at && !isOwn && takeOnce(merge, 'created_at') && new Date(created_at) < tenant.created_at) {
      tenant.created_at = new Date(created_at)
      await sql`update tenants set created_at = ${tenant.created_at} where id = ${id}`.execute(
        this.#parts.db.tables(),
      )
    }
    await saveFacts(this.#parts, tenant, facts)
    const warnings = merge.warnings.length > 0 ? merge.warnings : undefined
    return { outcome: isNew ? 'created' : changed || updated ? 'completed' : 'unchanged', warnings }
  }

  /** Fills what the tenant lacks. Returns whether anything changed. */
  async #mergeFields(merge: Merge, row: PortableTenant, isWhole: boolean): Promise<boolean> {
    const { tenant, facts, isOwn, problems, warnings, by } = merge
    const { tenants, tenantAdmin } = this.#parts
    const { id } = tenant
    const isHeld = facts.delete(heldAt(tenant))
    let { name, blocked } = tenant
    if (row.name && !isOwn && takeOnce(merge, 'name') && name === id) name = row.name
    if (row.blocked && takeOnce(merge, 'blocked')) blocked = true
    if (row.blocked && !blocked)
      warnings.push('the tenant is blocked in the file, but has been unblocked here')
    if (merge.lostRequired && !(await tenants.live(id))?.required.length) {
      blocked = true
      facts.add('blocked')
      warnings.push(`the tenant ${id} is now blocked, as it lacks the connection that the file requires`)
    }
    if (isWhole && facts.add(WHOLE).delete(AWAITED) && !facts.has('blocked')) {
      if (isHeld) blocked = false
      else if (blocked) warnings.push(`the tenant ${id} stays blocked, as it has been changed here`)
    }
    if (blocked && !protectsTenant(row) && (facts.has(AWAITED) || facts.has('blocked')))
      warnings.push(`the tenant ${id} stays blocked, as another row says that it is protected`)
    await tenantAdmin.update(id, { name, blocked }, by)

    const { metadata = {} } = row
    const brings = !isOwn && Object.keys(metadata).length > 0 && !facts.has('metadata')
    const fills = brings && Object.keys(tenant.metadata).length === 0
    if (brings && (!fills || (await noting(problems, '', () => tenantAdmin.update(id, { metadata }, by)))))
      facts.add('metadata')
    if (isHeld && facts.has(AWAITED)) facts.add(heldAt(await tenants.get(id)))
    return fills || name !== tenant.name || blocked !== tenant.blocked
  }

  /** Returns whether it was made. */
  async #mergeConnection(merge: Merge, settings: TenantConnectionSettings): Promise<boolean> {
    const { db, tenantConnections, connectionAdmin } = this.#parts
    const { tenant, facts, warnings, by } = merge
    const { name, required } = settings
    const wanted = { ...settings, tenant_id: tenant.id }
    const fact = `connection ${fingerprintOf(wanted)}`
    const holder = await tenantConnections.byName(name)
    const isThere = holder !== undefined && fingerprintOf(holder) === fingerprintOf(wanted)
    if (!isThere && (facts.has(fact) || merge.isOwn)) {
      warnings.push(connectionDeleted(name))
      if (required && takeOnce(merge, `${fact} required`)) merge.lostRequired = true
      return false
    }
    if (!isThere) await connectionAdmin.create(tenant.id, settings, by)
    const tightens = required && takeOnce(merge, `${fact} required`) && isThere && !holder.required
    if (tightens) await connectionAdmin.update(tenant.id, name, { required }, by)
    else if (required && isThere && !holder.required)
      warnings.push(`the connection ${name} is required in the file, but no longer here`)
    await adoptWaitingLinks(db, wanted)
    facts.add(fact)
    return !isThere || tightens
  }
}

/** False if `work` is refused, which happens before it writes. */
async function noting(problems: string[], prefix: string, work: () => Promise<unknown>): Promise<boolean> {
  try {
    await work()
    return true
  } catch (error) {
    if (!(error instanceof Refusal)) throw error
    problems.push(prefix + error.message.replace(/\.$/, ''))
    return false
  }
}
