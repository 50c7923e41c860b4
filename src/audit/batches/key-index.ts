import { setImmediate } from 'node:timers/promises'
import { sql } from 'kysely'
import type { Database } from '../../db/database.ts'
import { packKeys, unpackKeys } from './format.ts'
import { BatchStore, type Range } from './store.ts'

/** How many ids a section has, at each level. A search looks into the small sections of a large one that may match. */
export const SPANS: readonly number[] = [2 ** 19, 2 ** 12]
const IDS_A_BUCKET = 128
const BUCKETS_AT_ONCE = 128
const BATCHES_AT_ONCE = 200

/** The times of a section's entries, and whether it may have the keys that were asked about. */
export interface Section extends Range {
  earliest: number
  latest: number
  possible: boolean
}

interface Summary {
  earliest: number
  latest: number
  buckets: number[][]
}

const bucketsOf = (span: number): number => span / IDS_A_BUCKET
const rangeOf = (span: number, number: number): Range => ({
  from: number * span,
  to: (number + 1) * span - 1,
})

/**
 * Says which stretches of the log have a key. Unlike a B-tree it is written once and in order, at a few bytes for each
 * key, however long the log is. Where a section is missing, a search reads the level below instead.
 */
export class KeyIndex {
  readonly #db: Database
  readonly #batches: BatchStore
  /** By span: the sections below this number are done, or another instance's job. */
  readonly #reached: Map<number, number> = new Map()

  constructor(db: Database) {
    this.#db = db
    this.#batches = new BatchStore(db)
  }

  /** The indexed ones that overlap `range`, in order. It reads one bucket of each for each key. */
  async sections(span: number, { from, to }: Range, keys: number[]): Promise<Section[]> {
    const numbers = sql`span = ${span} and number between ${Math.floor(from / span)} and ${Math.floor(to / span)}`
    const lookUps = keys.map(
      (key) => sql`
        select number, earliest, latest, position(${packKeys([key])}::bytea in keys) > 0 as possible
        from audit_keys where ${numbers} and bucket = ${key % bucketsOf(span)}`,
    )
    if (keys.length === 0)
      lookUps.push(
        sql`select number, earliest, latest, true as possible from audit_keys where ${numbers} and bucket = 0`,
      )
    const rows = await this.#db.rows<Omit<Section, keyof Range> & { number: number }>(sql`
      select number, min(earliest) as earliest, max(latest) as latest, bool_and(possible and latest >= earliest) as possible
      from (${sql.join(lookUps, sql` union all `)}) found group by number order by number`)
    return rows.map(({ number, ...section }) => ({ ...section, ...rangeOf(span, number) }))
  }

  /** Indexes the sections that are complete once `lastId` is written. Most calls send no query. */
  async extend(lastId: number, signal?: AbortSignal): Promise<void> {
    for (const span of SPANS.toReversed()) {
      const complete = Math.floor((lastId + 1) / span)
      if (complete <= (this.#reached.get(span) ?? 0)) continue
      for (
        let number = await this.#take(span, complete);
        number !== undefined;
        number = await this.#take(span, complete)
      ) {
        await this.#write(span, number, await this.#summarize(span, number))
        await this.#db.rows(sql`
          update audit_indexing set number = ${number + 1}, taken_until = '-infinity'
          where span = ${span} and number = ${number}`)
        if (signal?.aborted) return
      }
      this.#reached.set(span, complete)
    }
  }

  /** The sections up to `lastId` that would hide an entry from a search. It passes over those without a batch. */
  async *faults(lastId: number, signal?: AbortSignal): AsyncGenerator<Range> {
    for (const span of SPANS) {
      let [next] = await this.#batches.linksAfter(0, 1)
      while (next && next.id <= lastId) {
        signal?.throwIfAborted()
        const number = Math.floor(next.id / span)
        const range = rangeOf(span, number)
        if (await this.#hidesSomething(span, number))
          yield { from: next.first_id, to: Math.min(range.to, lastId) }
        ;[next] = await this.#batches.linksAfter(range.to, 1)
      }
    }
  }

  /** Drops the sections that end at or before `id`. */
  async removeUpTo(id: number): Promise<void> {
    for (const span of SPANS) {
      await this.#db.rows(sql`
        delete from audit_keys where span = ${span} and number < ${Math.floor((id + 1) / span)}
          and bucket = any(array(select generate_series(0, ${bucketsOf(span) - 1}::integer)))`)
    }
  }

  /** The next section below `complete`, unless another instance is at it. It skips what lies before the first batch. */
  async #take(span: number, complete: number): Promise<number | undefined> {
    const [taken] = await this.#db.rows<{ number: number }>(sql`
      insert into audit_indexing as job (span, number, taken_until)
      select ${span}::integer, min(id) / ${span}::integer, now() + interval '1 minute' from audit_batches
      having min(id) / ${span}::integer < ${complete}
      on conflict (span) do update set number = greatest(job.number, excluded.number), taken_until = excluded.taken_until
      where job.number < ${complete} and job.taken_until < now()
      returning number`)
    return taken?.number
  }

  async #summarize(span: number, number: number): Promise<Summary> {
    const buckets = Array.from({ length: bucketsOf(span) }, (): number[] => [])
    const summary = { earliest: Number.MAX_SAFE_INTEGER, latest: 0, buckets }
    for (const range = rangeOf(span, number); ; await setImmediate()) {
      const links = await this.#batches.keysWithin(range, BATCHES_AT_ONCE)
      for (const { id, earliest, latest, keys } of links) {
        summary.earliest = Math.min(summary.earliest, earliest)
        summary.latest = Math.max(summary.latest, latest)
        for (const key of unpackKeys(keys)) buckets[key % buckets.length]?.push(key)
        range.from = id + 1
      }
      if (links.length < BATCHES_AT_ONCE) return summary
    }
  }

  async #write(span: number, number: number, { earliest, latest, buckets }: Summary): Promise<void> {
    for (let first = 0; first < buckets.length; first += BUCKETS_AT_ONCE) {
      const packed = buckets
        .slice(first, first + BUCKETS_AT_ONCE)
        .map((keys) => packKeys(new Set(keys)).toString('hex'))
      await this.#db.rows(sql`
        insert into audit_keys (span, bucket, number, earliest, latest, keys)
        select ${span}::integer, ${first}::integer + place - 1, ${number}::bigint, ${earliest}::bigint, ${latest}::bigint, decode(hex, 'hex')
        from unnest(${packed}::text[]) with ordinality as given (hex, place) on conflict do nothing`)
      await setImmediate()
    }
  }

  /** A bucket may have more than the batches do, since retention takes those first. */
  async #hidesSomething(span: number, number: number): Promise<boolean> {
    const { earliest, latest, buckets } = await this.#summarize(span, number)
    for (let first = 0; first < buckets.length; first += BUCKETS_AT_ONCE) {
      const last = Math.min(first + BUCKETS_AT_ONCE, buckets.length) - 1
      const rows = await this.#db.rows<{
        bucket: number
        earliest: number
        latest: number
        keys: Uint8Array
      }>(sql`
        select bucket, earliest, latest, keys from audit_keys where span = ${span} and number = ${number}
          and bucket = any(array(select generate_series(${first}::integer, ${last}::integer)))`)
      for (const row of rows) {
        const stored = new Set(unpackKeys(row.keys))
        if (row.earliest > earliest || row.latest < latest) return true
        if (buckets[row.bucket]?.some((key) => !stored.has(key))) return true
      }
      await setImmediate()
    }
    return false
  }
}
