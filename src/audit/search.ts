import type { Database } from '../db/database.ts'
import { patiently } from '../db/patience.ts'
import { takeTurn } from '../runtime/turns.ts'
import { type AuditEntry, type AuditFilter, AuditStore, type Order, type Place } from './audit-store.ts'
import { BATCHED_TYPES, keysOf, MOST_ENTRIES } from './batches/format.ts'
import { KeyIndex, SPANS } from './batches/key-index.ts'
import { BatchStore, type Range } from './batches/store.ts'
import type { BatchLink } from './chain-signer.ts'
import { hasFinding, SPELLINGS } from './findings.ts'

/** A part of the log that has not been read. None of its entries ranks before `rank`. */
interface Unread {
  rank: number
  /** Where it is known that they all come after this entry. */
  after?: AuditEntry
  read(): Promise<void>
}

export interface BoundedList {
  entries: AuditEntry[]
  /** Set if the search gave up. `entries` are then all that match from this time on, and none before it. */
  stoppedAt: Date | undefined
}

type Extent = Pick<BatchLink, 'first_id' | 'earliest' | 'latest'>

const RANKS: Record<Order, (extent: Extent) => number> = {
  oldest: ({ earliest }) => earliest,
  newest: ({ latest }) => -latest,
  written: ({ first_id }) => first_id,
}

/** In the time that it takes to parse one entry. */
const COST = { read: 20, passedEntry: 0.1, rule: 0.1 }

function spellingOf({ jti, sub, finding }: AuditFilter): string | undefined {
  const name = jti ?? sub
  return name === undefined ? finding && SPELLINGS[finding.outcome] : JSON.stringify(name)
}

function costOf({ details: { rules } }: AuditEntry): number {
  return 1 + (Array.isArray(rules) ? rules.length * COST.rule : 0)
}

function isWantedType({ type, types }: AuditFilter, given: string): boolean {
  return (type ?? given) === given && (types?.some((one) => one === given) ?? true)
}

export function mayMatchBatches(filter: AuditFilter): boolean {
  return BATCHED_TYPES.some((type) => isWantedType(filter, type))
}

/**
 * One search through the rows and the batches. It always reads next the part that may hold the first entry that is
 * left, so a page costs about the same wherever in the log it is.
 */
export class Search {
  readonly #rows: AuditStore
  readonly #batches: BatchStore
  readonly #index: KeyIndex
  readonly #filter: AuditFilter
  readonly #order: Order
  readonly #pageSize: number
  /** The next to read is the last. */
  readonly #unread: Unread[] = []
  readonly #found: AuditEntry[] = []
  #start: Place | undefined
  #spent: number = 0

  constructor(db: Database, filter: AuditFilter, order: Order, pageSize: number) {
    this.#rows = new AuditStore(db)
    this.#batches = new BatchStore(db)
    this.#index = new KeyIndex(db)
    this.#filter = filter
    this.#order = order
    this.#pageSize = pageSize
    this.#unread.push({ rank: Number.NEGATIVE_INFINITY, read: () => this.#begin() })
  }

  /** Shorter than the page size only at the end. */
  nextPage(): Promise<AuditEntry[]> {
    return patiently('search', async () => {
      await this.#read(this.#pageSize, Number.POSITIVE_INFINITY)
      return this.#found.splice(0, this.#pageSize)
    })
  }

