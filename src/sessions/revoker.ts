import type { AuditLog } from '../audit/audit-log.ts'
import { type Actor, type AuditEvent, SYSTEM } from '../audit/events.ts'
import type { ClientRegistry } from '../clients/client-registry.ts'
import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import type { RevocationKind } from '../guard/shared.ts'
import type { Clock } from '../runtime/clock.ts'
import { dateOf } from '../runtime/clock.ts'
import type { Through } from '../tenants/connection-store.ts'
import type { MembershipStore } from '../tenants/membership-store.ts'
import type { AccessClaims } from '../tokens/claims.ts'
import type { Revocations } from '../tokens/revocations.ts'
import type { Credential } from '../trust/credentials.ts'
import { NO_FACTOR } from '../trust/credentials.ts'
import type { Device, Devices } from '../trust/devices.ts'
import type { Identities } from '../users/identities.ts'
import type { UserStore } from '../users/user-store.ts'
import type { Consents } from './consents.ts'
import type { CredentialChange } from './fallout.ts'
import { falloutOf, rebased, voidsLogins } from './fallout.ts'
import type { Grant, GrantStore } from './grant-store.ts'
import { surplusOf } from './limits.ts'
import { endRestingOn, shortenLogins } from './mass-endings.ts'
import type { Session, SessionStore } from './session-store.ts'
import { tokenHoldersOf } from './tenant-tokens.ts'

interface Parts {
  config: Config
  db: Database
  clock: Clock
  audit: AuditLog
  revocations: Revocations
  users: UserStore
  identities: Identities
  clients: ClientRegistry
  memberships: MembershipStore
  devices: Devices
  sessions: SessionStore
  grants: GrantStore
  consents: Consents
}

export interface Cause {
  by: Actor
  reason: string
}

/** Every way to end access. Each commits its rows, its event and its entry in the feed together. */
export class Revoker {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** `claims` are known when the token itself was shown. */
  token(jti: string, cause: Cause, claims?: AccessClaims): Promise<void> {
    const { db, audit, revocations } = this.#parts
    return db.transaction(async () => {
      await audit.record({
        type: 'token.revoked',
        jti,
        sub: claims?.sub,
        client_id: claims?.client_id,
        details: { ...cause },
      })
      await revocations.add('jti', [jti], claims)
    })
  }

  tokens(jtis: string[], cause: Cause): Promise<void> {
    return this.#each('jti', jtis, (jti) => ({ type: 'token.revoked', jti, details: { ...cause } }))
  }

  /** A refresh-token family and its access tokens. False if it was gone already. */
  grant({ id, client_id }: Grant, userId: string, cause: Cause): Promise<boolean> {
    const { db, audit, revocations, grants } = this.#parts
    return db.transaction(async () => {
      if (!(await grants.delete('id', id))) return false
      await audit.record({
        type: 'grant.revoked',
        sub: userId,
        client_id,
        details: { grant_id: id, ...cause },
      })
      await revocations.add('grant_id', [id])
      return true
    })
  }

  session(sid: string, cause: Cause): Promise<void> {
    const { db, audit, revocations, sessions } = this.#parts
    return db.transaction(async () => {
      const [session] = await sessions.delete(sid)
      await audit.record({ type: 'session.revoked', sub: session?.user_id, details: { sid, ...cause } })
      await revocations.add('sid', [sid])
    })
  }

  /** The browser is unknown again, and its sessions end. */
  device(deviceId: string, cause: Cause): Promise<void> {
    const { db, audit, revocations, users, devices } = this.#parts
    return db.transaction(async () => {
      const owner = await devices.ownerOf(deviceId)
      // So that a login on this device either commits before the delete, or finds it gone.
      if (owner !== undefined) await users.lock(owner)
      await devices.forget('id', deviceId)
      await audit.record({ type: 'device.revoked', sub: owner, details: { device_id: deviceId, ...cause } })
      await revocations.add('device_id', [deviceId])
    })
  }

