import { type Generated, type Selectable, sql } from 'kysely'
import type { Database } from '../db/database.ts'
import type { EventType, TimedEvent } from './events.ts'

interface Tables {
  audit_events: {
    id: Generated<number>
    time: Date
    type: EventType
    sub: string | null
    client_id: string | null
    jti: string | null
    details: Record<string, unknown>
  }
}

export type AuditEntry = Selectable<Tables['audit_events']>

export interface AuditFilter {
  type?: EventType | undefined
  sub?: string | undefined
  client_id?: string | undefined
  jti?: string | undefined
  since?: Date | undefined
  until?: Date | undefined
  /** Only entries older than this id. */
  before?: number | undefined
}

// Postgres refuses NUL and lone surrogates, and one such value would block its whole batch.
function toStorableJson(events: TimedEvent[]): string {
  return JSON.stringify(events).replace(/\\(?:u0000|ud[89a-f]\w\w|(\\))/g, (match, backslash) =>
    backslash ? match : '\ufffd',
  )
}

export class AuditStore {
  readonly #db: Database

  constructor(db: Database) {
    this.#db = db
  }

  async append(events: TimedEvent[]): Promise<void> {
    await sql`
      insert into audit_events (time, type, sub, client_id, jti, details)
      select time, type, sub, client_id, jti, coalesce(details, '{}')
      from jsonb_to_recordset(${toStorableJson(events)}::jsonb)
        as event (time timestamptz, type text, sub text, client_id text, jti text, details jsonb)
    `.execute(this.#db.tables())
  }

  /** Newest first. */
  list(filter: AuditFilter, limit: number): Promise<AuditEntry[]> {
    let query = this.#db.tables<Tables>().selectFrom('audit_events').selectAll()
    for (const column of ['type', 'sub', 'client_id', 'jti'] as const) {
      const value = filter[column]
      if (value !== undefined) query = query.where(column, '=', value)
    }
    if (filter.since) query = query.where('time', '>=', filter.since)
    if (filter.until) query = query.where('time', '<', filter.until)
    if (filter.before !== undefined) query = query.where('id', '<', filter.before)
    return query.orderBy('id', 'desc').limit(limit).execute()
  }
}
