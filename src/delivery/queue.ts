import { type RawBuilder, sql } from 'kysely'
import type { Database } from '../db/database.ts'
import { type Clock, dateOf } from '../runtime/clock.ts'
import { KEPT_FOR, LEASE, TRIED_FOR } from './retry-rule.ts'

export interface Message {
  receiver: string
  message_id: string
  type: string
  sub: string | null
  body: string
}

export interface Delivery extends Message {
  id: string
  /** With the one that is under way. */
  attempts: number
  error: string | null
  created_at: Date
  /** Null once it is given up. */
  due_at: Date | null
  give_up_at: Date
}

export interface DeliveryTables {
  deliveries: Delivery & { expires_at: Date }
  delivery_holds: { receiver: string; gone: boolean; expires_at: Date }
}

interface Parts {
  db: Database
  clock: Clock
}

/** The times of a delivery that starts now. */
export function freshTimes(clock: Clock): { due_at: Date; give_up_at: Date; expires_at: Date } {
  return {
    due_at: dateOf(clock),
    give_up_at: dateOf(clock, TRIED_FOR),
    expires_at: dateOf(clock, TRIED_FOR + KEPT_FOR),
  }
}

/** All that waits to be sent to other people's servers. */
export class DeliveryQueue {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Call it in the transaction that gives the reason, so that both commit or neither. */
  async add(messages: Message[]): Promise<void> {
    if (messages.length === 0) return
    await this.addFrom(sql`
      select * from json_to_recordset(${JSON.stringify(messages)}::text::json)
        as message (receiver text, message_id text, type text, sub text, body text)`)
  }

  /** `source` is a statement that gives the columns of a `Message`. It may delete what it gives. */
  async addFrom(source: RawBuilder<unknown>): Promise<void> {
    const { due_at, give_up_at, expires_at } = freshTimes(this.#parts.clock)
    await this.#parts.db.rows(sql`
      with source as (${source})
      insert into deliveries (receiver, message_id, type, sub, body, created_at, due_at, give_up_at, expires_at)
      select receiver, message_id, type, sub, body, ${due_at}, ${due_at}, ${give_up_at}, ${expires_at}
      from source where receiver is not null`)
  }

  async holdsMoreThan(receiver: string, count: number): Promise<boolean> {
    const beyond = sql`select from deliveries where receiver = ${receiver} and due_at is not null offset ${count} limit 1`
    return (await this.#parts.db.rows(beyond)).length > 0
  }

  /** It steps through the index from one receiver to the next, so a long backlog costs nothing. */
  async dueReceivers(): Promise<string[]> {
    const firstAfter = (receiver: RawBuilder<unknown>): RawBuilder<unknown> => sql`(
      select receiver, due_at from deliveries where due_at is not null and receiver > ${receiver}
      order by receiver, due_at limit 1)`
    const rows = await this.#parts.db.rows<{ receiver: string }>(sql`
      with recursive firsts as (
        ${firstAfter(sql`''`)} union all select next.* from firsts, lateral ${firstAfter(sql`firsts.receiver`)} next)
      select receiver from firsts where due_at <= ${dateOf(this.#parts.clock)}`)
    return rows.map(({ receiver }) => receiver)
  }

  /** The receiver's next delivery, unless it is on hold. One statement, so each goes to one instance. */
  async claim(receiver: string): Promise<(Delivery & { gone: boolean }) | undefined> {
    const { clock } = this.#parts
    const now = dateOf(clock)
    const [claimed] = await this.#parts.db.rows<Delivery & { gone: boolean }>(sql`
      with hold as (select gone from delivery_holds where receiver = ${receiver} and expires_at > ${now})
      update deliveries set attempts = attempts + 1, due_at = ${dateOf(clock, LEASE)}
      where id = (
        select id from deliveries
        where receiver = ${receiver} and due_at <= ${now} and not exists (select from hold where not gone)
        order by due_at limit 1 for update skip locked)
      returning *, exists (select from hold) as gone`)
    return claimed
  }

  async remove({ id }: Delivery): Promise<void> {
    await this.#parts.db.rows(sql`delete from deliveries where id = ${id}`)
  }

  /** With no `due_at` it is given up. It is left alone if it was taken or sent again meanwhile. */
  async fail({ id, attempts }: Delivery, error: string, due_at: Date | null): Promise<void> {
    await this.#parts.db.rows(
      sql`update deliveries set error = ${error}, due_at = ${due_at} where id = ${id} and attempts = ${attempts}`,
    )
  }

  /** For every instance. A longer hold stays. */
  async hold(receiver: string, duration: number, { gone = false } = {}): Promise<void> {
    await this.#parts.db.rows(sql`
      insert into delivery_holds (receiver, gone, expires_at)
      values (${receiver}, ${gone}, ${dateOf(this.#parts.clock, duration)})
      on conflict (receiver) do update set gone = excluded.gone, expires_at = excluded.expires_at
      where delivery_holds.expires_at < excluded.expires_at`)
  }

  async forgetGone(): Promise<void> {
    await this.#parts.db.rows(sql`delete from delivery_holds where gone`)
  }
}
