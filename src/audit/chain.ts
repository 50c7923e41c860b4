import { setImmediate } from 'node:timers/promises'
import type { Database } from '../db/database.ts'
import { type Clock, dateOf, systemClock } from '../runtime/clock.ts'
import type { Hasher } from '../secrets/hasher.ts'
import { type ChainRow, ChainSigner, contentOf, GENESIS, type Link } from './chain-signer.ts'
import { ChainStore, type LockedMark } from './chain-store.ts'
import type { TimedEvent } from './events.ts'

interface Parts {
  db: Database
  clock: Clock
  hasher: Hasher
}

/** The details of an `audit.tampered` event. */
type Suspicion = { entry: number; reason: string }

const PRUNE_BATCH = 1000

/** Adds to one end of the chain and prunes the other. */
export class Chain {
  readonly signer: ChainSigner
  readonly store: ChainStore
  readonly #parts: Parts
  readonly #tampered: (event: TimedEvent) => void
  #known: Link = GENESIS

  /** `tampered` hears each entry that the chain adds by itself. */
  constructor(parts: Parts, tampered: (event: TimedEvent) => void) {
    this.#parts = parts
    this.#tampered = tampered
    this.signer = new ChainSigner(parts.hasher)
    this.store = new ChainStore(parts.db)
  }

  /** The last entry that this process committed. Nothing done to the database takes it back. */
  get known(): Link {
    return this.#known
  }

  /**
   * Call it as the last step of a transaction. The head stays locked until the commit, so ids commit in
   * order; and as no lock is taken after it, it is held briefly and joins no deadlock.
   */
  async append(events: TimedEvent[]): Promise<void> {
    const { db, clock } = this.#parts
    // `clock` follows the database's, and whoever sets that back must not get entries that expire early.
    const written = Math.floor(Math.max(clock.now(), systemClock.now()))
    const contents = events.map((event) => contentOf(event, written))
    const known = this.#known
    const mark = await this.store.lock('head', known.id)
    const head = this.signer.open('head', mark.signed)
    const details = await this.#suspicion(mark, head, known)
    let last = head ?? GENESIS
    if (details) {
      // Signing a new head over a forged one would hide the forgery, so the chain itself says what was found.
      const event: TimedEvent = { type: 'audit.tampered', time: dateOf(clock), details }
      contents.unshift(contentOf(event, written))
      await db.afterCommit(() => this.#tampered(event))
      const [newest] = await this.store.rowsAfter((mark.last_id ?? 0) - 1, 1)
      for (const link of [known, newest]) if (link && link.id > last.id) last = link
    }
    const rows: ChainRow[] = []
    for (const content of contents) {
      const row = this.signer.next(last, content)
      rows.push(row)
      last = row
    }
    await this.store.append(rows, this.signer.sign('head', last))
    await db.afterCommit(() => {
      if (last.id > this.#known.id) this.#known = last
    })
  }

  async prune(cutoff: Date, signal?: AbortSignal): Promise<void> {
    while (!signal?.aborted && (await this.#parts.db.transaction(() => this.#pruneBatch(cutoff))))
      await setImmediate()
  }

  async #suspicion(mark: LockedMark, head: Link | undefined, known: Link): Promise<Suspicion | undefined> {
    const lastId = mark.last_id ?? 0
    if (!head) {
      if (lastId === 0 && known.id === 0 && (await this.store.isFirstStart())) return undefined
      return { entry: lastId + 1, reason: 'the signed head was forged or removed' }
    }
    if (lastId > head.id) return { entry: head.id + 1, reason: 'entries lay beyond the signed head' }
    if (known.id > head.id) return { entry: head.id + 1, reason: 'the log was put back to an earlier state' }
    if (known.id === 0 || mark.known_hash === known.hash) return undefined
    const pruned = this.signer.open('pruned', (await this.store.extent()).pruned) ?? GENESIS
    if (pruned.id >= known.id) return undefined
    return { entry: known.id, reason: 'an entry that the server had written was gone or replaced' }
  }

  async #pruneBatch(cutoff: Date): Promise<boolean> {
    const start = this.signer.open('pruned', (await this.store.lock('pruned')).signed) ?? GENESIS
    const last = await this.#lastExpired(start, cutoff.getTime())
    if (last) await this.store.removeUpTo(last.id, this.signer.sign('pruned', last), cutoff)
    return last !== undefined
  }

  /** Only a genuine entry's time counts, or backdating entries would make the server remove them. */
  async #lastExpired(start: Link, cutoff: number): Promise<Link | undefined> {
    let previous = start
    let last: Link | undefined
    while (!last) {
      const rows = await this.store.rowsAfter(previous.id, PRUNE_BATCH)
      if (rows.length === 0) break
      for (const row of rows) {
        if (this.signer.follows(previous, row)) {
          if (row.written >= cutoff) return last
          last = row
        }
        previous = row
      }
    }
    return last
  }
}
