import type { Logger } from 'pino'
import type { Accounts } from '../accounts/accounts.ts'
import type { Credentials } from '../accounts/credentials.ts'
import { mapsGroups } from '../accounts/tenants/company-members.ts'
import type { AuditLog } from '../audit/audit-log.ts'
import { SYSTEM } from '../audit/events.ts'
import { admitsSignup, type Connection, connectionLabel } from '../config/connection-settings.ts'
import type { Config } from '../config/schema.ts'
import type { Site } from '../config/site.ts'
import type { Database } from '../db/database.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { type Clock, MINUTE, SECOND } from '../runtime/clock.ts'
import { Refusal } from '../runtime/refusal.ts'
import { randomSecret } from '../secrets/random.ts'
import type { TenantConnection } from '../tenants/connection-store.ts'
import { linkCredential } from '../trust/credentials.ts'
import type { Challenges } from '../users/challenges.ts'
import type { Identities } from '../users/identities.ts'
import type { User, UserStore } from '../users/user-store.ts'
import type { CompanyFinder } from './company/finder.ts'
import { type CompanyLogins, denyToApp } from './company/logins.ts'
import type { Logins } from './logins.ts'
import type { LoginVisit } from './steps.ts'
import { changerOf, holdUnchanged, type StepNamed, sessionFor } from './steps.ts'
import type { Login, LoginStore } from './store.ts'
import { isCancelled, type Profile, type Proof, type Provider } from './upstream/provider.ts'

interface Parts {
  config: Config
  site: Site
  db: Database
  clock: Clock
  log: Logger
  audit: AuditLog
  users: UserStore
  accounts: Accounts
  credentials: Credentials
  identities: Identities
  challenges: Challenges
  loginStore: LoginStore
  logins: Logins
  applied: { stillHas(connection: Connection): Promise<boolean> }
  companyFinder: CompanyFinder
  companyLogins: CompanyLogins
}

interface Linked {
  user: User
  subject: string
}

/** Each connection has an address of its own below this. */
export const CALLBACK_ROUTE: string = '/login/callback'

export function callbackOf(site: Site, connection: string): string {
  return site.url(`${CALLBACK_ROUTE}/${encodeURIComponent(connection)}`)
}

/** Each keeps its discovery document and keys. */
const MOST_PROVIDERS = 1000
const ATTEMPT_LIFETIME = 30 * MINUTE
/** A provider's servers may differ by this much on the time. */
const CLOCK_TOLERANCE = 30 * SECOND

/** The state leads the callback to the login, whose cookie is sent only to the login's own path. */
export function loginIdIn(state: string | undefined): string | undefined {
  return /^([\w-]{1,128})\.[\w-]{43}$/.exec(state ?? '')?.[1]
}

/** Logging in at another provider. */
export class LoginConnections {
  readonly #parts: Parts
  readonly #providers: Map<string, { provider: Provider; settings: string }> = new Map()

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** One of the file's, or a tenant's that this login may use. */
  async find(login: Login, name: string | undefined): Promise<Connection | TenantConnection | undefined> {
    const { config, companyFinder } = this.#parts
    return (
      config.connections.find((connection) => connection.name === name) ?? companyFinder.byName(login, name)
    )
  }

  /** Where to send the browser. */
  async start(visit: LoginVisit, name: string | undefined, typed?: string): Promise<string> {
    const { clock, challenges, loginStore } = this.#parts
    const { login, visitor } = visit
    const connection = await this.find(login, name)
    if (!connection) throw new UserRefusal('invalid', say('connection.unknown'))
    const attempt = {
      state: `${login.id}.${randomSecret()}`,
      nonce: randomSecret(),
      verifier: randomSecret(),
    }
    // A browser with a session is here only because that session was not enough.
    const through =
      'tenant_id' in connection ? { tenant_id: connection.tenant_id, connection: connection.name } : undefined
    const again = login.request.fresh === true || sessionFor(visitor, { through }) !== undefined
    const wishes = { again, loginHint: typed ?? login.request.hints?.email }
    const url = await this.#ask(visit, connection, (provider) => provider.loginUrl(attempt, wishes))
    await challenges.issue(`state ${login.id}`, attempt.state, ATTEMPT_LIFETIME)
    const notBefore = again ? clock.now() - (login.request.maxAge ?? 0) * SECOND - CLOCK_TOLERANCE : undefined
    login.upstream = { connection: connection.name, ...attempt, notBefore }
    await loginStore.save(login)
    return url.href
  }

