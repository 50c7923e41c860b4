import type { AuditLog } from '../audit/audit-log.ts'
import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import { linkMail } from '../mail/link-mails.ts'
import type { Mailer } from '../mail/mailer.ts'
import type { Languages } from '../messages/languages.ts'
import { say } from '../messages/markup.ts'
import type { Session } from '../sessions/session-store.ts'
import type { TokenContext } from '../trust/context.ts'
import type { Throttle } from '../trust/throttle.ts'
import type { User, UserStore } from '../users/user-store.ts'
import type { Accounts } from './accounts.ts'
import { DeadLink, type Link, type Links } from './links.ts'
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
  links: Links
}

/** Proves an address for an account: a new one, or the one that it has. */
export class EmailChanges {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Whether the address is taken shows only at the link, to whoever reads its mail. */
  request(user: User, email: string, context: TokenContext): Promise<void> {
    const { db, users, links } = this.#parts
    return mailOnRequest(this.#parts, 'email', email, context, () =>
      db.transaction(async () => {
        if ((await users.lock(user.id))?.stamp !== user.stamp) return undefined
        await links.withdraw('email', user.id)
        const wanted = { purpose: 'email', user_id: user.id, email, mailed: true } as const
        const link = await links.issue(wanted, '/account/confirm-email', MAILED_LINK_LIFETIME, user.id)
        return linkMail(this.#parts, 'email', link, user.locale)
      }),
    )
  }

  /** Only for the user who asked, or a careless click would give one's address to a stranger's account. */
  async read(userId: string, token: string): Promise<Link> {
    const link = await this.#parts.links.read('email', token)
    if (link.user_id !== userId) throw new DeadLink(say('dead_link.other_account'))
    return link
  }

  confirm(own: Session, token: string): Promise<void> {
    const userId = own.user_id
    const { db, audit, users, accounts, links } = this.#parts
    return db.transaction(async () => {
      await users.lock(userId)
      const { email } = await this.read(userId, token)
      await links.use('email', token)
      await accounts.update(userId, { email, email_verified: true }, userId, own)
      await audit.record({ type: 'user.email_verified', sub: userId })
    })
  }
}
