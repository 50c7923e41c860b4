import { type Kysely, type SelectQueryBuilder, sql } from 'kysely'
import type { Database } from '../db/database.ts'
import { patiently } from '../db/patience.ts'
import type { EventType } from './events.ts'

export interface AuditEntry {
  id: number
  time: Date
  type: EventType
  sub: string | null
  client_id: string | null
  jti: string | null
  details: Record<string, unknown>
}

export interface HourlyCount {
  hour: Date
  /** Operations that a guard denied count as `graphql.denied`, and not as `graphql.operation`. */
  type: EventType | 'graphql.denied'
  count: number
}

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
  since?: Date | undefined
  until?: Date | undefined
  /** Only entries older than the one with this id. */
  before?: number | undefined
  /** Only entries newer than this one. */
  after?: Pick<AuditEntry, 'time' | 'id'> | undefined
  /** Only entries that had been written when this id was. */
  upTo?: number | undefined
}

export type EntryQuery = SelectQueryBuilder<AuditTables, 'audit_events', AuditEntry>

export class AuditStore {
  readonly #db: Database

  constructor(db: Database) {
    this.#db = db
  }

  /** By time, which every index ends in, so that a page costs the same wherever in the log it is. */
  list(filter: AuditFilter, limit: number, order: 'asc' | 'desc'): Promise<AuditEntry[]> {
    const query = this.matching(filter).orderBy('time', order).orderBy('id', order).limit(limit)
    return patiently('search', () => query.execute())
  }

  /** In the order of their commits. */
  writtenAfter(id: number, filter: AuditFilter, limit: number): EntryQuery {
    return this.matching(filter).where('id', '>', id).orderBy('id').limit(limit)
  }

  async lastId(): Promise<number> {
    const last = await this.#tables()
      .selectFrom('audit_events')
      .select('id')
      .orderBy('id', 'desc')
      .limit(1)
      .executeTakeFirst()
    return last?.id ?? 0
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
    const { types, since, until, before, after, upTo } = filter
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
    if (after) query = query.where(sql<boolean>`(time, id) > (${after.time}, ${after.id})`)
    if (before === undefined) return query
    return query.where(
      sql<boolean>`(time, id) < ((select time from audit_events where id = ${before}), ${before})`,
    )
  }

  #tables(): Kysely<AuditTables> {
    return this.#db.tables<AuditTables>()
  }
}
