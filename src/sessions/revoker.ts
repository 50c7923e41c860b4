import type { AuditLog } from '../audit/audit-log.ts'
import type { Actor } from '../audit/events.ts'
import type { Database } from '../db/database.ts'
import type { AccessClaims } from '../tokens/claims.ts'
import type { Revocations } from '../tokens/revocations.ts'
import type { Devices } from '../trust/devices.ts'
import type { UserStore } from '../users/user-store.ts'
import type { Consents } from './consents.ts'
import type { Grant, GrantStore } from './grant-store.ts'
import type { SessionStore } from './session-store.ts'

interface Parts {
  db: Database
  audit: AuditLog
  revocations: Revocations
  users: UserStore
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
      const [session] = await sessions.delete('id', sid)
      await audit.record({ type: 'session.revoked', sub: session?.user_id, details: { sid, ...cause } })
      await revocations.add('sid', [sid])
    })
  }

  device(deviceId: string, cause: Cause): Promise<void> {
    const { db, audit, revocations, devices, sessions } = this.#parts
    return db.transaction(async () => {
      const owner = await devices.distrust('id', deviceId)
      await sessions.delete('device_id', deviceId)
      await audit.record({ type: 'device.revoked', sub: owner, details: { device_id: deviceId, ...cause } })
      await revocations.add('device_id', [deviceId])
    })
  }

  /** Sessions, tokens, trust in devices and logins under way. The user can log in again at once. */
  user(userId: string, cause: Cause): Promise<void> {
    const { db, users, devices, sessions } = this.#parts
    return db.transaction(async () => {
      // First, so that a login which is making its session either commits before the delete or fails.
      await users.raiseStamp(userId)
      await devices.distrust('user_id', userId)
      await sessions.delete('user_id', userId)
      await this.accessTokensOf(userId, cause)
    })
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
    const { db, audit, revocations, grants } = this.#parts
    return db.transaction(async () => {
      await grants.delete('client_id', clientId)
      await audit.record({ type: 'client.revoked', client_id: clientId, details: { ...cause } })
      await revocations.add('client_id', [clientId])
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
}
