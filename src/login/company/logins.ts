import type { Accounts } from '../../accounts/accounts.ts'
import type { Credentials } from '../../accounts/credentials.ts'
import { followArrival, rolesOnArrival } from '../../accounts/tenants/company-members.ts'
import { type Invitations, isFor } from '../../accounts/tenants/invitations.ts'
import type { Members } from '../../accounts/tenants/members.ts'
import { SYSTEM } from '../../audit/events.ts'
import { admitsSignup, connectionLabel } from '../../config/connection-settings.ts'
import { emailKey } from '../../config/email-spellings.ts'
import type { HeldRoles } from '../../config/roles.ts'
import type { Config } from '../../config/schema.ts'
import type { Database } from '../../db/database.ts'
import { say } from '../../messages/markup.ts'
import { UserRefusal } from '../../messages/refusal.ts'
import { NO_MEMBER, reasonInWords } from '../../sessions/reasons.ts'
import type { TenantConnection, TenantConnectionStore } from '../../tenants/connection-store.ts'
import type { MembershipStore } from '../../tenants/membership-store.ts'
import type { TenantStore } from '../../tenants/tenant-store.ts'
import { isMultiFactor } from '../../tokens/claims.ts'
import { linkCredential } from '../../trust/credentials.ts'
import type { Factors } from '../../users/factors/factors.ts'
import type { Identities } from '../../users/identities.ts'
import type { User, UserStore } from '../../users/user-store.ts'
import type { Logins } from '../logins.ts'
import { changerOf, holdUnchanged, type LoginVisit, type StepNamed } from '../steps.ts'
import { addProof, type CompanyAnswer, type Login } from '../store.ts'
import type { Profile } from '../upstream/provider.ts'

interface Parts {
  config: Config
  db: Database
  users: UserStore
  factors: Factors
  identities: Identities
  tenants: TenantStore
  memberships: MembershipStore
  tenantConnections: TenantConnectionStore
  accounts: Accounts
  credentials: Credentials
  members: Members
  invitations: Invitations
  logins: Logins
}

/** Someone whom a tenant's connection has vouched for, and who is linked to no user. */
export interface Stranger {
  subject: string
  profile: Profile
  /** Their link is suspended. */
  suspended: boolean
}

class NoRole extends UserRefusal {
  constructor(connection: TenantConnection) {
    super('forbidden', say('connection.no_role', { provider: connectionLabel(connection) }))
  }
}

/** An app hears of someone who is not a member, as from any other login. */
export function denyToApp(login: Login, error: unknown): void {
  if (!(error instanceof NoRole) || !login.request.app) throw error
  Object.assign(login, { finished: true, denial: NO_MEMBER, progress: undefined, unlinked: undefined })
}

