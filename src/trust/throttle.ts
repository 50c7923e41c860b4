import { sql } from 'kysely'
import type { AuditLog } from '../audit/audit-log.ts'
import type { AuditEvent } from '../audit/events.ts'
import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { type Clock, dateOf, SECOND } from '../runtime/clock.ts'
import type { Hasher } from '../secrets/hasher.ts'
import type { TokenContext } from './context.ts'
import { subscriberOf } from './networks.ts'

interface Counter {
  key_hash: string
  count: number
  expires_at: Date
}

interface Tables {
  throttles: Counter
}

interface Parts {
  config: Config
  db: Database
  clock: Clock
  hasher: Hasher
  audit: AuditLog
}

export interface Limit {
  /** What is counted. It becomes a metric's label, so it is one of a fixed few. */
  name: string
  /** For whom it is counted. */
  key: string
  most: number
  window: number
}

type Who = Pick<AuditEvent, 'sub' | 'client_id'>

/** Counters in fixed windows, kept in the database so that they hold across instances. */
export class Throttle {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /**
   * The limits on failures at `name`, the account's own first. A browser that has logged in to the
   * account before has a count to itself, so strangers cannot lock it out.
   */
  failureLimits(
    name: string,
    account: string,
    context: TokenContext,
    knownDeviceId?: string,
  ): [Limit, ...Limit[]] {
    const { account_failures, address_failures, window } = this.#parts.config.throttling
    if (knownDeviceId) return [{ name, key: `device ${knownDeviceId}`, most: account_failures, window }]
    return [
      { name, key: `account ${account}`, most: account_failures, window },
      { name, key: `address ${subscriberOf(context.ip ?? '')}`, most: address_failures, window },
    ]
  }

  /** Refuses if a limit is used up, and counts nothing. */
  async check(limits: Limit[], who: Who): Promise<void> {
    const counters = await this.#parts.db
      .prepared<Tables>()
      .selectFrom('throttles')
      .selectAll()
      .where(
        'key_hash',
        'in',
        limits.map((limit) => this.#hash(limit)),
      )
      .where('expires_at', '>', dateOf(this.#parts.clock))
      .execute()
    this.#refuseOver(limits, counters, 1, who)
  }

  /**
   * Counts first and then refuses if over, so that no number of parallel requests gets past a limit.
   * Returns how many came before, at the first limit.
   */
  async take(limits: Limit[], who: Who): Promise<number> {
    const { db, clock } = this.#parts
    // An attempt that was given back starts no window.
    const over = sql`throttles.expires_at <= ${dateOf(clock)} or throttles.count = 0`
    const counters = await db
      .prepared<Tables>()
      .insertInto('throttles')
      .values(
        limits.map((limit) => ({
          key_hash: this.#hash(limit),
          count: 1,
          expires_at: dateOf(clock, limit.window),
        })),
      )
      .onConflict((conflict) =>
        conflict.column('key_hash').doUpdateSet({
          count: sql`case when ${over} then 1 else least(throttles.count, 2000000000) + 1 end`,
          expires_at: sql`case when ${over} then excluded.expires_at else throttles.expires_at end`,
        }),
      )
      .returningAll()
      .execute()
    this.#refuseOver(limits, counters, 0, who)
    return ((limits[0] && this.#counterOf(limits[0], counters)?.count) ?? 1) - 1
  }

  /** Undoes a `take` for an attempt that turned out right. */
  async giveBack(limits: Limit[]): Promise<void> {
    const hashes = sql.join(limits.map((limit) => this.#hash(limit)))
    // Locked in the order in which `take` locks them, or the two could deadlock.
    await sql`
      update throttles set count = greatest(count - 1, 0) where key_hash in (
        select key_hash from throttles where key_hash in (${hashes})
        order by array_position(array[${hashes}]::text[], key_hash) for update)`.execute(
      this.#parts.db.prepared(),
    )
  }

  async clear(limit: Limit): Promise<void> {
    await this.#parts.db
      .tables<Tables>()
      .deleteFrom('throttles')
      .where('key_hash', '=', this.#hash(limit))
      .execute()
  }

  #refuseOver(limits: Limit[], counters: Counter[], wanted: number, who: Who): void {
    const [full] = limits
      .flatMap((limit) => {
        const counter = this.#counterOf(limit, counters)
        return counter && counter.count + wanted > limit.most ? [counter] : []
      })
      .sort((one, other) => other.expires_at.getTime() - one.expires_at.getTime())
    if (!full) return
    const retryAfter = Math.max(1, Math.ceil((full.expires_at.getTime() - this.#parts.clock.now()) / SECOND))
    this.#parts.audit.tally(full.key_hash, {
      type: 'rate_limit.hit',
      ...who,
      details: { limit: limits[0]?.name },
    })
    const words =
      retryAfter > 90
        ? say('error.wait_minutes', { count: Math.ceil(retryAfter / 60) })
        : say('error.wait_seconds', { count: retryAfter })
    throw new UserRefusal('throttled', words, { retryAfter })
  }

  #counterOf(limit: Limit, counters: Counter[]): Counter | undefined {
    const hash = this.#hash(limit)
    return counters.find(({ key_hash }) => key_hash === hash)
  }

  // Hashed, because people type passwords into the email field.
  #hash({ name, key }: Limit): string {
    return this.#parts.hasher.hash('throttle', `${name} ${key}`)
  }
}
