import type { Copies } from '../db/copies.ts'
import type { Database } from '../db/database.ts'
import { type Revocation, type RevocationKind, RevocationSet } from '../guard/revocation-set.ts'
import { type Clock, DAY, HOUR, MINUTE, unixSeconds } from '../runtime/clock.ts'

interface Tables {
  revocations: {
    epoch: number
    kind: RevocationKind
    value: string
    expires_at: Date
  }
}

interface Parts {
  db: Database
  copies: Copies
  clock: Clock
}

const CLOCK_MARGIN = 5 * MINUTE

// The longest that any configuration allows, since the token may be from before the file changed.
// A service's token may also start a day late.
function longestLifeOf(kind: RevocationKind): number {
  return kind === 'sid' || kind === 'grant_id' || kind === 'device_id' ? HOUR : DAY + HOUR
}

/** The stored revocations of access tokens, and this instance's copy of them. */
export class Revocations {
  readonly #parts: Parts
  readonly #set: RevocationSet = new RevocationSet()
  readonly #listeners: Set<(added: Revocation[]) => void> = new Set()
  #epoch: number = 0

  constructor(parts: Parts) {
    this.#parts = parts
    parts.copies.follow('revocations', (epoch) => this.#catchUp(epoch))
  }

  /** The newest revocation that this instance knows of. */
  get epoch(): number {
    return this.#epoch
  }

  get subscriberCount(): number {
    return this.#listeners.size
  }

  /** Call it last in a transaction: from here to the commit, other revocations wait. */
  async add(kind: RevocationKind, values: string[], token?: { exp: number }): Promise<void> {
    if (values.length === 0) return
    const { db, copies, clock } = this.#parts
    const lastExpiry = token ? token.exp * 1000 : clock.now() + longestLifeOf(kind)
    const row = { kind, expires_at: new Date(lastExpiry + CLOCK_MARGIN) }
    await db.transaction(async () => {
      const epoch = await copies.announce('revocations')
      const rows = values.map((value) => ({ ...row, epoch, value }))
      await db.tables<Tables>().insertInto('revocations').values(rows).execute()
    })
  }

  revokes(claims: Record<string, unknown>, kid: string): boolean {
    return this.#set.revokes(claims, kid)
  }

  snapshot(): Iterable<Revocation> {
    return this.#set.values()
  }

  /** Returns the function that unsubscribes. */
  subscribe(listener: (added: Revocation[]) => void): () => void {
    this.#listeners.add(listener)
    return () => this.#listeners.delete(listener)
  }

  dropExpired(): void {
    this.#set.dropExpired(unixSeconds(this.#parts.clock.now()))
  }

  async #catchUp(epoch: number): Promise<void> {
    // An epoch that went back is a database restored from a backup, whose new rows reuse old numbers.
    const known = epoch < this.#epoch ? 0 : this.#epoch
    const rows = await this.#parts.db
      .tables<Tables>()
      .selectFrom('revocations')
      .selectAll()
      .where('epoch', '>', known)
      .where('epoch', '<=', epoch)
      .execute()
    const added = rows.map((row) => ({ ...row, expires_at: unixSeconds(row.expires_at.getTime()) }))
    for (const revocation of added) this.#set.add(revocation)
    this.#epoch = epoch
    for (const listener of this.#listeners) listener(added)
  }
}
