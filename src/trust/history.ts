import { type Generated, type RawBuilder, type Selectable, sql } from 'kysely'
import type { Database } from '../db/database.ts'
import { type Clock, dateOf, MINUTE } from '../runtime/clock.ts'

export interface HistoryTables {
  user_history: {
    user_id: string
    countries: Generated<string[]>
    last_country: string | null
    last_seen_at: Date | null
    incident_at: Date | null
  }
}

export type History = Omit<Selectable<HistoryTables['user_history']>, 'user_id'>

/** For a query that has the user as `u`. */
export const HISTORY_JOIN: RawBuilder<unknown> = sql`left join user_history h on h.user_id = u.id`
export const HISTORY_COLUMNS: RawBuilder<unknown> = sql`
  coalesce(h.countries, '{}') as countries, h.last_country, h.last_seen_at, h.incident_at`

export function splitHistory<Row extends History>(row: Row): [History, Omit<Row, keyof History>] {
  const { countries, last_country, last_seen_at, incident_at, ...rest } = row
  return [{ countries, last_country, last_seen_at, incident_at }, rest]
}

const PRECISION = 10 * MINUTE

/** Where each user has been, and when something last went wrong, for the risk score. */
export class UserHistory {
  readonly #db: Database
  readonly #clock: Clock

  constructor({ db, clock }: { db: Database; clock: Clock }) {
    this.#db = db
    this.#clock = clock
  }

  of(userId: string): Promise<History | undefined> {
    return this.#db
      .tables<HistoryTables>()
      .selectFrom('user_history')
      .selectAll()
      .where('user_id', '=', userId)
      .executeTakeFirst()
  }

  /** Only for a request that was let in. With what is `known`, most refreshes need no write. */
  async seen(userId: string, country: string | undefined, known?: History): Promise<void> {
    const age = this.#clock.now() - (known?.last_seen_at?.getTime() ?? 0)
    if (country === undefined || (known?.last_country === country && age < PRECISION)) return
    const latest = { last_country: country, last_seen_at: dateOf(this.#clock) }
    const countries = sql<
      string[]
    >`array_append(array_remove(user_history.countries, ${country}), ${country})`
    await this.#db
      .prepared<HistoryTables>()
      .insertInto('user_history')
      .values({ user_id: userId, countries: [country], ...latest })
      .onConflict((conflict) => conflict.column('user_id').doUpdateSet({ countries, ...latest }))
      .execute()
  }

  /** After a reset, the only country that is surely the owner's is the one that they reset from, if it was known. */
  async keepOnly(userId: string, country: string | undefined): Promise<void> {
    if (country === undefined) return
    await this.#db
      .tables<HistoryTables>()
      .updateTable('user_history')
      .set({ countries: [country], last_country: country })
      .where('user_id', '=', userId)
      .where(sql<boolean>`${country} = any(countries)`)
      .execute()
  }

  async incident(userId: string): Promise<void> {
    const incident_at = dateOf(this.#clock)
    await this.#db
      .tables<HistoryTables>()
      .insertInto('user_history')
      .values({ user_id: userId, incident_at })
      .onConflict((conflict) => conflict.column('user_id').doUpdateSet({ incident_at }))
      .execute()
  }
}
