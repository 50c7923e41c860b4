import type { AuditLog } from '../../audit/audit-log.ts'
import type { Actor } from '../../audit/events.ts'
import { adminScopesOf, type HeldRoles, rolesIn } from '../../config/roles.ts'
import type { Config } from '../../config/schema.ts'
import type { Database } from '../../db/database.ts'
import { say } from '../../messages/markup.ts'
import { UserRefusal } from '../../messages/refusal.ts'
import { type Clock, dateOf } from '../../runtime/clock.ts'
import type { Revoker } from '../../sessions/revoker.ts'
import type { InvitationStore } from '../../tenants/invitation-store.ts'
import type { Member, MembershipStore } from '../../tenants/membership-store.ts'
import type { TenantStore } from '../../tenants/tenant-store.ts'
import type { Factors } from '../../users/factors/factors.ts'
import { requireUser, type User, type UserStore } from '../../users/user-store.ts'
import { adminRolesOf, mayGive } from './roles.ts'

interface Parts {
  config: Config
  db: Database
  clock: Clock
  audit: AuditLog
  users: UserStore
  factors: Factors
  tenants: TenantStore
  memberships: MembershipStore
  invitationStore: InvitationStore
  revoker: Revoker
}

export interface MemberChanger {
  by: Actor
  /** Only `admin:write` may change a user who has admin scopes. */
  mayChangeAdmins?: boolean
  /** The roles that the changer's page showed. */
  seen?: HeldRoles | undefined
}

/** Saving a stale page would undo someone else's change unseen. */
export function requireSeenRoles(member: Member | undefined, seen: HeldRoles | undefined): void {
  if (seen !== undefined && seen !== member?.role)
    throw new UserRefusal('conflict', say('team.roles_changed'))
}

/** One user's roles in one tenant, before and after. Undefined where they are no member. */
interface Change {
  tenantId: string
  userId: string
  before: HeldRoles | undefined
  after: HeldRoles | undefined
  wasDefault?: boolean
}

/** Adds, changes and ends memberships, whoever asks. */
export class Members {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** A user's first membership is their default one. Check `role` first. */
  put(tenantId: string, userId: string, role: HeldRoles, changer: MemberChanger): Promise<Member> {
    const { db, clock, users, memberships } = this.#parts
    return db.transaction(async () => {
      const { user, member } = await this.#lock(tenantId, userId, changer)
      requireSeenRoles(member, changer.seen)
      if (member?.role === role) return member
      if (user.tenant_id === tenantId || user.role === '') {
        const changes = { tenant_id: tenantId, role, updated_at: dateOf(clock) }
        await this.#noteDefault(user, await users.update(userId, changes), changer.by)
      } else await memberships.write(tenantId, userId, role)
      await this.#follow({ tenantId, userId, before: member?.role, after: role }, changer.by)
      const own_role = (await users.byId(userId))?.role ?? ''
      return { user_id: userId, email: user.email, name: user.name, blocked: user.blocked, role, own_role }
    })
  }

  remove(tenantId: string, userId: string, changer: MemberChanger): Promise<void> {
    const { config, db, users, memberships } = this.#parts
    return db.transaction(async () => {
      const { user, member } = await this.#lock(tenantId, userId, changer)
      if (!member) throw new UserRefusal('not_found', say('team.not_member'))
      const wasDefault = user.tenant_id === tenantId
      if (wasDefault) {
        await memberships.endDefaults(tenantId, userId, adminRolesOf(config))
        await this.#noteDefault(user, (await users.byId(userId)) ?? user, changer.by)
      } else await memberships.delete(tenantId, userId)
      await this.#follow({ tenantId, userId, before: member.role, after: undefined, wasDefault }, changer.by)
    })
  }

  /**
   * Follows a write of a user's own `tenant_id` or `role`, whose caller ends the access tokens. `joined` is what they
   * held in the new tenant until then.
   */
  async followDefault(
    before: User | undefined,
    after: Pick<User, 'id' | 'role' | 'tenant_id'>,
    by: Actor,
    joined?: HeldRoles,
  ): Promise<void> {
    const [from, to, userId] = [before?.tenant_id ?? null, after.tenant_id, after.id]
    const held = from === to ? before?.role : joined
    if (from !== null && from !== to)
      await this.#record(
        { tenantId: from, userId, before: before?.role, after: undefined, wasDefault: true },
        by,
      )
    if (to !== null && held !== after.role)
      await this.#record({ tenantId: to, userId, before: held, after: after.role }, by)
  }

  /** Call it before the user is deleted. */
  async followDeletion(userId: string, by: Actor): Promise<void> {
    for (const { tenant_id, role } of await this.#parts.memberships.ofUser(userId))
      if (tenant_id) await this.#record({ tenantId: tenant_id, userId, before: role, after: undefined }, by)
  }

  async #lock(
    tenantId: string,
    userId: string,
    { mayChangeAdmins }: MemberChanger,
  ): Promise<{ user: User; member: Member | undefined }> {
    const { config, users, tenants, memberships } = this.#parts
    await tenants.lock(tenantId, 'share')
    const user = requireUser(await users.lock(userId))
    if (!mayChangeAdmins && adminScopesOf(config, user.role).length > 0)
      throw new UserRefusal('forbidden', say('team.is_admin'))
    return { user, member: await memberships.find(tenantId, userId) }
  }

  async #noteDefault(before: User, after: User, by: Actor): Promise<void> {
    const fields = (['role', 'tenant_id'] as const).filter((key) => before[key] !== after[key])
    const details = { fields, role: after.role, blocked: after.blocked, by }
    await this.#parts.audit.record({ type: 'user.updated', sub: after.id, details })
  }

  async #follow(change: Change, by: Actor): Promise<void> {
    await this.#record(change, by)
    if (change.before !== undefined)
      await this.#parts.revoker.accessTokensOf(change.userId, { by, reason: 'membership_changed' })
  }

  async #record({ tenantId, userId, before, after, wasDefault = false }: Change, by: Actor): Promise<void> {
    const { config, audit, users, factors, invitationStore, revoker } = this.#parts
    const kind = before === undefined ? 'added' : after === undefined ? 'removed' : 'updated'
    const details = { tenant_id: tenantId, roles: rolesIn(after ?? before ?? ''), by }
    await audit.record({ type: `member.${kind}`, sub: userId, details })
    if (kind === 'added') return
    // For good, so that giving the roles back revives none.
    for (const { id, role } of await invitationStore.byInviter(tenantId, userId))
      if (!mayGive(config, after ?? '', role)) await invitationStore.delete(id)
    if (kind === 'updated') return
    // One from before they joined some other way would let them back in.
    const user = await users.byId(userId)
    const unused = user && (await invitationStore.byAddress(tenantId, user.email))
    if (unused) await invitationStore.delete(unused.id)
    await factors.ofTenants.remove(userId, tenantId)
    await revoker.membership(userId, tenantId, wasDefault, { by, reason: 'membership_ended' })
  }
}
