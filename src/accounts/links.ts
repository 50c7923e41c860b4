import type { AuditLog } from '../audit/audit-log.ts'
import type { Actor } from '../audit/events.ts'
import type { Site } from '../config/site.ts'
import type { Database } from '../db/database.ts'
import type { Html } from '../messages/markup.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { type Clock, dateOf } from '../runtime/clock.ts'
import type { Hasher } from '../secrets/hasher.ts'
import { randomSecret } from '../secrets/random.ts'

export type LinkPurpose = 'signup' | 'password' | 'email'

export interface Link {
  purpose: LinkPurpose
  user_id: string | null
  /** The address that it is for. */
  email: string
  /** Only a link that went to the address proves it. */
  mailed: boolean
}

interface IssuedLink {
  url: string
  email: string
  lifetime: number
  expires_at: Date
}

interface Tables {
  links: Link & { token_hash: string; expires_at: Date }
}

interface Parts {
  db: Database
  site: Site
  clock: Clock
  hasher: Hasher
  audit: AuditLog
}

export class DeadLink extends UserRefusal {
  constructor(words: Html = say('dead_link.expired')) {
    super('invalid', words)
  }
}

/** Links that work once. The database deletes a user's when their password or address changes. */
export class Links {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** `route` is the page that takes the link. */
  issue(link: Link, route: string, lifetime: number, by: Actor): Promise<IssuedLink> {
    const { db, site, clock, hasher, audit } = this.#parts
    const token = randomSecret()
    const expires_at = dateOf(clock, lifetime)
    const { purpose, user_id, email, mailed } = link
    return db.transaction(async () => {
      await db
        .tables<Tables>()
        .insertInto('links')
        .values({ ...link, token_hash: hasher.hash(`${purpose} link`, token), expires_at })
        .execute()
      const details = { purpose, mailed, expires_at, by }
      await audit.record({ type: 'user.link_created', sub: user_id ?? undefined, details })
      return { url: site.url(`${route}?token=${token}`), email, lifetime, expires_at }
    })
  }

  /** Leaves the link as it is, since mail scanners open links too. */
  async read(purpose: LinkPurpose, token: string): Promise<Link> {
    const { db, clock, hasher } = this.#parts
    return db
      .tables<Tables>()
      .selectFrom('links')
      .selectAll()
      .where('token_hash', '=', hasher.hash(`${purpose} link`, token))
      .where('expires_at', '>', dateOf(clock))
      .executeTakeFirstOrThrow(() => new DeadLink())
  }

  /** Of concurrent uses, one delete wins. Call it in the transaction of the change that the link allows. */
  async use(purpose: LinkPurpose, token: string): Promise<Link> {
    const { db, clock, hasher } = this.#parts
    return db
      .tables<Tables>()
      .deleteFrom('links')
      .where('token_hash', '=', hasher.hash(`${purpose} link`, token))
      .where('expires_at', '>', dateOf(clock))
      .returningAll()
      .executeTakeFirstOrThrow(() => new DeadLink())
  }

  async withdraw(purpose: LinkPurpose, userId: string): Promise<void> {
    await this.#parts.db
      .tables<Tables>()
      .deleteFrom('links')
      .where('user_id', '=', userId)
      .where('purpose', '=', purpose)
      .execute()
  }
}
