import { emailKey } from '../../config/email-spellings.ts'
import { adminScopesOf, type HeldRoles, holding, managedBy } from '../../config/roles.ts'
import type { Config } from '../../config/schema.ts'
import type { Database } from '../../db/database.ts'
import { say } from '../../messages/markup.ts'
import { UserRefusal } from '../../messages/refusal.ts'
import { DAY, HOUR } from '../../runtime/clock.ts'
import type { Invitation, InvitationStore } from '../../tenants/invitation-store.ts'
import type { Member, MembershipStore } from '../../tenants/membership-store.ts'
import type { TenantStore } from '../../tenants/tenant-store.ts'
import type { Throttle } from '../../trust/throttle.ts'
import type { User } from '../../users/user-store.ts'
import type { Invitations, Wanted } from './invitations.ts'
import type { Members } from './members.ts'
import { mayGive } from './roles.ts'

interface Parts {
  config: Config
  db: Database
  throttle: Throttle
  tenants: TenantStore
  memberships: MembershipStore
  invitationStore: InvitationStore
  members: Members
  invitations: Invitations
}

/** A member who acts in their own tenant. */
export interface Acting {
  tenantId: string
  user: User
}

const INVITATIONS_A_DAY = 100

export function mayChange(config: Config, manager: HeldRoles, { role, own_role }: Member): boolean {
  return mayGive(config, manager, role) && adminScopesOf(config, own_role).length === 0
}

/** What members may do to their own tenant's team. */
export class Team {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async invite(acting: Acting, wanted: Wanted): Promise<Invitation & { url?: string }> {
    const { config, throttle, memberships, invitationStore, invitations } = this.#parts
    const { tenantId, user } = acting
    // Asked before the limits too, or any member could use up the managers' invitations to an address.
    this.#requireMayGive((await memberships.find(tenantId, user.id))?.role ?? '', holding(wanted.roles))
    const limits = [{ name: 'mail', key: `invitations by ${user.id}`, most: INVITATIONS_A_DAY, window: DAY }]
    // By tenant, or one company could use up another's invitations to that address.
    const key = `invitations to ${emailKey(wanted.email)} ${tenantId}`
    if (config.mail) limits.push({ name: 'mail', key, most: config.mail.account_limit, window: HOUR })
    for (const limit of limits) await throttle.take([limit], { sub: user.id })
    return this.#act(acting, async (held) => {
      this.#requireMayGive(held, holding(wanted.roles))
      const earlier = await invitationStore.byAddress(tenantId, wanted.email)
      if (invitations.isAlive(earlier) && !mayGive(config, held, earlier.role))
        throw new UserRefusal('conflict', say('team.already_invited', { email: wanted.email }))
      return invitations.create(tenantId, wanted, { by: user.id, manager: user })
    })
  }

  withdraw(acting: Acting, invitationId: string): Promise<void> {
    const { invitationStore, invitations } = this.#parts
    return this.#act(acting, async (held) => {
      const invitation = await invitationStore.byId(acting.tenantId, invitationId)
      if (invitation) this.#requireMayGive(held, invitation.role)
      await invitations.withdraw(acting.tenantId, invitationId, acting.user.id)
    })
  }

  setRoles(acting: Acting, userId: string, roles: string[], seen?: HeldRoles): Promise<void> {
    return this.#changeMember(acting, userId, async (held) => {
      this.#requireMayGive(held, holding(roles))
      await this.#parts.members.put(acting.tenantId, userId, holding(roles), { by: acting.user.id, seen })
    })
  }

  remove(acting: Acting, userId: string): Promise<void> {
    return this.#changeMember(acting, userId, () =>
      this.#parts.members.remove(acting.tenantId, userId, { by: acting.user.id }),
    )
  }

  leave(acting: Acting): Promise<void> {
    const { tenantId, user } = acting
    return this.#act(acting, async (held) => {
      await this.#parts.members.remove(tenantId, user.id, { by: user.id })
      await this.#requireManagerLeft(tenantId, held)
    })
  }

  /** Changes to one team take turns, and each goes by the roles that its maker has then. */
  #act<Result>({ tenantId, user }: Acting, work: (held: HeldRoles) => Promise<Result>): Promise<Result> {
    const { db, tenants, memberships } = this.#parts
    return db.transaction(async () => {
      const tenant = await tenants.lock(tenantId, 'team')
      const member = await memberships.find(tenantId, user.id)
      if (!member || tenant.blocked) throw new UserRefusal('forbidden', say('team.no_access'))
      return work(member.role)
    })
  }

  #changeMember(acting: Acting, userId: string, work: (held: HeldRoles) => Promise<void>): Promise<void> {
    const { config, memberships } = this.#parts
    return this.#act(acting, async (held) => {
      const member = await memberships.find(acting.tenantId, userId)
      // The same words for someone of another tenant, and for nobody.
      if (!member || !mayChange(config, held, member))
        throw new UserRefusal('forbidden', say('team.cannot_change'))
      await work(held)
      await this.#requireManagerLeft(acting.tenantId, member.role)
    })
  }

  #requireMayGive(held: HeldRoles, given: HeldRoles): void {
    if (given === '') throw new UserRefusal('invalid', say('team.no_role'))
    if (!mayGive(this.#parts.config, held, given)) throw new UserRefusal('forbidden', say('team.cannot_give'))
  }

  /** It follows a change to someone who held `lost`, and undoes it by refusing. */
  async #requireManagerLeft(tenantId: string, lost: HeldRoles): Promise<void> {
    const { config, memberships } = this.#parts
    const manages = (role: HeldRoles): boolean => managedBy(config.roles, role).length > 0
    if (
      manages(lost) &&
      !(await memberships.anyoneHolds(tenantId, Object.keys(config.roles).filter(manages)))
    )
      throw new UserRefusal('conflict', say('team.last_manager'))
  }
}
