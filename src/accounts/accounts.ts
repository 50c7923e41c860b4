import { randomUUID } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import type { AuditLog } from '../audit/audit-log.ts'
import type { Actor } from '../audit/events.ts'
import type { ClientRegistry } from '../clients/client-registry.ts'
import { type HeldRoles, rolesIn } from '../config/roles.ts'
import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import { isUniqueViolation } from '../db/errors.ts'
import type { Mailer } from '../mail/mailer.ts'
import { noticeMail } from '../mail/notice-mail.ts'
import type { Languages } from '../messages/languages.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { type Clock, dateOf } from '../runtime/clock.ts'
import { Refusal } from '../runtime/refusal.ts'
import { browserOf } from '../sessions/fallout.ts'
import type { Revoker } from '../sessions/revoker.ts'
import type { Session } from '../sessions/session-store.ts'
import { basisOf } from '../sessions/session-store.ts'
import type { MembershipStore } from '../tenants/membership-store.ts'
import type { TenantStore } from '../tenants/tenant-store.ts'
import type { MetadataClaims } from '../tokens/metadata-claims.ts'
import type { Factors } from '../users/factors/factors.ts'
import { type Metadata, requireMetadata } from '../users/metadata.ts'
import type { Passwords } from '../users/passwords/passwords.ts'
import { showUser } from '../users/shown-user.ts'
import { requireUser, type User, type UserStore } from '../users/user-store.ts'
import type { Credentials } from './credentials.ts'
import type { Members } from './tenants/members.ts'
import { requireRoles } from './tenants/roles.ts'

interface Parts {
  config: Config
  db: Database
  clock: Clock
  audit: AuditLog
  mailer: Mailer | undefined
  languages: Languages
  users: UserStore
  passwords: Passwords
  factors: Factors
  clients: ClientRegistry
  credentials: Credentials
  revoker: Revoker
  metadataClaims: MetadataClaims
  tenants: TenantStore
  memberships: MembershipStore
  members: Members
}

/** The email is already normalized. Unless `email_verified` says otherwise, a new one counts as verified. */
export type UserChanges = Partial<Omit<User, 'id' | 'stamp' | 'revoked_at' | 'created_at' | 'updated_at'>> & {
  password?: string
}
type NewUser = UserChanges & Pick<User, 'email' | 'role'> & { id?: string; totp_secret?: string }

/** Access tokens carry these, so a change outdates them. */
const CLAIMED: readonly string[] = ['role', 'tenant_id', 'department', 'email', 'email_verified']
const EMAIL_TAKEN = say('email.taken')

/** What can be done to an account, whoever asks. */
export class Accounts {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async get(id: string): Promise<User> {
    return requireUser(await this.#parts.users.byId(id))
  }

  async create({ password, totp_secret, id = randomUUID(), ...fields }: NewUser, by: Actor): Promise<User> {
    const { db, users, clients, passwords, factors, tenants, members, audit, clock } = this.#parts
    this.#requireRole(fields.role)
    if (clients.find(id)) throw new Refusal('conflict', "A client has this id, and a user's must differ.")
    const password_hash =
      password === undefined ? fields.password_hash : await passwords.hashNew(password, fields.email)
    return db.transaction(async () => {
      await tenants.ensure([fields.tenant_id], by)
      const now = dateOf(clock)
      const user = await users.insert({
        email_verified: true,
        ...fields,
        id,
        password_hash,
        created_at: now,
        updated_at: now,
      })
      if (!user)
        throw (await users.byId(id))
          ? new Refusal('conflict', 'Another user has this id.')
          : new UserRefusal('conflict', EMAIL_TAKEN)
      this.#requireRoom(user)
      if (totp_secret) await factors.totp.add(id, totp_secret)
      await audit.record({ type: 'user.created', sub: id, details: { role: user.role, by } })
      await members.followDefault(undefined, user, by)
      return user
    })
  }

