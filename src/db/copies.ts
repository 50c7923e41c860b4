import { setTimeout as sleep } from 'node:timers/promises'
import { sql } from 'kysely'
import type { Logger } from 'pino'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { type Clock, SECOND } from '../runtime/clock.ts'
import { oneAtATime } from '../runtime/one-at-a-time.ts'
import { repeat, type Stoppable } from '../runtime/repeat.ts'
import type { Database } from './database.ts'

// In the order of reloading. Revocations come last, so an epoch is never newer than the copies beside it.
const TOPICS = ['keys', 'access', 'clients', 'reloads', 'revocations'] as const
export type Topic = (typeof TOPICS)[number]

interface Tables {
  versions: { topic: Topic; version: number }
}

const CHANNEL = 'fieldgate_changes'
const POLL_EVERY = 250
/** No answer rests on a copy older than this. */
export const FRESH_FOR: number = SECOND
const WAIT_FOR_DATABASE = 3 * SECOND

/**
 * Keeps this instance's copies of keys, settings, clients and revocations in step with the database. NOTIFY makes
 * that quick, and polling makes it right.
 */
export class Copies {
  /** The given clock, corrected to the database's, so that instances agree on the time. */
  readonly clock: Clock
  /** Resolves once the copies hold everything that was committed before the call. */
  readonly sync: () => Promise<void> = oneAtATime(() => this.#check())
  readonly #db: Database
  readonly #followers: Map<Topic, { reload: (version: number) => Promise<void>; version?: number }> =
    new Map()
  #skew: number = 0
  #checkedAt: { monotonic: number; wall: number } = { monotonic: Number.NEGATIVE_INFINITY, wall: 0 }

  constructor(db: Database, clock: Clock) {
    this.#db = db
    this.clock = { now: () => clock.now() + this.#skew }
  }

  follow(topic: Topic, reload: (version: number) => Promise<void>): void {
    this.#followers.set(topic, { reload })
  }

  /**
   * Call it inside the transaction that makes the change. The row stays locked until the commit, so
   * versions commit in order and a reader's cursor cannot skip a late one.
   */
  async announce(topic: Topic): Promise<number> {
    const { version } = await this.#db
      .tables<Tables>()
      .updateTable('versions')
      // At least the time, so that a database restored from a backup gives no number a second time.
      .set({ version: sql`greatest(version + 1, (extract(epoch from clock_timestamp()) * 1000)::bigint)` })
      .where('topic', '=', topic)
      .returning(['version', sql`pg_notify(${CHANNEL}, '')::text`.as('notified')])
      .executeTakeFirstOrThrow()
    // The change is stored even if this fails, and then the copy soon counts as stale.
    await this.#db.afterCommit(() => this.sync().catch(() => {}))
    return version
  }

  get fresh(): boolean {
    // The wall clock shows what the other cannot: that it was set, or that the machine was suspended.
    const { monotonic, wall } = this.#checkedAt
    return performance.now() - monotonic < FRESH_FOR && Math.abs(Date.now() - wall) < FRESH_FOR
  }

  async requireFresh(): Promise<void> {
    if (this.fresh) return
    const synced = this.sync().then(
      () => true,
      () => false,
    )
    if (await Promise.race([synced, sleep(WAIT_FOR_DATABASE, false, { ref: false })])) return
    throw new UserRefusal('unavailable', say('error.no_database'))
  }

  start(log: Logger): Stoppable {
    // The poll reports what fails here.
    this.#db.engine.listen(CHANNEL, () => void this.sync().catch(() => {}))
    return repeat('following the database', POLL_EVERY, log, () => this.sync())
  }

  async #check(): Promise<void> {
    const startedAt = performance.now()
    const before = Date.now()
    const rows = await this.#db
      .tables<Tables>()
      .selectFrom('versions')
      .select(['topic', 'version', sql<Date>`clock_timestamp()`.as('now')])
      .execute()
    if (rows[0]) this.#correctClock(rows[0].now.getTime(), before, Date.now())
    for (const topic of TOPICS) {
      const follower = this.#followers.get(topic)
      const version = rows.find((row) => row.topic === topic)?.version
      if (!follower || version === undefined || version === follower.version) continue
      await follower.reload(version)
      follower.version = version
    }
    this.#checkedAt = { monotonic: startedAt, wall: before }
  }

  /** The database read its clock between `before` and `after`. Only a skew outside that span is wrong. */
  #correctClock(databaseTime: number, before: number, after: number): void {
    const [least, most] = [databaseTime - after, databaseTime - before]
    if (this.#skew < least - 100 || this.#skew > most + 100) this.#skew = Math.round((least + most) / 2)
  }
}
