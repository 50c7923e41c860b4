import { randomUUID } from 'node:crypto'
import type { AuditLog } from '../audit/audit-log.ts'
import { SYSTEM } from '../audit/events.ts'
import type { Config } from '../config/schema.ts'
import { label } from '../config/values.ts'
import type { Database } from '../db/database.ts'
import { linkMail } from '../mail/link-mails.ts'
import type { Mailer } from '../mail/mailer.ts'
import type { Languages } from '../messages/languages.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { Refusal } from '../runtime/refusal.ts'
import { newTenantId, type TenantStore } from '../tenants/tenant-store.ts'
import type { TokenContext } from '../trust/context.ts'
import { subscriberOf } from '../trust/networks.ts'
import type { Throttle } from '../trust/throttle.ts'
import type { Passwords } from '../users/passwords/passwords.ts'
import type { User, UserStore } from '../users/user-store.ts'
import type { Accounts } from './accounts.ts'
import type { Links } from './links.ts'
import { MAILED_LINK_LIFETIME, mailOnRequest } from './mail-requests.ts'
import type { PasswordResets } from './password-resets.ts'
import type { Invitations } from './tenants/invitations.ts'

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
  links: Links
  tenants: TenantStore
  invitations: Invitations
  passwordResets: PasswordResets
}

/**
 * With mail, the address is proved first, and the password is chosen by whoever holds the link. So there is
 * never an account, or a password, that a stranger has prepared for the address's owner.
 */
export class Signups {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** `base` is the route of the login that the link should go on with. */
  request(email: string, context: TokenContext, base: string): Promise<void> {
    const { users, links, passwordResets } = this.#parts
    return mailOnRequest(this.#parts, 'signup', email, context, async () => {
      if (await users.byEmail(email)) return passwordResets.mailFor('taken', email, base)
      const wanted = { purpose: 'signup', user_id: null, email, mailed: true } as const
      const link = await links.issue(wanted, `${base}/join`, MAILED_LINK_LIFETIME, SYSTEM)
      return linkMail(this.#parts, 'signup', link)
    })
  }

  async complete(token: string, password: string, company?: string): Promise<User> {
    const { db, audit, passwords, links } = this.#parts
    const { email } = await links.read('signup', token)
    const name = this.#companyName(company)
    const password_hash = await passwords.hashNew(password, email)
    return db.transaction(async () => {
      await links.use('signup', token)
      const user = await this.#register({ email, email_verified: true, password_hash }, name)
      await audit.record({ type: 'user.email_verified', sub: user.id })
      return user
    })
  }

  /** For a server without mail. */
  async createUnverified(
    email: string,
    password: string,
    context: TokenContext,
    company?: string,
  ): Promise<User> {
    const name = this.#companyName(company)
    await this.#limitTries(context)
    const password_hash = await this.#parts.passwords.hashNew(password, email)
    return this.#register({ email, email_verified: false, password_hash }, name)
  }

  /** Only the link that went to the address proves it. */
  async byInvitation(token: string, password: string, context: TokenContext): Promise<User> {
    const { db, passwords, invitations } = this.#parts
    const { email, mailed } = await invitations.read(token)
    if (!mailed) await this.#limitTries(context)
    const password_hash = await passwords.hashNew(password, email)
    return db.transaction(async () => {
      const { tenant_id, role } = await invitations.use(token)
      return this.#create({ email, email_verified: mailed, password_hash, tenant_id, role })
    })
  }

  /** Where the address is not proved first, it cannot be hidden that it is taken. */
  async #limitTries({ ip = '' }: TokenContext): Promise<void> {
    const { address_failures: most, window } = this.#parts.config.throttling
    await this.#parts.throttle.take(
      [{ name: 'signup', key: `address ${subscriberOf(ip)}`, most, window }],
      {},
    )
  }

  /** Undefined unless sign-up founds a tenant. */
  #companyName(typed: string | undefined): string | undefined {
    if (!this.#parts.config.signup?.new_tenant) return undefined
    const { data } = label(100).safeParse(typed)
    if (data === undefined) throw new UserRefusal('invalid', say('signup.bad_company'))
    return data
  }

  #register(
    fields: Pick<User, 'email' | 'email_verified' | 'password_hash'>,
    company: string | undefined,
  ): Promise<User> {
    const { config, db, tenants } = this.#parts
    const role = config.signup?.role
    if (!role) throw new UserRefusal('forbidden', say('signup.closed'))
    const id = randomUUID()
    return db.transaction(async () => {
      const tenant =
        company === undefined ? undefined : await tenants.insert({ id: newTenantId(), name: company }, id)
      return this.#create({ ...fields, role, tenant_id: tenant?.id ?? null }, id)
    })
  }

  async #create(
    fields: Pick<User, 'email' | 'email_verified' | 'password_hash' | 'role' | 'tenant_id'>,
    id: string = randomUUID(),
  ): Promise<User> {
    try {
      return await this.#parts.accounts.create({ ...fields, id }, id)
    } catch (error) {
      if (!(error instanceof Refusal) || error.kind !== 'conflict') throw error
      throw new UserRefusal('conflict', say('signup.taken'))
    }
  }
}
