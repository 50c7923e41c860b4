import { setImmediate } from 'node:timers/promises'
import type { Logger } from 'pino'
import type { Database } from '../db/database.ts'
import { type Clock, dateOf, SECOND } from '../runtime/clock.ts'
import { oneAtATime } from '../runtime/one-at-a-time.ts'
import { repeat, type Stoppable } from '../runtime/repeat.ts'
import type { Hasher } from '../secrets/hasher.ts'
import { type AuditEntry, type AuditFilter, AuditStore } from './audit-store.ts'
import { type BatchedType, isBatched } from './batches/format.ts'
import { KeyIndex } from './batches/key-index.ts'
import { BatchStore } from './batches/store.ts'
import { BatchWriter, QUEUE_LIMIT } from './batches/writer.ts'
import { Chain } from './chain.ts'
import type { HourlyCount } from './counts.ts'
import type { AuditEvent, EventType, TimedEvent } from './events.ts'
import { Integrity } from './integrity.ts'
import { withOrigin } from './origin.ts'
import { type BoundedList, mayMatchBatches, Search } from './search.ts'
import { Tallies } from './tallies.ts'

interface Parts {
  db: Database
  clock: Clock
  log: Logger
  hasher: Hasher
}

/** Gets events in the transaction that writes them. */
export interface Outbox {
  wants(type: EventType): boolean
  take(events: TimedEvent[], how: { batched: boolean }): Promise<void>
}

const FLUSH_EVERY = 200
const ROWS_AT_ONCE = 500
const EXPORT_PAGE = 1000
/** About as many entries, or a twentieth as many batches. */
const SEARCH_BUDGET = 10_000

function ignore(): void {}

export class AuditLog {
  readonly integrity: Integrity
  readonly #parts: Parts
  readonly #store: AuditStore
  readonly #chain: Chain
  readonly #batches: BatchWriter
  readonly #index: KeyIndex
  readonly #writeRows: () => Promise<void> = oneAtATime(() => this.#writeQueue())
  readonly #listeners: ((event: TimedEvent) => void)[] = []
  readonly #queue: TimedEvent[] = []
  readonly #byTransaction: WeakMap<object, TimedEvent[]> = new WeakMap()
  readonly #tallies: Tallies = new Tallies()
  #outbox: Outbox | undefined
  #dropped: number = 0