  /** For the order `newest`: up to `limit` entries, of those that `budget` suffices to find. */
  within(budget: number, limit: number): Promise<BoundedList> {
    return patiently('search', async () => {
      const unread = await this.#read(limit, budget)
      if (!unread) return { entries: this.#found.slice(0, limit), stoppedAt: undefined }
      const entries = this.#found.filter((entry) => this.#rankOf(entry) < unread.rank)
      return { entries, stoppedAt: new Date(1 - unread.rank) }
    })
  }

  /** Until the first `count` entries are known. If the budget ends before that, it returns the part that was next. */
  async #read(count: number, budget: number): Promise<Unread | undefined> {
    for (;;) {
      const last = this.#found[count - 1]
      const index = this.#unread.findLastIndex((part) => !last || this.#mayPrecede(part, last))
      if (index < 0) return undefined
      if (this.#spent >= budget) return this.#unread[index]
      this.#spent += COST.read
      // It may open many batches for one page, so logins go first.
      if (this.#filter.finding) await new Promise<void>(takeTurn)
      await this.#unread.splice(index, 1)[0]?.read()
    }
  }

  async #begin(): Promise<void> {
    const { before, afterId = 0, upTo } = this.#filter
    if (before !== undefined) {
      this.#start = await this.#placeOf(before)
      if (!this.#start) return
    }
    if (mayMatchBatches(this.#filter)) {
      const { from, to } = await this.#batches.range()
      await this.#readRange({ from: Math.max(from, afterId + 1), to: Math.min(to, upTo ?? to) }, 0)
    }
    await this.#readRows(this.#start)
  }

  async #placeOf(id: number): Promise<Place | undefined> {
    const link = await this.#batches.holding(id)
    return link
      ? (await this.#batches.entriesOf(link, (entry) => entry.id === id))[0]
      : this.#rows.placeOf(id)
  }

  async #readRows(after: Place | undefined): Promise<void> {
    const rows = await this.#rows.list(this.#filter, this.#order, this.#pageSize, after)
    this.#addFound(rows)
    const last = rows[this.#pageSize - 1]
    if (last) this.#addUnread([{ rank: this.#rankOf(last), after: last, read: () => this.#readRows(last) }])
  }

  /** Through the index at `level`, and through the levels below for what that does not cover. */
  async #readRange(range: Range, level: number): Promise<void> {
    const span = SPANS[level]
    if (range.from > range.to) return
    if (span === undefined) return this.#readLinks(range)
    const parts: Unread[] = []
    let { from } = range
    for (const section of await this.#index.sections(span, range, keysOf(this.#filter))) {
      await this.#readRange({ from, to: section.from - 1 }, level + 1)
      const inside = { from: Math.max(from, section.from), to: Math.min(range.to, section.to) }
      // A batch counts for the section in which it ends.
      const rank = RANKS[this.#order]({ ...section, first_id: section.from - MOST_ENTRIES })
      if (section.possible && this.#overlaps(section))
        parts.push({ rank, read: () => this.#readRange(inside, level + 1) })
      from = section.to + 1
    }
    await this.#readRange({ from, to: range.to }, level + 1)
    this.#addUnread(parts)
  }

  async #readLinks(range: Range): Promise<void> {
    const links = await this.#batches.within(range, keysOf(this.#filter))
    const read = async (link: BatchLink): Promise<void> => {
      this.#spent += (link.id - link.first_id) * COST.passedEntry
      this.#addFound(
        await this.#batches.entriesOf(link, (entry) => this.#matches(entry), spellingOf(this.#filter)),
      )
    }
    this.#addUnread(
      links
        .filter((link) => isWantedType(this.#filter, link.type) && this.#overlaps(link))
        .map((link) => ({ rank: RANKS[this.#order](link), read: () => read(link) })),
    )
  }

  #mayPrecede({ rank, after }: Unread, entry: AuditEntry): boolean {
    return after ? this.#compare(after, entry) < 0 : rank <= this.#rankOf(entry)
  }

  #overlaps({ earliest, latest }: Omit<Extent, 'first_id'>): boolean {
    const { since, until } = this.#filter
    if (this.#start && earliest > this.#start.time.getTime()) return false
    return (!since || latest >= since.getTime()) && (!until || earliest < until.getTime())
  }

  #matches(entry: Omit<AuditEntry, 'details'>): boolean {
    const { sub = entry.sub, client_id = entry.client_id, jti = entry.jti, afterId = 0 } = this.#filter
    if (entry.sub !== sub || entry.client_id !== client_id || entry.jti !== jti || entry.id <= afterId)
      return false
    const time = entry.time.getTime()
    return (
      this.#overlaps({ earliest: time, latest: time }) &&
      (!this.#start || this.#compare(this.#start, entry) < 0)
    )
  }

  #addUnread(parts: Unread[]): void {
    for (const part of parts) this.#unread.push(part)
    this.#unread.sort((one, other) => other.rank - one.rank)
  }

  #addFound(entries: AuditEntry[]): void {
    const { finding } = this.#filter
    for (const entry of entries) {
      this.#spent += costOf(entry)
      if (!finding || hasFinding(entry.details, finding)) this.#found.push(entry)
    }
    this.#found.sort((one, other) => this.#compare(one, other))
  }

  #rankOf({ id, time }: Place): number {
    return RANKS[this.#order]({ first_id: id, earliest: time.getTime(), latest: time.getTime() })
  }

  #compare(one: Place, other: Place): number {
    return (
      this.#rankOf(one) - this.#rankOf(other) ||
      (this.#order === 'newest' ? other.id - one.id : one.id - other.id)
    )
  }
}
