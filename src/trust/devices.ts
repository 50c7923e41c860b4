import { randomUUID } from 'node:crypto'
import { sql } from 'kysely'
import type { AuditLog } from '../audit/audit-log.ts'
import type { Database } from '../db/database.ts'
import { type Clock, DAY, dateOf } from '../runtime/clock.ts'
import type { Hasher } from '../secrets/hasher.ts'
import { randomSecret } from '../secrets/random.ts'
import { cookieHashAt, hasCookie, movedTo } from './cookie-hashes.ts'
import { type Credential, UNKNOWN, union } from './credentials.ts'

export interface DeviceBasis {
  /** The row's `last_login_at`. If they differ, an older version has logged someone in since. */
  at: number
  known_by: Credential[]
  trusted_by: Credential[]
  /** Where it has completed a whole login. */
  countries: string[]
}

/** One browser, as one user knows it. */
export interface Device {
  id: string
  user_id: string
  cookie_hash: string
  /** Set where it is known, or trusted, only in logins through this connection of a tenant. */
  connection: string | null
  user_agent: string | null
  trusted_until: Date | null
  basis: DeviceBasis | null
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

/** A login that was completed in a browser. */
interface Arrival {
  /** What `recognize` gave for it, with the user's row held. */
  known?: Device | undefined
  credentials?: Credential[]
  country?: string | undefined
  trust?: boolean
  connection?: string | null
}

export const TRUST_LIFETIME: number = 30 * DAY
/** The longest that browsers keep a cookie, and no shorter than any session. */
export const DEVICE_LIFETIME: number = 400 * DAY

/** Bounds the guesses of someone who once got in, and logged in from many browsers. */
const MOST_COUNTED_APART = 20

export function isTrusted(device: Pick<Device, 'trusted_until'> | undefined, now: number): boolean {
  return now < (device?.trusted_until?.getTime() ?? 0)
}

export function deviceBasisOf({
  basis,
  last_login_at,
}: Pick<Device, 'basis' | 'last_login_at'>): DeviceBasis {
  const at = last_login_at.getTime()
  return basis?.at === at ? basis : { at, known_by: [UNKNOWN], trusted_by: [UNKNOWN], countries: [] }
}

export class Devices {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Only a browser that has completed a login to this account is known. */
  async recognize(
    userId: string,
    cookie: string | undefined,
    connection?: string | null,
  ): Promise<Device | undefined> {
    if (cookie === undefined) return undefined
    return this.#parts.db
      .prepared<DeviceTables>()
      .selectFrom('devices')
      .selectAll()
      .where('user_id', '=', userId)
      .where('cookie_hash', '=', cookieHashAt(this.#hash(cookie), connection))
      .executeTakeFirst()
  }

  /** The id under which this browser's failures are counted, if it is among the last that logged in. */
  async countedApart(userId: string, cookie: string | undefined): Promise<string | undefined> {
    if (cookie === undefined) return undefined
    const hash = this.#hash(cookie)
    const own = (await this.list(userId)).filter(({ connection }) => connection === null)
    return own.slice(0, MOST_COUNTED_APART).find(({ cookie_hash }) => cookie_hash === hash)?.id
  }

  /** The latest login first. */
  list(userId: string): Promise<Device[]> {
    return this.#parts.db
      .prepared<DeviceTables>()
      .selectFrom('devices')
      .selectAll()
      .where('user_id', '=', userId)
      .orderBy('last_login_at', 'desc')
      .execute()
  }

  /** A browser that becomes known or trusted gets a new cookie, so that no older copy gains by it. */
  async remember(
    userId: string,
    shown: string | undefined,
    userAgent: string | undefined,
    arrival: Arrival = {},
  ): Promise<{ device: Device; cookie: string }> {
    const { db, clock, audit } = this.#parts
    const { known, credentials = [UNKNOWN], country, trust, connection = null } = arrival
    const cookie = known && !trust && shown ? shown : await this.#replace(shown)
    const before = known && deviceBasisOf(known)
    const now = dateOf(clock)
    const latest = {
      cookie_hash: cookieHashAt(this.#hash(cookie), connection),
      connection,
      user_agent: userAgent?.slice(0, 300) ?? null,
      last_login_at: now,
      expires_at: dateOf(clock, DEVICE_LIFETIME),
      basis: {
        at: now.getTime(),
        known_by: credentials,
        trusted_by: trust ? credentials : (before?.trusted_by ?? []),
        countries: union(before?.countries ?? [], country ? [country] : []),
      },
      ...(trust && { trusted_until: dateOf(clock, TRUST_LIFETIME) }),
    }
    const unknown = { id: randomUUID(), user_id: userId, created_at: now, trusted_until: null }
    const device = { ...(known ?? unknown), ...latest }
    await db.write(
      db
        .tables<DeviceTables>()
        .insertInto('devices')
        .values({ ...unknown, id: device.id, ...latest })
        .onConflict((conflict) => conflict.column('id').doUpdateSet(latest)),
    )
    if (trust) {
      const details = { device_id: device.id, trusted_until: device.trusted_until }
      await audit.record({ type: 'device.trusted', sub: userId, details })
    }
    return { device, cookie }
  }

  async ownerOf(id: string): Promise<string | undefined> {
    const query = this.#parts.db.tables<DeviceTables>().selectFrom('devices').select('user_id')
    return (await query.where('id', '=', id).executeTakeFirst())?.user_id
  }

  async update(id: string, changes: Partial<Pick<Device, 'trusted_until' | 'basis'>>): Promise<void> {
    await this.#parts.db
      .tables<DeviceTables>()
      .updateTable('devices')
      .set(changes)
      .where('id', '=', id)
      .execute()
  }

  /** One device by `id`, or all of a user's or a connection's. Their sessions go with them. */
  async forget(column: 'id' | 'user_id' | 'connection', value: string): Promise<void> {
    await this.#parts.db.tables<DeviceTables>().deleteFrom('devices').where(column, '=', value).execute()
  }

  /** Those that are known through any of a tenant's connections. */
  async forgetAtTenant(userId: string, tenantId: string): Promise<void> {
    await sql`
      delete from devices
      where user_id = ${userId} and connection in (select name from tenant_connections where tenant_id = ${tenantId})`.execute(
      this.#parts.db.tables(),
    )
  }

  /** The others who use this browser keep their devices. */
  async #replace(old: string | undefined): Promise<string> {
    const cookie = randomSecret()
    if (old === undefined) return cookie
    await this.#parts.db
      .tables<DeviceTables>()
      .updateTable('devices')
      .set({ cookie_hash: movedTo(this.#hash(cookie)) })
      .where(hasCookie('cookie_hash', this.#hash(old)))
      .execute()
    return cookie
  }

  #hash(cookie: string): string {
    return this.#parts.hasher.hash('device', cookie)
  }
}
