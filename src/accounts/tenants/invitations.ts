import { randomUUID } from 'node:crypto'
import type { AuditLog } from '../../audit/audit-log.ts'
import type { Actor } from '../../audit/events.ts'
import type { ClientRegistry } from '../../clients/client-registry.ts'
import { emailKey } from '../../config/email-spellings.ts'
import { adminScopesOf, type HeldRoles, holding, rolesIn } from '../../config/roles.ts'
import type { Config } from '../../config/schema.ts'
import type { Site } from '../../config/site.ts'
import type { Database } from '../../db/database.ts'
import { invitationMail } from '../../mail/invitation-mail.ts'
import type { Mail, Mailer } from '../../mail/mailer.ts'
import type { Languages } from '../../messages/languages.ts'
import type { Html } from '../../messages/markup.ts'
import { say } from '../../messages/markup.ts'
import { UserRefusal } from '../../messages/refusal.ts'
import { type Clock, DAY, dateOf } from '../../runtime/clock.ts'
import { Refusal } from '../../runtime/refusal.ts'
import { randomSecret } from '../../secrets/random.ts'
import type { Invitation, InvitationStore, StoredInvitation } from '../../tenants/invitation-store.ts'
import type { MembershipStore } from '../../tenants/membership-store.ts'
import type { TenantStore } from '../../tenants/tenant-store.ts'
import type { User, UserStore } from '../../users/user-store.ts'
import { DeadLink } from '../links.ts'
import type { Members } from './members.ts'
import { isMemberRole, mayGive, requireMemberRoles } from './roles.ts'

interface Parts {
  config: Config
  site: Site
  db: Database
  clock: Clock
  audit: AuditLog
  mailer: Mailer | undefined
  languages: Languages
  clients: ClientRegistry
  users: UserStore
  tenants: TenantStore
  memberships: MembershipStore
  invitationStore: InvitationStore
  members: Members
}

export interface Wanted {
  email: string
  roles: string[]
  client_id?: string | undefined
  /** Whether to mail a link, where mail is configured. */
  mail?: boolean
}

/** A manager is shown the link only where it cannot be mailed. */
type Inviter = { by: Actor; manager?: User }

const INVITATION_LIFETIME: number = 7 * DAY

export function isFor({ email }: Invitation, address: string): boolean {
  return emailKey(email) === emailKey(address)
}

export function inviterOf(
  { branding }: Config,
  { inviter_name, inviter_email }: Pick<StoredInvitation, 'inviter_name' | 'inviter_email'>,
): Html | string {
  if (inviter_email === null) return say('invitation.by_admin', { brand: branding.name })
  return inviter_name === null ? inviter_email : `${inviter_name} (${inviter_email})`
}

