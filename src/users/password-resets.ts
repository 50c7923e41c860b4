import type { Actor } from '../audit/events.ts'
import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import { linkMail } from '../mail/link-mails.ts'
import type { Mailer } from '../mail/mailer.ts'
import { DAY } from '../runtime/clock.ts'
import { Refusal } from '../runtime/refusal.ts'
import type { Links } from './links.ts'
import type { UserStore } from './user-store.ts'

interface Parts {
  config: Config
  db: Database
  mailer: Mailer | undefined
  users: UserStore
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
    const { config, db, mailer, users, links } = this.#parts
    if (mail && !mailer) throw new Refusal('invalid', 'The link cannot be mailed: `mail` is not configured.')
    const link = await db.transaction(async () => {
      const user = await users.lock(userId)
      if (!user) throw new Refusal('not_found', 'There is no user with this id.')
      if (user.blocked) throw new Refusal('conflict', 'This user is blocked. Unblock them first.')
      await links.withdraw('password', userId)
      const wanted = { purpose: 'password', user_id: userId, email: user.email, mailed: mail } as const
      return links.issue(wanted, '/reset', invite ? 7 * DAY : DAY, by)
    })
    const kind = invite ? 'invite' : 'reset'
    if (mail) await db.afterCommit(() => mailer?.send(linkMail(kind, config.branding.name, link)))
    return { url: link.url, expires_at: link.expires_at }
  }
}
