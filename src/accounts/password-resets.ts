import type { AuditLog } from '../audit/audit-log.ts'
import { type Actor, SYSTEM } from '../audit/events.ts'
import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import { linkMail } from '../mail/link-mails.ts'
import type { Mail, Mailer } from '../mail/mailer.ts'
import type { Languages } from '../messages/languages.ts'
import { DAY } from '../runtime/clock.ts'
import { Refusal } from '../runtime/refusal.ts'
import type { Consents } from '../sessions/consents.ts'
import type { TokenContext } from '../trust/context.ts'
import type { UserHistory } from '../trust/history.ts'
import type { Throttle } from '../trust/throttle.ts'
import type { Factors } from '../users/factors/factors.ts'
import type { Identities } from '../users/identities.ts'
import type { Passwords } from '../users/passwords/passwords.ts'
import { requireUser, type User, type UserStore } from '../users/user-store.ts'
import type { Accounts } from './accounts.ts'
import { DeadLink, type Links } from './links.ts'
import { MAILED_LINK_LIFETIME, mailOnRequest } from './mail-requests.ts'

interface Parts {
  config: Config
  db: Database
  audit: AuditLog
  mailer: Mailer | undefined
  languages: Languages
  throttle: Throttle
  users: UserStore
  accounts: Accounts
  passwords: Passwords
  factors: Factors
  identities: Identities
  consents: Consents
  history: UserHistory
  links: Links
}

/** Links that let a person choose a password. */
export class PasswordResets {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** An administrator's link, which replaces the user's earlier ones. An invitation lasts longer. */
  async createLink(
    userId: string,
    by: Actor,
    { mail = false, invite = false }: { mail?: boolean; invite?: boolean } = {},
  ): Promise<{ url: string; expires_at: Date }> {
    const { db, mailer, users, links } = this.#parts
    if (mail && !mailer) throw new Refusal('invalid', 'The link cannot be mailed: `mail` is not configured.')
    const { link, locale } = await db.transaction(async () => {
      const user = requireUser(await users.lock(userId))
      if (user.blocked) throw new Refusal('conflict', 'This user is blocked. Unblock them first.')
      await links.withdraw('password', userId)
      const wanted = { purpose: 'password', user_id: userId, email: user.email, mailed: mail } as const
      return { link: await links.issue(wanted, '/reset', invite ? 7 * DAY : DAY, by), locale: user.locale }
    })
    const kind = invite ? 'invite' : 'reset'
    if (mail) await db.afterCommit(() => mailer?.send(linkMail(this.#parts, kind, link, locale)))
    return { url: link.url, expires_at: link.expires_at }
  }

  /** `base` is the route of the login that the link should go on with. */
  request(email: string, context: TokenContext, base: string): Promise<void> {
    return mailOnRequest(this.#parts, 'reset', email, context, () => this.mailFor('reset', email, base))
  }

  /** A mail with a new link, unless the address has no account that could use one. */
  mailFor(kind: 'reset' | 'taken', email: string, base: string): Promise<Mail | undefined> {
    const { db, users, links } = this.#parts
    return db.transaction(async () => {
      const found = await users.byEmail(email)
      // Held, so that a change of address either comes first or deletes this link.
      const user = found && (await users.lock(found.id))
      if (!user || user.email !== found.email || user.blocked) return undefined
      const wanted = { purpose: 'password', user_id: user.id, email: user.email, mailed: true } as const
      const link = await links.issue(wanted, `${base}/reset`, MAILED_LINK_LIFETIME, SYSTEM)
      return linkMail(this.#parts, kind, link, user.locale)
    })
  }

  /** Ends every session, and leaves the second factors as they are. A poor password does not use the link up. */
  async complete(token: string, password: string, { country }: TokenContext = {}): Promise<User> {
    const { db, users, accounts, passwords, links, consents, history } = this.#parts
    const { user_id, email, mailed } = await links.read('password', token)
    const password_hash = await passwords.hashNew(password, email)
    return db.transaction(async () => {
      const user = await users.lock(user_id ?? '')
      if (!user) throw new DeadLink()
      await links.use('password', token)
      if (!user.email_verified) await this.#reclaim(user, mailed)
      // Whoever had the old password may have approved an app of their own, or made their country a known one.
      for (const { client_id } of await consents.list(user.id)) await consents.delete(user.id, client_id)
      await history.keepOnly(user.id, country)
      return accounts.update(user.id, { password_hash }, user.id)
    })
  }

  /** Whoever registered an unverified address may not be its owner, and must keep no way in. */
  async #reclaim({ id }: User, mailed: boolean): Promise<void> {
    const { audit, accounts, factors, identities } = this.#parts
    for (const identity of await identities.list(id)) await identities.unlink(id, identity, id)
    // A factor cannot be removed, or mail alone would pass it. It may be a stranger's, so nothing is proved yet.
    if (!mailed || (await factors.kindsOf(id)).length > 0) return
    await accounts.update(id, { email_verified: true }, id)
    await audit.record({ type: 'user.email_verified', sub: id })
  }
}