  /** Sessions, tokens, devices, logins under way and links. The user can log in again at once. */
  user(userId: string, cause: Cause): Promise<void> {
    const { db, clock, users, devices } = this.#parts
    return db.transaction(async () => {
      // First, so that a login which is making its session either commits before the delete or fails.
      await users.raiseStamp(userId, dateOf(clock))
      await devices.forget('user_id', userId)
      await this.accessTokensOf(userId, cause)
    })
  }

  /** Ends all that rests on credentials which were removed or replaced, whoever did that. */
  restingOn(userId: string, change: CredentialChange, cause: Cause): Promise<void> {
    const { db, clock, users, sessions, devices, revocations } = this.#parts
    return db.transaction(async () => {
      await (voidsLogins(change) ? users.raiseStamp(userId) : users.lock(userId))
      const [live, known] = [await sessions.list('user_id', userId), await devices.list(userId)]
      const fallout = falloutOf(change, live, known, clock.now())
      await this.#rebase(change, live, known)
      for (const { id } of fallout.sessions) await this.session(id, cause)
      for (const { id } of fallout.forgotten) await devices.forget('id', id)
      for (const { id } of fallout.distrusted) await devices.update(id, { trusted_until: null })
      // Their access tokens say `device_trusted`.
      await revocations.add(
        'device_id',
        fallout.distrusted.map(({ id }) => id),
      )
      if (await this.#mayHaveExchanged(userId, change.ended)) await this.accessTokensOf(userId, cause)
    })
  }

  /** The same for every user's links at connections that were removed, or now lead to another provider. */
  async connections(names: string[], cause: Cause): Promise<void> {
    if (names.length === 0) return
    const { db, clock, audit, revocations } = this.#parts
    await db.transaction(async () => {
      const { sessions, distrusted } = await endRestingOn(db, names, dateOf(clock))
      for (const { id, user_id } of sessions)
        await audit.record({ type: 'session.revoked', sub: user_id, details: { sid: id, ...cause } })
      await revocations.add(
        'sid',
        sessions.map(({ id }) => id),
      )
      await revocations.add(
        'device_id',
        distrusted.map(({ id }) => id),
      )
    })
  }

  /** Holds the logins so far to new limits. Their access tokens may end later, and must be revoked as well. */
  shortenLogins(limits: Config['sessions']): Promise<void> {
    const { db, clock } = this.#parts
    return db.transaction(() => shortenLogins(db, limits, dateOf(clock)))
  }

  /** Makes room after a login. */
  async overLimits(userId: string, connection: string | null): Promise<void> {
    const { db, clock, devices } = this.#parts
    const { sessionIds, deviceIds } = await surplusOf(db, userId, connection, dateOf(clock))
    for (const id of sessionIds) await this.session(id, { by: SYSTEM, reason: 'too_many_sessions' })
    for (const id of deviceIds) await devices.forget('id', id)
  }

  /** The user stays logged in, and the next refresh gives current claims. */
  accessTokensOf(userId: string, cause: Cause): Promise<void> {
    const { db, audit, revocations } = this.#parts
    return db.transaction(async () => {
      await audit.record({ type: 'user.revoked', sub: userId, details: { ...cause } })
      await revocations.add('sub', [userId])
    })
  }

  /** Its tokens so far. While its credentials hold, it can get new ones. */
  client(clientId: string, cause: Cause): Promise<void> {
    const { db, grants } = this.#parts
    return db.transaction(async () => {
      await grants.delete('client_id', clientId)
      await this.accessTokensOfClients([clientId], cause)
    })
  }

  /** Their users stay logged in, and the next refresh gives current claims. */
  accessTokensOfClients(ids: string[], cause: Cause): Promise<void> {
    return this.#each('client_id', ids, (id) => ({
      type: 'client.revoked',
      client_id: id,
      details: { ...cause },
    }))
  }

  /** Every user's approval of these apps, and all their tokens. */
  approvalsOfClients(clientIds: string[], cause: Cause): Promise<void> {
    const { db, grants, consents } = this.#parts
    return db.transaction(async () => {
      await consents.deleteOfClients(clientIds)
      await grants.deleteOfClients(clientIds)
      await this.accessTokensOfClients(clientIds, cause)
    })
  }

  /** One user's approval of one app, and the tokens that the app holds for them. */
  consent(userId: string, clientId: string, cause: Cause): Promise<void> {
    const { db, audit, revocations, grants, consents } = this.#parts
    return db.transaction(async () => {
      await consents.delete(userId, clientId)
      const grantIds = await grants.deleteOfUser(userId, clientId)
      await audit.record({ type: 'consent.revoked', sub: userId, client_id: clientId, details: { ...cause } })
      await revocations.add('grant_id', grantIds)
    })
  }

  /** What only that membership had: its grants, consents and company logins. The caller ends access tokens. */
  async membership(userId: string, tenantId: string, wasDefault: boolean, cause: Cause): Promise<void> {
    const { sessions, devices, grants, consents } = this.#parts
    await grants.deleteOfMembership(userId, tenantId, wasDefault)
    await consents.deleteOfMembership(userId, tenantId, wasDefault)
    for (const { id, tenant_id } of await sessions.list('user_id', userId))
      if (tenant_id === tenantId) await this.session(id, cause)
    // Their trust would outlive the tenant's factor, and skip the next one if the user came back.
    await devices.forgetAtTenant(userId, tenantId)
  }

  /** Its access tokens, and some of other tenants with them. Call it with the tenant held whole, so that nobody joins. */
  async tenant(tenantId: string, cause: Cause): Promise<void> {
    const { audit, revocations } = this.#parts
    const { userIds, clientIds } = await tokenHoldersOf(this.#parts, tenantId)
    await audit.record({ type: 'tenant.revoked', details: { tenant_id: tenantId, ...cause } })
    await revocations.add('sub', userIds)
    await revocations.add('client_id', clientIds)
  }

  /** Its grants and consents too, so that a new tenant with that id revives none. */
  async deletedTenant(tenantId: string, cause: Cause): Promise<void> {
    await this.#parts.grants.deleteOfTenant(tenantId)
    await this.#parts.consents.deleteOfTenant(tenantId)
    await this.tenant(tenantId, cause)
  }

  /** Every login through a tenant's connection. */
  async connection({ tenant_id, connection }: Through, cause: Cause): Promise<void> {
    await this.#parts.devices.forget('connection', connection)
    await this.tenant(tenant_id, cause)
  }

  async #each(kind: RevocationKind, values: string[], eventOf: (value: string) => AuditEvent): Promise<void> {
    if (values.length === 0) return
    const { db, audit, revocations } = this.#parts
    await db.transaction(async () => {
      for (const value of values) await audit.record(eventOf(value))
      await revocations.add(kind, values)
    })
  }

  async #rebase(change: CredentialChange, live: Session[], known: Device[]): Promise<void> {
    const { sessions, devices } = this.#parts
    const session = live.find(({ id }) => id === change.own?.sessionId)
    if (session?.basis)
      await sessions.setBasis(session.id, {
        ...session.basis,
        credentials: rebased(session.basis.credentials, change),
      })
    for (const { id, basis } of known.filter(({ id }) => change.own?.deviceIds.includes(id)))
      if (basis) await devices.update(id, { basis: { ...basis, known_by: rebased(basis.known_by, change) } })
  }

  /** A token that was exchanged for an outside issuer's has no session, so only `sub` finds it. */
  async #mayHaveExchanged(userId: string, ended: readonly Credential[]): Promise<boolean> {
    const { config, identities } = this.#parts
    if (ended.some((credential) => credential.startsWith('link '))) return true
    if (!ended.includes(NO_FACTOR) || config.trusted_issuers.length === 0) return false
    const linked = await identities.list(userId)
    return config.trusted_issuers.some(({ connection }) =>
      linked.some((one) => one.connection === connection),
    )
  }
}
