import { type Kysely, type RawBuilder, type SelectQueryBuilder, sql } from 'kysely'
import type { Database } from '../db/database.ts'
import type { HourlyCount } from './counts.ts'
import type { EventType } from './events.ts'
import type { Finding } from './findings.ts'

export interface AuditEntry {
  id: number
  time: Date
  type: EventType
  sub: string | null
  client_id: string | null
  jti: string | null
  details: Record<string, unknown>
}

export type Place = Pick<AuditEntry, 'time' | 'id'>
/** By time, or as they were written, which is by id. */
export type Order = 'newest' | 'oldest' | 'written'

export interface AuditTables {
  audit_events: AuditEntry
  audit_counts: HourlyCount
}

export interface AuditFilter {
  type?: EventType | undefined
  /** Any of these. */
  types?: readonly EventType[] | undefined
  sub?: string | undefined
  client_id?: string | undefined
  jti?: string | undefined
  /** Only with the type `graphql.operation`. */
  finding?: Finding | undefined
  since?: Date | undefined
  until?: Date | undefined
  /** Only entries older than the one with this id. */
  before?: number | undefined
  /** Only entries that were written after the one with this id. */
  afterId?: number | undefined
  /** Only entries that had been written when this id was. */
  upTo?: number | undefined
}

export type EntryQuery = SelectQueryBuilder<AuditTables, 'audit_events', AuditEntry>

export const LAST_ID: RawBuilder<number | null> =
  sql`greatest((select max(id) from audit_events), (select max(id) from audit_batches))`

/** The entries that are stored as rows. `Search` adds those in batches. */
export class AuditStore {
  readonly #db: Database

  constructor(db: Database) {
    this.#db = db
  }

  /** Every index ends in the time, so that a page costs the same wherever in the log it is. */
  list(filter: AuditFilter, order: Order, limit: number, after?: Place): Promise<AuditEntry[]> {
    if (order === 'written')
      return this.writtenAfter(after?.id ?? filter.afterId ?? 0, filter, limit).execute()
    const [direction, beyond] = order === 'newest' ? (['desc', sql`<`] as const) : (['asc', sql`>`] as const)
    const query = this.matching(filter).orderBy('time', direction).orderBy('id', direction).limit(limit)
    return (
      after ? query.where(sql<boolean>`(time, id) ${beyond} (${after.time}, ${after.id})`) : query
    ).execute()
  }

  /** In the order of their commits. */
  writtenAfter(id: number, filter: AuditFilter, limit: number): EntryQuery {
    return this.matching(filter).where('id', '>', id).orderBy('id').limit(limit)
  }

  placeOf(id: number): Promise<Place | undefined> {
    return this.#tables()
      .selectFrom('audit_events')
      .select(['time', 'id'])
      .where('id', '=', id)
      .executeTakeFirst()
  }

  /** Of rows and batches alike. */
  async lastId(): Promise<number> {
    const { rows } = await sql<{ id: number | null }>`select ${LAST_ID} as id`.execute(this.#tables())
    return rows[0]?.id ?? 0
  }

  countsByHour(since: Date): Promise<HourlyCount[]> {
    return this.#tables()
      .selectFrom('audit_counts')
      .selectAll()
      .where('hour', '>=', sql<Date>`date_bin('1 hour', ${since}::timestamptz, 'epoch')`)
      .orderBy('hour')
      .orderBy('type')
      .execute()
  }

  matching(filter: AuditFilter): EntryQuery {
    const { types, since, until, upTo } = filter
    let query = this.#tables()
      .selectFrom('audit_events')
      .select(['id', 'time', 'type', 'sub', 'client_id', 'jti', 'details'])
    for (const column of ['type', 'sub', 'client_id', 'jti'] as const) {
      const value = filter[column]
      if (value !== undefined) query = query.where(column, '=', value)
    }
    if (types) query = query.where(sql<boolean>`type = any(${types}::text[])`)
    if (since) query = query.where('time', '>=', since)
    if (until) query = query.where('time', '<', until)
    if (upTo !== undefined) query = query.where('id', '<=', upTo)
    return query
  }

  #tables(): Kysely<AuditTables> {
    return this.#db.tables<AuditTables>()
  }
}
