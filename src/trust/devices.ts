import { randomUUID } from 'node:crypto'
import type { AuditLog } from '../audit/audit-log.ts'
import type { Database } from '../db/database.ts'
import { type Clock, DAY, dateOf } from '../runtime/clock.ts'
import type { Hasher } from '../secrets/hasher.ts'

/** One browser, as one user knows it. */
export interface Device {
  id: string
  user_id: string
  cookie_hash: string
  user_agent: string | null
  trusted_until: Date | null
  created_at: Date
  last_login_at: Date
  expires_at: Date
}

export interface DeviceTables {
  devices: Device
}

interface Parts {
  db: Database
  clock: Clock
  hasher: Hasher
  audit: AuditLog
}

const TRUST_LIFETIME: number = 30 * DAY
/** The longest that browsers keep a cookie, and no shorter than any session. */
export const DEVICE_LIFETIME: number = 400 * DAY

/** Bounds the guesses of someone who once got in, and logged in from many browsers. */
const MOST_COUNTED_APART = 20

export function isTrusted(device: Pick<Device, 'trusted_until'> | undefined, now: number): boolean {
  return now < (device?.trusted_until?.getTime() ?? 0)
}

export class Devices {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Only a browser that has completed a login to this account is known. */
  async recognize(userId: string, cookie: string | undefined): Promise<Device | undefined> {
    if (cookie === undefined) return undefined
    return this.#parts.db
      .tables<DeviceTables>()
      .selectFrom('devices')
      .selectAll()
      .where('user_id', '=', userId)
      .where('cookie_hash', '=', this.#parts.hasher.hash('device', cookie))
      .executeTakeFirst()
  }

  /** The id under which this browser's failures are counted, if it is among the last that logged in. */
  async countedApart(userId: string, cookie: string | undefined): Promise<string | undefined> {
    if (cookie === undefined) return undefined
    const hash = this.#parts.hasher.hash('device', cookie)
    return (await this.list(userId, MOST_COUNTED_APART)).find(({ cookie_hash }) => cookie_hash === hash)?.id
  }

  /** The latest login first. */
  list(userId: string, limit: number | null = null): Promise<Device[]> {
    return this.#parts.db
      .tables<DeviceTables>()
      .selectFrom('devices')
      .selectAll()
      .where('user_id', '=', userId)
      .orderBy('last_login_at', 'desc')
      .limit(limit)
      .execute()
  }

  remember(userId: string, cookie: string, userAgent: string | undefined): Promise<Device> {
    const { db, clock, hasher } = this.#parts
    const latest = {
      user_agent: userAgent?.slice(0, 300) ?? null,
      last_login_at: dateOf(clock),
      expires_at: dateOf(clock, DEVICE_LIFETIME),
    }
    return db
      .tables<DeviceTables>()
      .insertInto('devices')
      .values({
        id: randomUUID(),
        user_id: userId,
        cookie_hash: hasher.hash('device', cookie),
        created_at: dateOf(clock),
        ...latest,
      })
      .onConflict((conflict) => conflict.columns(['user_id', 'cookie_hash']).doUpdateSet(latest))
      .returningAll()
      .executeTakeFirstOrThrow()
  }

  async trust({ id, user_id }: Device): Promise<void> {
    const { db, clock, audit } = this.#parts
    const trusted_until = dateOf(clock, TRUST_LIFETIME)
    await db
      .tables<DeviceTables>()
      .updateTable('devices')
      .set({ trusted_until })
      .where('id', '=', id)
      .execute()
    await audit.record({ type: 'device.trusted', sub: user_id, details: { device_id: id, trusted_until } })
  }

  /** One device by `id`, or all of a user's by `user_id`. Returns the owner, if there was any. */
  async distrust(column: 'id' | 'user_id', value: string): Promise<string | undefined> {
    const row = await this.#parts.db
      .tables<DeviceTables>()
      .updateTable('devices')
      .set({ trusted_until: null })
      .where(column, '=', value)
      .returning('user_id')
      .executeTakeFirst()
    return row?.user_id
  }
}
