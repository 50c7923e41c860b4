import { type RawBuilder, sql } from 'kysely'
import type { Database } from '../db/database.ts'
import type { ChainRow } from './chain-signer.ts'

/** Both marks and the ids that are really there, as of one moment. */
export interface Extent {
  head: string | null
  pruned: string | null
  first_id: number | null
  last_id: number | null
}

export interface LockedMark {
  signed: string | null
  last_id: number | null
  /** The stored hash of the entry that was asked about. */
  known_hash: string | null
}

/** It is spelled as in the partial index on audit_events. */
export const IS_DENIAL: RawBuilder<boolean> = sql`type = 'graphql.operation' and details ->> 'denied' = 'true'`

export class ChainStore {
  readonly #db: Database

  constructor(db: Database) {
    this.#db = db
  }

  /** Holds the mark until the transaction ends, and makes its row if there is none. */
  lock(name: 'head' | 'pruned', knownId: number = 0): Promise<LockedMark> {
    return this.#one(sql`
      insert into audit_marks (name) values (${name})
      on conflict (name) do update set signed = audit_marks.signed
      returning signed,
        (select max(id) from audit_events) as last_id,
        (select hash from audit_events where id = ${knownId}) as known_hash`)
  }

  extent(): Promise<Extent> {
    return this.#one(sql`
      select min(id) as first_id, max(id) as last_id,
        (select signed from audit_marks where name = 'head') as head,
        (select signed from audit_marks where name = 'pruned') as pruned
      from audit_events`)
  }

  /** The first start makes a signing key, and the log's first entry in the same transaction. */
  async isFirstStart(): Promise<boolean> {
    const { first } = await this.#one<{ first: boolean }>(
      sql`select not exists (select from signing_keys where xmin <> pg_current_xact_id()::xid) as first`,
    )
    return first
  }

  async append(rows: ChainRow[], head: string): Promise<void> {
    await sql`
      with added as (
        insert into audit_events (id, time, type, sub, client_id, jti, details, written, hash)
        select id, to_timestamp(time / 1000), type, sub, client_id, jti, details::json, written, hash
        from json_to_recordset(${JSON.stringify(rows)}::text::json) as entry (
          id bigint, time float8, type text, sub text, client_id text, jti text, details text,
          written bigint, hash text)
        returning time, case when ${IS_DENIAL} then 'graphql.denied' else type end as type
      ), counted as (
        insert into audit_counts (hour, type, count)
        select date_bin('1 hour', time, 'epoch'), type, count(*) from added group by 1, 2
        on conflict (hour, type) do update set count = audit_counts.count + excluded.count
      )
      update audit_marks set signed = ${head} where name = 'head'`.execute(this.#db.tables())
  }

  async rowsAfter(id: number, limit: number): Promise<ChainRow[]> {
    const { rows } = await sql<ChainRow>`
      select id, (extract(epoch from time) * 1000)::float8 as time, type, sub, client_id, jti,
        details::text as details, written, hash
      from audit_events where id > ${id} order by id limit ${limit}`.execute(this.#db.tables())
    return rows
  }

  async removeUpTo(id: number, mark: string, cutoff: Date): Promise<void> {
    await sql`
      with entries as (delete from audit_events where id <= ${id}),
        counts as (delete from audit_counts where hour < date_bin('1 hour', ${cutoff}::timestamptz, 'epoch'))
      update audit_marks set signed = ${mark} where name = 'pruned'`.execute(this.#db.tables())
  }

  async #one<Row>(query: RawBuilder<Row>): Promise<Row> {
    const [row] = (await query.execute(this.#db.tables())).rows
    if (!row) throw new Error('a query of the audit log gave no row')
    return row
  }
}