  constructor(parts: Parts) {
    this.#parts = parts
    this.#store = new AuditStore(parts.db)
    this.#chain = new Chain(parts, (event) => {
      parts.log.error(event.details, 'the audit log was tampered with')
      this.#tell(event)
      parts.db
        .transaction(async () => this.#outbox?.take([event], { batched: false }))
        .catch((error) => parts.log.warn({ err: error }, 'webhooks were not told of the tampering'))
    })
    this.#batches = new BatchWriter(parts, this.#chain, {
      publish: (events, write) => this.#publish(events, write),
      writeRows: (events) => this.#appendQueued(events),
      queueAsRow: (event) => this.#queueAsRow(event),
    })
    this.#index = new KeyIndex(parts.db)
    this.integrity = new Integrity(parts, this, this.#chain, this.#index)
  }

  /** Batched events that are not written yet. */
  get queued(): number {
    return this.#queue.length + this.#batches.queued
  }

  /** How many more of these `note` takes before it drops them. */
  roomFor(type: BatchedType): number {
    return this.#batches.roomFor(type)
  }

  /** For a change to security state. Call it inside the change's transaction, so that both commit or neither. */
  record(event: AuditEvent): Promise<void> {
    const { db, clock } = this.#parts
    const timed = { ...event, time: dateOf(clock) }
    return db.transaction(async () => {
      const events = this.#byTransaction.get(db.tables()) ?? []
      if (events.push(timed) === 1) {
        this.#byTransaction.set(db.tables(), events)
        await db.beforeCommit(() => this.#append(events, { batched: false }))
      }
      await db.afterCommit(() => this.#tell(timed))
    })
  }

  /** For high-volume events, which are written in batches and never make the caller wait. */
  note(event: AuditEvent): void {
    const timed = { ...event, time: dateOf(this.#parts.clock) }
    this.#enqueue(timed)
    this.#tell(timed)
  }

  /** As `note`, for an event that a flood repeats under one `key`. Listeners hear each, and the log gets their count. */
  tally(key: string, event: AuditEvent): void {
    const timed = { ...event, time: dateOf(this.#parts.clock), details: { ...event.details, count: 1 } }
    if (!this.#tallies.absorb(key, timed)) this.#enqueue(timed)
    this.#tell(timed)
  }

  /** Hears each event of this instance. */
  subscribe(listener: (event: TimedEvent) => void): void {
    this.#listeners.push(listener)
  }

  /** It replaces the one before. */
  forwardTo(outbox: Outbox): void {
    this.#outbox = outbox
  }

  /** Newest first. */
  async list(filter: AuditFilter, limit: number): Promise<AuditEntry[]> {
    await this.#flushFor(filter)
    return new Search(this.#parts.db, filter, 'newest', limit).nextPage()
  }

  /** As `list`, for a filter with a `finding`, which no index of the rows serves. Its work is bounded. */
  async listBounded(filter: AuditFilter, limit: number = Number.POSITIVE_INFINITY): Promise<BoundedList> {
    await this.#flushFor(filter)
    return new Search(this.#parts.db, filter, 'newest', ROWS_AT_ONCE).within(SEARCH_BUDGET, limit)
  }

  /** Every entry that matches now, oldest first. */
  async *pages(filter: AuditFilter): AsyncGenerator<AuditEntry[]> {
    await this.#flushFor(filter)
    const upTo = await this.#store.lastId()
    const search = new Search(this.#parts.db, { ...filter, upTo }, 'oldest', EXPORT_PAGE)
    for (let page = await search.nextPage(); page.length > 0; page = await search.nextPage()) yield page
  }

  /** What was written after `cursor`, or without one the newest entries, and the cursor for the next call. */
  async tail(
    filter: AuditFilter,
    limit: number,
    cursor?: number,
  ): Promise<{ entries: AuditEntry[]; cursor: number }> {
    await this.#flushFor(filter)
    const upTo = await this.#store.lastId()
    const order = cursor === undefined ? 'newest' : 'written'
    const entries = await new Search(
      this.#parts.db,
      { ...filter, afterId: cursor, upTo },
      order,
      limit,
    ).nextPage()
    if (cursor === undefined) return { entries: entries.reverse(), cursor: upTo }
    return { entries, cursor: entries[limit - 1]?.id ?? upTo }
  }

  /** From the hour that holds `since`, oldest first. Hours without an event of a type are left out. */
  async countsByHour(since: Date): Promise<HourlyCount[]> {
    await this.flush()
    return this.#store.countsByHour(since)
  }

  async flush(): Promise<void> {
    try {
      await this.#batches.store()
    } finally {
      await this.#extendChain()
    }
  }

  async prune(retention: number, signal?: AbortSignal): Promise<void> {
    const cutoff = dateOf(this.#parts.clock, -retention)
    const last = await this.#chain.prune(cutoff, signal)
    if (last !== undefined) await this.#index.removeUpTo(last)
    const batches = new BatchStore(this.#parts.db)
    while (!signal?.aborted && (await batches.removeUnlinkedBodies(cutoff.getTime()))) await setImmediate()
  }

  start(): Stoppable {
    const { log } = this.#parts
    const loops = [
      repeat('writing the audit log', FLUSH_EVERY, log, async () => {
        await this.#batches.storeWhatIsDue()
        // Not waited for, so batches go on being stored while someone holds the chain's head.
        this.#extendChain().catch(ignore)
      }),
      // It reports a failure of the above, and writes the other events if it is the batches that fail.
      repeat('extending the audit log', SECOND, log, async (stopping) => {
        await this.#extendChain()
        await this.#index.extend(this.#chain.known.id, stopping)
      }),
    ]
    return {
      stop: async (): Promise<void> => {
        await Promise.all(loops.map((loop) => loop.stop()))
        for (const event of this.#tallies.close(Number.POSITIVE_INFINITY)) this.#enqueue(event)
        await this.flush().catch((error) =>
          log.error({ err: error, lost: this.queued }, 'audit events were lost'),
        )
        this.integrity.logCheckpoint()
      },
    }
  }

  async #extendChain(): Promise<void> {
    await this.#writeRows()
    await this.#batches.link()
  }

  /** A reader of other types does not wait for a flood of these. */
  #flushFor(filter: AuditFilter): Promise<void> {
    return mayMatchBatches(filter) ? this.flush() : this.#writeRows()
  }

  async #append(events: TimedEvent[], how: { batched: boolean }): Promise<void> {
    await this.#outbox?.take(events, how)
    // Queued events are written in whichever request flushes them.
    await this.#chain.append(how.batched ? events : events.map(withOrigin))
  }

  #appendQueued(events: TimedEvent[]): Promise<void> {
    return this.#parts.db.beforeCommit(() => this.#append(events, { batched: true }))
  }

  async #publish(events: TimedEvent[], write: () => Promise<void>): Promise<void> {
    const outbox = this.#outbox
    if (!events.some(({ type }) => outbox?.wants(type))) return write()
    await this.#parts.db.transaction(async () => {
      await write()
      await outbox?.take(events, { batched: true })
    })
  }

  #enqueue(event: TimedEvent): void {
    if (isBatched(event.type)) this.#dropped += Number(!this.#batches.add(event.type, event))
    else this.#queueAsRow(event)
  }

  #queueAsRow(event: TimedEvent): void {
    if (this.#queue.length < QUEUE_LIMIT) this.#queue.push(event)
    else this.#dropped++
  }

  async #writeQueue(): Promise<void> {
    for (const event of this.#tallies.close(this.#parts.clock.now())) this.#enqueue(event)
    // Only what is queued now: under steady load the queue is never empty.
    for (let left = this.#queue.length; left > 0; left -= ROWS_AT_ONCE) {
      const events = this.#queue.slice(0, Math.min(left, ROWS_AT_ONCE))
      await this.#appendQueued(events.sort((one, other) => one.time.getTime() - other.time.getTime()))
      this.#queue.splice(0, events.length)
    }
    const count = this.#dropped
    if (count === 0) return
    await this.record({ type: 'audit.events_dropped', details: { count } })
    this.#dropped -= count
  }

  #tell(event: TimedEvent): void {
    for (const listener of this.#listeners) listener(event)
  }
}
