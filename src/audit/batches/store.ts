import { type RawBuilder, sql } from 'kysely'
import type { Database } from '../../db/database.ts'
import type { AuditEntry } from '../audit-store.ts'
import type { BatchHeader, BatchLink } from '../chain-signer.ts'
import { type Body, packKeys, unpack } from './format.ts'

/** Of the ids of batches, both included. */
export interface Range {
  from: number
  to: number
}

/** With the digest of its body as it is stored now, or null if that is gone. */
export type CheckedLink = BatchLink & { found: string | null }
export type KeyedLink = Pick<BatchLink, 'id' | 'earliest' | 'latest'> & Pick<Body, 'keys'>

const BODIES_AT_ONCE = 100

export class BatchStore {
  readonly #db: Database

  constructor(db: Database) {
    this.#db = db
  }

  /** It takes no lock that another writer wants. */
  async addBody({ written, digest }: BatchHeader, { keys, body }: Body): Promise<void> {
    await this.#db.rows(sql`
      insert into audit_bodies (written, digest, keys, body) values (${written}, ${digest}, ${keys}, ${body})
      on conflict do nothing`)
  }

  /** Empty if there is no batch. */
  async range(): Promise<Range> {
    const [range] = await this.#db.rows<Range>(
      sql`select coalesce(min(id), 1) as "from", coalesce(max(id), 0) as "to" from audit_batches`,
    )
    return range ?? { from: 1, to: 0 }
  }

  /** Those that may have all of `keys`. */
  within({ from, to }: Range, keys: number[]): Promise<BatchLink[]> {
    const tests = keys.map((key) => sql`position(${packKeys([key])}::bytea in keys) > 0`)
    const keyed = keys.length > 0 ? sql`and ${ofBody(sql.join(tests, sql` and `))}` : sql``
    return this.#db.rows(sql`select * from audit_batches link where id between ${from} and ${to} ${keyed}`)
  }

  async holding(id: number): Promise<BatchLink | undefined> {
    const [link] = await this.#db.rows<BatchLink>(
      sql`select * from audit_batches where id >= ${id} order by id limit 1`,
    )
    return link && link.first_id <= id ? link : undefined
  }

  linksAfter(id: number, limit: number): Promise<BatchLink[]> {
    return this.#db.rows(sql`select * from audit_batches where id > ${id} order by id limit ${limit}`)
  }

  checkedAfter(id: number, limit: number): Promise<CheckedLink[]> {
    return this.#db.rows(sql`
      select *, ${ofBody(sql`encode(sha256(sha256(keys) || body), 'base64')`)} as found
      from (select * from audit_batches where id > ${id} order by id limit ${limit}) link order by id`)
  }

  keysWithin({ from, to }: Range, limit: number): Promise<KeyedLink[]> {
    return this.#db.rows(sql`
      select id, earliest, latest, coalesce(${ofBody(sql`keys`)}, '') as keys
      from (select * from audit_batches where id between ${from} and ${to} order by id limit ${limit}) link
      order by id`)
  }

  /** The batch with the latest denial among these. */
  async lastWithDenials({ from, to }: Range): Promise<BatchLink | undefined> {
    const [link] = await this.#db.rows<BatchLink>(sql`
      select * from audit_batches where id between ${from} and ${to} and denials + 0 > 0
      order by latest desc limit 1`)
    return link
  }

  /** Up to `limit` of those with denials that overlap the time after `since` and up to `until`. */
  withDenials(since: number, until: number, limit: number): Promise<BatchLink[]> {
    return this.#db.rows(sql`
      select * from audit_batches where denials > 0 and latest > ${since} and earliest <= ${until}
      order by latest limit ${limit}`)
  }

  /** None if the batch was pruned meanwhile. One that is damaged must not hide the others, and `verify` names it. */
  async entriesOf(
    link: BatchLink,
    wanted: Parameters<typeof unpack>[2] = () => true,
    spelling?: string,
  ): Promise<AuditEntry[]> {
    const [stored] = await this.#db.rows<Body>(
      sql`select keys, body from audit_bodies where written = ${link.written} and digest = ${link.digest}`,
    )
    try {
      return stored ? unpack(link, stored, wanted, spelling) : []
    } catch (error) {
      this.#db.log.error({ err: error, entry: link.first_id }, 'a batch of audit entries cannot be read')
      return []
    }
  }

  /** Those of pruned batches, and those that an instance stored just before it was killed. False if there were none. */
  async removeUnlinkedBodies(cutoff: number): Promise<boolean> {
    const removed = await this.#db.rows(sql`
      delete from audit_bodies where ctid = any(array(
        select ctid from audit_bodies body where written < ${cutoff}
          and (select true from audit_batches where written = body.written and digest = body.digest limit 1) is null
        order by written limit ${BODIES_AT_ONCE} for update skip locked))
      returning written`)
    return removed.length > 0
  }
}

/** A subquery and not a join, which the planner might answer by reading every body. */
function ofBody(value: RawBuilder<unknown>): RawBuilder<unknown> {
  return sql`(select ${value} from audit_bodies where written = link.written and digest = link.digest)`
}
