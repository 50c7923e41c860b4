import type { Logger } from 'pino'
import type { Database } from '../db/database.ts'
import { prune } from '../db/prune.ts'
import { type Clock, dateOf } from '../runtime/clock.ts'
import { repeat, type Stoppable } from '../runtime/repeat.ts'
import { type AuditEntry, type AuditFilter, AuditStore } from './audit-store.ts'
import type { AuditEvent, TimedEvent } from './events.ts'

interface Parts {
  db: Database
  clock: Clock
  log: Logger
}

const FLUSH_EVERY = 200
const BATCH_SIZE = 500
const QUEUE_LIMIT = 20_000

export class AuditLog {
  readonly #parts: Parts
  readonly #store: AuditStore
  readonly #listeners: ((event: TimedEvent) => void)[] = []
  readonly #queue: TimedEvent[] = []
  #dropped: number = 0
  #flushing: Promise<void> = Promise.resolve()

  constructor(parts: Parts) {
    this.#parts = parts
    this.#store = new AuditStore(parts.db)
  }

  /** For a change to security state. Call it inside the change's transaction, so that both commit or neither. */
  async record(event: AuditEvent): Promise<void> {
    const timed = { ...event, time: dateOf(this.#parts.clock) }
    await this.#store.append([timed])
    await this.#parts.db.afterCommit(() => this.#tell(timed))
  }

  /** For high-volume events, which are written in batches and never make the caller wait. */
  note(event: AuditEvent): void {
    const timed = { ...event, time: dateOf(this.#parts.clock) }
    if (this.#queue.length < QUEUE_LIMIT) this.#queue.push(timed)
    else this.#dropped++
    this.#tell(timed)
  }

  /** Hears each event of this instance. */
  subscribe(listener: (event: TimedEvent) => void): void {
    this.#listeners.push(listener)
  }

  async list(filter: AuditFilter, limit: number): Promise<AuditEntry[]> {
    await this.flush()
    return this.#store.list(filter, limit)
  }

  flush(): Promise<void> {
    const write = (): Promise<void> => this.#writeQueue()
    this.#flushing = this.#flushing.then(write, write)
    return this.#flushing
  }

  prune(retention: number): Promise<void> {
    return prune(this.#parts.db, 'audit_events', 'time', dateOf(this.#parts.clock, -retention))
  }

  start(): Stoppable {
    const { log } = this.#parts
    const loop = repeat('writing the audit log', FLUSH_EVERY, log, () => this.flush())
    return {
      stop: async (): Promise<void> => {
        await loop.stop()
        await this.flush().catch((error) =>
          log.error({ err: error, lost: this.#queue.length }, 'audit events were lost'),
        )
      },
    }
  }

  async #writeQueue(): Promise<void> {
    // Only what is queued now: under steady load the queue is never empty.
    for (let left = this.#queue.length; left > 0; left -= BATCH_SIZE) {
      const batch = this.#queue.slice(0, Math.min(left, BATCH_SIZE))
      await this.#store.append(batch)
      this.#queue.splice(0, batch.length)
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
