import { type Generated, type Selectable, sql } from 'kysely'
import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import { sqlState } from '../db/errors.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { type Clock, dateOf, SECOND } from '../runtime/clock.ts'
import type { Hasher } from '../secrets/hasher.ts'
import type { TokenContext } from '../trust/context.ts'
import type { Chain } from './refresh-chain.ts'
import type { SessionTables } from './session-store.ts'
import type { Standing, StandingRow } from './standing.ts'
import { presumedWaiver, readStanding, STANDING_JOINS, standingColumns } from './standing.ts'
import type { Proved, Waiver } from './sufficiency.ts'

/** What is fixed when the code is issued. */
export interface GrantTerms {
  audience: string
  scopes: string[]
  /** What the app asked for, of which `scopes` is what it got. Not stored by 0.1.0. */
  asked?: string[]
  /** With `NO_TENANT`, and in a grant of 0.1.0, it is the default membership's until a refresh finds one. */
  tenant_id?: string | undefined
  /** As `asideIn` gave it. */
  aside_in?: string | undefined
  auth_time: number
  amr: string[]
  waiver?: Waiver | undefined
  vouched_by?: string | undefined
  /** When its login ends, in milliseconds. A later one in the same session does not lengthen it. Not stored by 0.1.0. */
  ends_at?: number
  /** Of the browser that was authorized, or of a device in another country. */
  context: TokenContext
  risk: number
  nonce?: string | undefined
  redirect_uri?: string | undefined
  /** The authorization request named none, so the token request need not (RFC 6749 section 4.1.3). */
  redirect_uri_implied?: boolean
  code_challenge?: string | undefined
  /** The DPoP key that must redeem the code and, for a public client, each refresh token. */
  dpop_jkt?: string | undefined
  /** The family had refresh tokens before it was bound to that key. */
  bound_late?: boolean
  /** The tokens go to a device other than that browser, which has not earned its trust. */
  other_device?: boolean
  /** Until then, in milliseconds, a refresh is taken for the answer to an API's demand for more scopes. */
  demand_ends?: number
}

interface GrantTables {
  grants: {
    id: string
    session_id: string
    client_id: string
    terms: GrantTerms
    code_hash: string
    redeemed: Generated<boolean>
    family_hash: string | null
    chain: Chain | null
    revision: Generated<number>
    created_at: Date
    /** Null where only the session's end limits it. */
    expires_at: Date | null
  }
}

type Tables = GrantTables & SessionTables
export type Grant = Selectable<GrantTables['grants']>

/** A grant with all that its next token needs. */
export interface LiveGrant extends Standing {
  grant: Grant
  proved: Required<Pick<Proved, 'earlier'>> & Proved
  /** In milliseconds. */
  loginEnds: number
  epoch: number
  /** As `Uptime` adds it up. */
  downtime: number
}

interface GrantRow {
  grant: Grant
  granted_at: Date
  expires_at: Date | null
  session_ends: Date
  epoch: number
  downtime: number
}

interface Parts {
  config: Config
  db: Database
  clock: Clock
  hasher: Hasher
}

const FOREIGN_KEY_VIOLATION = '23503'
/** A stalled database may run a write long after the client got a 503, whose retry would then look like a replay. */
const WRITE_WITHIN = 5 * SECOND