  /** Identifies the person, or leaves the identity waiting for its owner to log in. `from` names the callback. */
  async finish(visit: LoginVisit, from: string | undefined, query: URLSearchParams): Promise<void> {
    const { challenges, identities, logins, companyLogins } = this.#parts
    const { login } = visit
    const attempt = login.upstream
    const connection = await this.find(login, attempt?.connection)
    // RFC 9700 section 4.4.2: one provider's code must never be handed to another.
    const expected = attempt && connection && from === connection.name && query.get('state') === attempt.state
    if (!expected || !(await challenges.spend(`state ${login.id}`, attempt.state))) {
      throw new UserRefusal('invalid', say('connection.stale_answer'))
    }
    login.upstream = undefined
    if (isCancelled(query)) {
      throw new UserRefusal(
        'forbidden',
        say('connection.cancelled', { provider: connectionLabel(connection) }),
      )
    }
    const proof = await this.#ask(visit, connection, (provider) => provider.prove(query, attempt))
    const { authenticatedAt } = proof
    // The provider may ignore the demand, and whoever sits at the browser can take it out of the address.
    if (
      authenticatedAt !== undefined &&
      attempt.notBefore !== undefined &&
      authenticatedAt < attempt.notBefore
    ) {
      const name = connectionLabel(connection)
      throw new UserRefusal('forbidden', say('connection.not_fresh', { provider: name }))
    }
    // Whatever the provider checked, it is one factor here, unless its word is trusted.
    const vouchedBy = connection.trust_mfa && proof.multiFactor ? connection.name : undefined
    const factor = { amr: vouchedBy ? ['fed', 'mfa'] : ['fed'], authenticatedAt, vouchedBy }
    const identify = async ({ user, subject }: Linked): Promise<void> => {
      // After the user was read, so a removal either shows here or has raised their stamp since.
      if (!(await this.#parts.applied.stillHas(connection)))
        throw new UserRefusal('invalid', say('connection.unknown'))
      await logins.identify(visit, user, {
        ...factor,
        credential: linkCredential({ connection: connection.name, subject }),
      })
    }
    const owner = await this.#ownerOf(connection, proof)
    const company = 'tenant_id' in connection ? connection : undefined
    const groups =
      company && mapsGroups(company)
        ? await this.#ask(visit, company, () => proof.groups(company.groups_claim))
        : []
    const deny = (error: unknown): void => denyToApp(login, error)
    if (owner && company)
      return companyLogins.admitLinked(visit, company, owner, { factor, groups }).catch(deny)
    if (owner) return identify(owner)
    const profile = await this.#ask(visit, connection, proof.profile)
    const held = await identities.suspendedAmong(connection.name, [proof.subject, ...proof.aliases])
    if (company) {
      const stranger = { subject: held ?? proof.subject, profile, suspended: held !== undefined }
      return companyLogins.admitStranger(visit, company, stranger, { factor, groups }).catch(deny)
    }
    const created = held === undefined && (await this.#signUp(connection, proof, profile))
    if (created) return identify(created)
    const { label, verifiedEmail } = profile
    login.unlinked = {
      connection: connection.name,
      subject: held ?? proof.subject,
      label,
      verifiedEmail,
      suspended: held !== undefined,
    }
    login.progress = undefined
  }

  async answerLink(visit: LoginVisit, step: StepNamed<'link'>, approved: boolean): Promise<void> {
    const { db, users, credentials, companyLogins } = this.#parts
    const { company } = step.identity
    if (approved && company)
      return companyLogins.link(visit, step, company).catch((error) => denyToApp(visit.login, error))
    if (approved) {
      await db.transaction(async () => {
        await holdUnchanged(users, step)
        await credentials.link(step.user.id, step.identity, changerOf(visit, step))
      })
    }
    visit.login.unlinked = undefined
  }

  async #ownerOf({ name }: Connection, proof: Proof): Promise<Linked | undefined> {
    const { identities, users } = this.#parts
    for (const subject of [proof.subject, ...proof.aliases]) {
      const userId = await identities.userIdOf(name, subject)
      const user = userId === undefined ? undefined : await users.byId(userId)
      // Asked again after the stamp was read, so an unlinking either shows here or voids the login.
      if (user && (await identities.userIdOf(name, subject)) === userId) return { user, subject }
    }
    return undefined
  }

  async #signUp(connection: Connection, proof: Proof, profile: Profile): Promise<Linked | undefined> {
    const { db, accounts, identities } = this.#parts
    const { subject } = proof
    const { label, verifiedEmail: email, details } = profile
    if (!connection.signup || !email || !admitsSignup(connection.signup, email, profile.accountDomain))
      return undefined
    const { role, tenant_id = null } = connection.signup
    try {
      return await db.transaction(async () => {
        const user = await accounts.create({ ...details, email, role, tenant_id }, SYSTEM)
        await identities.link(user.id, { connection: connection.name, subject, label }, SYSTEM)
        return { user, subject }
      })
    } catch (error) {
      if (!(error instanceof Refusal && error.kind === 'conflict')) throw error
      // The email is taken, which proves nothing. But another tab may have just made this very user.
      return this.#ownerOf(connection, proof)
    }
  }

  async #ask<Result>(
    { login, visitor }: LoginVisit,
    connection: Connection,
    question: (provider: Provider) => Promise<Result>,
  ): Promise<Result> {
    try {
      return await question(await this.#providerOf(connection))
    } catch (error) {
      // Not the whole error: its cause can hold the provider's tokens.
      const { message, cause, error: code } = error as Error & { error?: string }
      const reason = [message, code, cause instanceof Error && cause.message]
        .filter(Boolean)
        .join(': ')
        .slice(0, 300)
      this.#parts.log.warn({ connection: connection.name, reason }, 'a login at a provider failed')
      this.#parts.audit.note({
        type: 'login.failed',
        client_id: login.request.app?.clientId,
        details: { method: 'connection', connection: connection.name, context: visitor.context },
      })
      throw new UserRefusal(
        'unavailable',
        say('connection.failed', { provider: connectionLabel(connection) }),
      )
    }
  }

  // Loaded on demand, so that a server without connections does not carry their client.
  async #providerOf(connection: Connection): Promise<Provider> {
    const callback = callbackOf(this.#parts.site, connection.name)
    // A tenant's connection may have been changed since.
    const settings = JSON.stringify(connection)
    const known = this.#providers.get(connection.name)
    if (known?.settings === settings) return known.provider
    const provider = (await import('./upstream/create.ts')).createProvider(
      connection,
      callback,
      this.#parts.clock,
    )
    if (this.#providers.size >= MOST_PROVIDERS) this.#providers.clear()
    this.#providers.set(connection.name, { provider, settings })
    return provider
  }
}