/** Turns an answer from a tenant's connection into a user, a membership and a login for that tenant alone. */
export class CompanyLogins {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async admitLinked(
    visit: LoginVisit,
    connection: TenantConnection,
    { user, subject }: { user: User; subject: string },
    answer: CompanyAnswer,
  ): Promise<void> {
    // A removal for want of groups commits, though the login is refused.
    const isMember = await this.#holding(connection, async () => {
      const held = await this.#parts.users.lock(user.id)
      return held && (held.blocked || this.#follow(visit.login, connection, held, answer.groups, false))
    })
    if (!isMember) throw new NoRole(connection)
    await this.#identify(visit, connection, user, subject, answer)
  }

  /** Makes or links a user where the connection may do that by itself. Otherwise the account's owner must log in. */
  async admitStranger(
    visit: LoginVisit,
    connection: TenantConnection,
    { subject, profile, suspended }: Stranger,
    answer: CompanyAnswer,
  ): Promise<void> {
    const { login } = visit
    const { label, verifiedEmail, accountDomain } = profile
    const invitation = await this.#parts.invitations.find(login.request.invitation)
    const mailed =
      invitation?.mailed && invitation.tenant_id === connection.tenant_id ? invitation : undefined
    const email = verifiedEmail ?? mailed?.email
    if (email === undefined && !suspended)
      throw new UserRefusal(
        'forbidden',
        say('connection.no_email', { provider: connectionLabel(connection) }),
      )
    const vouched =
      email !== undefined &&
      !suspended &&
      ((verifiedEmail !== undefined && admitsSignup(connection, email, accountDomain)) ||
        (mailed !== undefined && isFor(mailed, email)))

    const user = vouched && (await this.#claim(login, connection, { email, subject, profile }, answer.groups))
    if (user) return this.#identify(visit, connection, user, subject, answer)
    const company = { ...answer, vouched, provider: connectionLabel(connection) }
    login.unlinked = { connection: connection.name, subject, label, verifiedEmail: email, suspended, company }
    login.progress = undefined
  }

  /** The account's owner has logged in another way, and confirms. */
  async link(
    visit: LoginVisit,
    step: StepNamed<'link'>,
    answer: CompanyAnswer & { vouched: boolean },
  ): Promise<void> {
    const { users, identities, memberships, tenantConnections, credentials } = this.#parts
    const { user, identity, progress } = step
    const connection = await tenantConnections.byName(identity.connection)
    if (!connection) throw new UserRefusal('conflict', say('connection.gone'))
    await this.#holding(connection, async () => {
      await holdUnchanged(users, step)
      const wasLinked = (await identities.list(user.id)).some(
        (one) => one.connection === connection.name && one.subject === identity.subject,
      )
      // Or a colleague who has someone's password could take over their membership.
      if (!wasLinked && emailKey(identity.verifiedEmail ?? '') !== emailKey(user.email))
        throw new UserRefusal('forbidden', say('connection.other_email'))
      const invitedAs = await this.#useInvitation(visit.login, connection, user)
      // A public provider vouches for anyone, so an address outside the domains gives no membership.
      const belongs =
        answer.vouched || wasLinked || invitedAs || (await memberships.find(connection.tenant_id, user.id))
      const arrival = { groups: answer.groups, isNewcomer: answer.vouched, invitedAs }
      const owner = await users.byId(user.id)
      if (!belongs || !owner || !(await followArrival(this.#parts, connection, owner, arrival)))
        throw new NoRole(connection)
      await credentials.link(user.id, identity, changerOf(visit, step))
    })
    visit.login.unlinked = undefined
    await this.#identify(visit, connection, user, identity.subject, answer)
    // The second factor that they have just passed need not be asked for again.
    const { progress: next } = visit.login
    if (!next || !isMultiFactor(progress.amr) || progress.vouchedBy) return
    for (const credential of progress.credentials ?? []) addProof(next, { credential, amr: progress.amr })
  }

  /** A new user, or one with no way in yet. */
  #claim(
    login: Login,
    connection: TenantConnection,
    { email, subject, profile }: { email: string } & Pick<Stranger, 'subject' | 'profile'>,
    groups: string[],
  ): Promise<User | undefined> {
    const { config, users, identities, accounts, invitations } = this.#parts
    const { tenant_id, name } = connection
    return this.#holding(connection, async () => {
      const found = await users.byEmail(email)
      let user = found && (await users.lock(found.id))
      if (user && (user.email !== found?.email || user.blocked || (await this.#hasWayIn(user))))
        return undefined
      if (user) {
        if (!(await this.#follow(login, connection, { ...user, email_verified: true }, groups, true)))
          throw new NoRole(connection)
      } else {
        const invitedAs = await invitations.useFor(tenant_id, email)
        const role = rolesOnArrival(config, connection, { groups, isNewcomer: true, invitedAs }, undefined)
        if (role === '') throw new NoRole(connection)
        user = await accounts.create({ ...profile.details, email, role, tenant_id }, SYSTEM)
      }
      await identities.link(user.id, { connection: name, subject, label: profile.label }, SYSTEM)
      return user
    })
  }

  async #follow(
    login: Login,
    connection: TenantConnection,
    user: User,
    groups: string[],
    isNewcomer: boolean,
  ): Promise<boolean> {
    const invitedAs = await this.#useInvitation(login, connection, user)
    return followArrival(this.#parts, connection, user, { groups, isNewcomer, invitedAs })
  }

  /** An address that is not verified may be anyone's, so its account needs the link too. */
  async #useInvitation(
    login: Login,
    { tenant_id }: TenantConnection,
    user: User,
  ): Promise<HeldRoles | undefined> {
    const { invitations } = this.#parts
    const shown = user.email_verified ? undefined : await invitations.find(login.request.invitation)
    const proven = user.email_verified || (shown?.tenant_id === tenant_id && isFor(shown, user.email))
    return proven ? invitations.useFor(tenant_id, user.email) : undefined
  }

  async #hasWayIn({ id, password_hash }: User): Promise<boolean> {
    const { factors, identities } = this.#parts
    return (
      password_hash !== null ||
      (await factors.listPasskeys(id)).length + (await identities.list(id)).length > 0
    )
  }

  #holding<Result>({ tenant_id, name }: TenantConnection, work: () => Promise<Result>): Promise<Result> {
    const { db, tenants, tenantConnections } = this.#parts
    return db.transaction(async () => {
      if ((await tenants.lock(tenant_id, 'share')).blocked)
        throw new UserRefusal(
          'forbidden',
          say('denied.login', { reason: reasonInWords('the tenant is blocked') }),
        )
      if ((await tenantConnections.hold(name))?.tenant_id !== tenant_id)
        throw new UserRefusal('conflict', say('connection.gone'))
      return work()
    })
  }

  async #identify(
    visit: LoginVisit,
    { tenant_id, name: connection }: TenantConnection,
    user: User,
    subject: string,
    { factor }: CompanyAnswer,
  ): Promise<void> {
    const { logins, invitations } = this.#parts
    const { request } = visit.login
    if (!(await invitations.find(request.invitation))) request.invitation = undefined
    const credential = linkCredential({ connection, subject })
    await logins.identify(visit, user, { ...factor, credential, through: { tenant_id, connection } })
  }
}