export class GrantStore {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** False if the session or the client has gone meanwhile. */
  async insert(
    grant: Pick<Grant, 'id' | 'session_id' | 'client_id' | 'terms' | 'expires_at'>,
    code: string,
  ): Promise<boolean> {
    const { db, clock } = this.#parts
    try {
      const row = { ...grant, code_hash: this.#hash('code', code, grant.terms), created_at: dateOf(clock) }
      await db.prepared<Tables>().insertInto('grants').values(row).execute()
      return true
    } catch (error) {
      if (sqlState(error) === FOREIGN_KEY_VIOLATION) return false
      throw error
    }
  }

  /** One statement, so the epoch and the user are from one moment: a later change revokes what is signed from them. */
  async find(by: 'id' | 'code' | 'family', key: string): Promise<LiveGrant | undefined> {
    const { config, db, clock } = this.#parts
    const keys = by === 'id' ? [key] : [{}, { aside_in: 'any' }].map((terms) => this.#hash(by, key, terms))
    const { rows } = await sql<StandingRow & GrantRow>`
      select ${standingColumns(sql`g.terms ->> 'tenant_id'`)}, to_jsonb(g) as grant, g.created_at as granted_at, g.expires_at,
        s.expires_at as session_ends, (select version from versions where topic = 'revocations') as epoch,
        coalesce((select downtime from heartbeat), 0) as downtime
      from grants g join sessions s on s.id = g.session_id ${STANDING_JOINS}
      where ${sql.ref(by === 'id' ? 'g.id' : `g.${by}_hash`)} in (${sql.join(keys)})`.execute(db.prepared())
    if (!rows[0]) return undefined
    const { grant, granted_at, expires_at, session_ends, epoch, downtime, ...rest } = rows[0]
    const standing = readStanding(rest)
    const { amr, auth_time, waiver, vouched_by, ends_at } = grant.terms
    const at = auth_time * SECOND
    // `auth_time` is rounded down.
    const atLatest = at + SECOND
    const loginEnds = Math.min(session_ends.getTime(), ends_at ?? atLatest + config.sessions.lifetime)
    if (Math.min(loginEnds, expires_at?.getTime() ?? loginEnds) <= clock.now()) return undefined
    return {
      ...standing,
      grant: { ...grant, created_at: granted_at, expires_at },
      proved: {
        amr,
        waiver: ends_at === undefined ? presumedWaiver(standing, atLatest) : waiver,
        vouchedBy: vouched_by,
        earlier: { at },
      },
      loginEnds,
      epoch,
      downtime,
    }
  }

  /** Of concurrent changes to the same revision, one wins. The others get false and must read again. */
  async advance(
    { id, revision, terms }: Grant,
    { family, ...changes }: Partial<Grant> & { family?: string },
  ): Promise<boolean> {
    const { db, clock } = this.#parts
    const deadline = dateOf(clock, WRITE_WITHIN)
    const { numUpdatedRows } = await db
      .prepared<Tables>()
      .updateTable('grants')
      .set({ ...changes, family_hash: family && this.#hash('family', family, terms), revision: revision + 1 })
      // The row is locked first, or the deadline would be checked before a wait for it and not after.
      .where('id', '=', sql<string>`(select id from grants where id = ${id} for no key update)`)
      .where('revision', '=', revision)
      .where(sql<boolean>`clock_timestamp() < ${deadline}`)
      .executeTakeFirstOrThrow()
    if (numUpdatedRows > 0) return true
    // With a second to spare, since the two clocks agree only roughly.
    if (clock.now() + SECOND < deadline.getTime()) return false
    throw new UserRefusal('unavailable', say('error.slow_database'))
  }

  async delete(column: 'id' | 'client_id', value: string): Promise<boolean> {
    const result = await this.#parts.db
      .tables<Tables>()
      .deleteFrom('grants')
      .where(column, '=', value)
      .executeTakeFirstOrThrow()
    return result.numDeletedRows > 0
  }

  async deleteOfClients(ids: string[]): Promise<void> {
    await sql`delete from grants where client_id = any(${ids}::text[])`.execute(this.#parts.db.tables())
  }

  /** Returns their ids. */
  async deleteOfUser(userId: string, clientId: string): Promise<string[]> {
    const rows = await this.#parts.db
      .tables<Tables>()
      .deleteFrom('grants')
      .where('client_id', '=', clientId)
      .where('session_id', 'in', (query) =>
        query.selectFrom('sessions').select('id').where('user_id', '=', userId),
      )
      .returning('id')
      .execute()
    return rows.map(({ id }) => id)
  }

  /** A grant of 0.1.0 names no tenant, and would pass to the next default membership. */
  async deleteOfMembership(userId: string, tenantId: string, wasDefault: boolean): Promise<void> {
    await sql`
      delete from grants where coalesce(terms ->> 'tenant_id', ${wasDefault ? tenantId : null}) = ${tenantId}
        and session_id in (select id from sessions where user_id = ${userId})`.execute(
      this.#parts.db.tables(),
    )
  }

  /** The same for each member. Call it before the memberships end. */
  async deleteOfTenant(tenantId: string): Promise<void> {
    await sql`
      delete from grants where terms ->> 'tenant_id' = ${tenantId} or terms ->> 'tenant_id' is null and session_id in (
        select s.id from sessions s join users u on u.id = s.user_id where u.tenant_id = ${tenantId})`.execute(
      this.#parts.db.tables(),
    )
  }

  /** The clients that a session has authorized, the latest first. */
  async clientIdsOf(sessionId: string): Promise<string[]> {
    const query = this.#parts.db.tables<Tables>().selectFrom('grants').select('client_id')
    const rows = await query
      .where('session_id', '=', sessionId)
      .orderBy('created_at', 'desc')
      .limit(20)
      .execute()
    return rows.map(({ client_id }) => client_id)
  }

  #hash(kind: 'code' | 'family', secret: string, { aside_in }: Pick<GrantTerms, 'aside_in'>): string {
    return this.#parts.hasher.hash(aside_in === undefined ? kind : `aside ${kind}`, secret)
  }
}