/** Invitations to join a tenant. None of it depends on whether the address has an account. */
export class Invitations {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Replaces an earlier one for that address. */
  create(tenantId: string, wanted: Wanted, { by, manager }: Inviter): Promise<Invitation & { url?: string }> {
    const { config, db, clock, audit, mailer, users, tenants, invitationStore } = this.#parts
    const { email, client_id = null, mail = true } = wanted
    return db.transaction(async () => {
      const tenant = await tenants.lock(tenantId, 'team')
      await this.#check(tenantId, wanted)
      const invitation = {
        ...{ id: randomUUID(), tenant_id: tenantId, email, client_id, inviter_id: manager?.id ?? null },
        role: requireMemberRoles(config, wanted.roles),
        created_at: dateOf(clock),
        expires_at: dateOf(clock, INVITATION_LIFETIME),
      }
      const mailed = mail && mailer ? randomSecret() : undefined
      const shown = manager && mailed ? undefined : randomSecret()
      await invitationStore.insert(invitation, { shown, mailed })
      const details = { tenant_id: tenantId, invitation_id: invitation.id, roles: wanted.roles, by }
      await audit.record({ type: 'invitation.created', details })
      if (mailed) {
        const from = { inviter_name: manager?.name ?? null, inviter_email: manager?.email ?? null }
        const words = { company: tenant.name, inviter: inviterOf(config, from) }
        const link = { url: this.#urlOf(mailed), lifetime: INVITATION_LIFETIME }
        const compose = async (): Promise<Mail> =>
          invitationMail(
            this.#parts,
            { email, locale: (await users.byEmail(email))?.locale },
            { ...words, ...link },
          )
        await db.afterCommit(() => mailer?.send(compose))
      }
      return { ...invitation, ...(shown && { url: this.#urlOf(shown) }) }
    })
  }

  withdraw(tenantId: string, id: string, by: Actor): Promise<void> {
    const { db, audit, invitationStore } = this.#parts
    return db.transaction(async () => {
      if (!(await invitationStore.byId(tenantId, id)) || !(await invitationStore.delete(id)))
        throw new UserRefusal('not_found', say('invitation.not_found'))
      await audit.record({
        type: 'invitation.withdrawn',
        details: { tenant_id: tenantId, invitation_id: id, by },
      })
    })
  }

  /** It dies when its inviter can no longer give its roles, which a change of the file can cause too. */
  isAlive(invitation: StoredInvitation | undefined): invitation is StoredInvitation {
    if (!invitation) return false
    const { config } = this.#parts
    const { role, inviter_id, inviter_role } = invitation
    if (inviter_id !== null && !mayGive(config, inviter_role ?? '', role)) return false
    return rolesIn(role).every((name) => isMemberRole(config, name))
  }

  /** Leaves it as it is, since mail scanners open links too. */
  async find(token: string | undefined): Promise<StoredInvitation | undefined> {
    const invitation = token === undefined ? undefined : await this.#parts.invitationStore.byToken(token)
    return this.isAlive(invitation) ? invitation : undefined
  }

  async read(token: string | undefined): Promise<StoredInvitation> {
    const invitation = await this.find(token)
    if (!invitation) throw new DeadLink(say('invitation.expired'))
    return invitation
  }

  /** Call it first in the transaction that makes the member. */
  async use(token: string): Promise<StoredInvitation> {
    const { tenants, invitationStore } = this.#parts
    const { tenant_id } = await this.read(token)
    // A change to the inviter by another manager either comes first, or finds it used.
    if ((await tenants.lock(tenant_id, 'team')).blocked)
      throw new UserRefusal('forbidden', say('invitation.blocked'))
    const invitation = await this.read(token)
    if (!(await invitationStore.delete(invitation.id))) throw new DeadLink()
    return invitation
  }

  /** The roles of a pending invitation for a proven address, which it uses up. */
  async useFor(tenantId: string, email: string): Promise<HeldRoles | undefined> {
    const { invitationStore } = this.#parts
    const invitation = await invitationStore.byAddress(tenantId, email)
    return this.isAlive(invitation) && (await invitationStore.delete(invitation.id))
      ? invitation.role
      : undefined
  }

  /** `confirm` runs once the tenant is held, and may refuse. A member keeps the roles that they have. */
  accept(token: string, user: User, confirm: () => Promise<void>): Promise<StoredInvitation> {
    const { config, db, memberships, members } = this.#parts
    return db.transaction(async () => {
      const invitation = await this.use(token)
      await confirm()
      if (!isFor(invitation, user.email)) throw new UserRefusal('forbidden', say('invitation.other_address'))
      const { role = '' } = (await memberships.find(invitation.tenant_id, user.id)) ?? {}
      const all = holding([...rolesIn(role), ...rolesIn(invitation.role)])
      if (adminScopesOf(config, role).length === 0)
        await members.put(invitation.tenant_id, user.id, all, { by: user.id, mayChangeAdmins: true })
      return invitation
    })
  }

  async #check(tenantId: string, { email, client_id }: Wanted): Promise<void> {
    const { clients, users, memberships } = this.#parts
    if (client_id !== undefined && !clients.find(client_id)?.redirectOrigins[0])
      throw new Refusal('invalid', 'client_id must name an app that has a web address to lead on to.')
    const user = await users.byEmail(email)
    // Asked either way, so that the time does not tell whether there is an account.
    if (await memberships.find(tenantId, user?.id ?? ''))
      throw new UserRefusal('conflict', say('team.already_member', { email }))
  }

  #urlOf(token: string): string {
    return this.#parts.site.url(`/invitation?token=${token}`)
  }
}