  /** `own` is the session in which users change their own account. */
  async update(id: string, { password, ...changes }: UserChanges, by: Actor, own?: Session): Promise<User> {
    const { db, passwords } = this.#parts
    if (changes.role !== undefined) this.#requireRole(changes.role)
    if (password !== undefined) {
      changes.password_hash = await passwords.hashNew(password, changes.email ?? (await this.get(id)).email)
    }
    try {
      return await db.transaction(() => this.#apply(id, { ...changes }, by, own))
    } catch (error) {
      throw isUniqueViolation(error) ? new UserRefusal('conflict', EMAIL_TAKEN) : error
    }
  }

  /** `changesOf` gets the user as they are under the lock, so two writers do not undo each other. */
  edit(id: string, changesOf: (current: User) => Omit<UserChanges, 'password'>, by: Actor): Promise<User> {
    const { db, users } = this.#parts
    return db.transaction(async () => this.update(id, changesOf(requireUser(await users.lock(id))), by))
  }

  editMetadata(id: string, edit: (current: Metadata) => Metadata, by: Actor): Promise<User> {
    return this.edit(id, ({ metadata }) => ({ metadata: requireMetadata(edit(metadata)) }), by)
  }

  delete(id: string, by: Actor): Promise<void> {
    const { db, users, members, audit, revoker } = this.#parts
    return db.transaction(async () => {
      const user = showUser(requireUser(await users.lock(id)))
      await members.followDeletion(id, by)
      await audit.record({ type: 'user.deleted', sub: id, details: { by }, deleted: { user } })
      await revoker.user(id, { by, reason: 'deleted' })
      await users.delete(id)
    })
  }

  /** The roles of the default membership once `update` has made these changes. */
  async roleAfter(user: User, changes: Partial<User>): Promise<HeldRoles> {
    return changes.role ?? (await this.#heldInNewDefault(user, changes)) ?? user.role
  }

  async #apply(id: string, changes: Partial<User>, by: Actor, own: Session | undefined): Promise<User> {
    const { users, tenants, members, audit, credentials, revoker, clock } = this.#parts
    await tenants.ensure([changes.tenant_id], by)
    const before = requireUser(await users.lock(id))
    const joined = await this.#heldInNewDefault(before, changes)
    if (joined !== undefined) changes.role ??= joined
    if ((changes.email ?? before.email) !== before.email) changes.email_verified ??= true
    const changed = (Object.keys(changes) as (keyof User)[]).filter(
      (key) => changes[key] !== undefined && !isDeepStrictEqual(changes[key], before[key]),
    )
    if (changed.length === 0) return before
    const user = await users.update(id, { ...changes, updated_at: dateOf(clock) })
    if (changed.includes('metadata') || changed.includes('role')) this.#requireRoom(user, before)

    const fields = changed.filter((key) => key !== 'password_hash')
    const newPassword = fields.length < changed.length
    if (fields.length > 0) {
      await audit.record({
        type: 'user.updated',
        sub: id,
        details: { fields, role: user.role, blocked: user.blocked, by },
      })
    }
    await members.followDefault(before, user, by, joined)
    if (newPassword) await audit.record({ type: 'user.password_changed', sub: id, details: { by } })
    // A user who sets their first password has no old one that anyone could have known.
    if (newPassword && !(own && before.password_hash === null))
      await credentials.holdBack(id, own ? basisOf(own).credentials : [])
    if (changed.includes('email')) {
      const change = { ended: ['email'] as const, own: own && browserOf(own) }
      await revoker.restingOn(id, change, { by, reason: 'way_in_removed' })
      await this.#tellOldAddress(before, user, by)
    }

    if (newPassword || (user.blocked && !before.blocked)) {
      await revoker.user(id, { by, reason: newPassword ? 'password_changed' : 'blocked' })
    } else if (
      changed.some((key) => CLAIMED.includes(key)) ||
      this.#parts.metadataClaims.outdates(before, user)
    ) {
      await revoker.accessTokensOf(id, { by, reason: 'claims_changed' })
    }
    return this.get(id)
  }

  /** An administrator may be correcting an address that is a stranger's, so that mail does not name the new one. */
  async #tellOldAddress(before: User, { id, email }: User, by: Actor): Promise<void> {
    const { db, clock, mailer } = this.#parts
    const detail = by === id ? say('mail.notice.new_address', { email }) : say('mail.notice.by_admin')
    const notice = { what: say('activity.email_changed'), detail }
    await db.afterCommit(() => mailer?.send(noticeMail(this.#parts, before, dateOf(clock), notice)))
  }

  /** Roles move with the default membership, except into a tenant where the user has others already. */
  async #heldInNewDefault(user: User, { tenant_id, role }: Partial<User>): Promise<HeldRoles | undefined> {
    if (!tenant_id || tenant_id === user.tenant_id) return undefined
    if ((role ?? user.role) === '')
      throw new Refusal('invalid', 'This user has no role. Give one with the tenant_id.')
    return (await this.#parts.memberships.find(tenant_id, user.id))?.role
  }

  #requireRoom(user: User, before?: User): void {
    const overflow = this.#parts.metadataClaims.overflow(user, before)
    if (overflow) throw new Refusal('invalid', `metadata: ${overflow}`)
  }

  #requireRole(held: HeldRoles): void {
    if (requireRoles(this.#parts.config, rolesIn(held)) === '')
      throw new Refusal('invalid', 'A user needs a role.')
  }
}
