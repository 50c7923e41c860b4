import type { Actor } from '../audit/events.ts'
import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import type { OwnBrowser } from '../sessions/fallout.ts'
import type { Revoker } from '../sessions/revoker.ts'
import type { MembershipStore } from '../tenants/membership-store.ts'
import type { Credential, Proof } from '../trust/credentials.ts'
import { linkCredential, NO_FACTOR, passkeyCredential } from '../trust/credentials.ts'
import type { Factors, PasskeyAnswer } from '../users/factors/factors.ts'
import type { Identities, IdentityKey } from '../users/identities.ts'
import { requireUser, type User, type UserStore } from '../users/user-store.ts'
import { requireFactorLeft, requireLoginLeft } from './ways-in.ts'

interface Parts {
  config: Config
  db: Database
  users: UserStore
  factors: Factors
  identities: Identities
  memberships: MembershipStore
  revoker: Revoker
}

/** Who changes a user's credentials. `own` is set where that is the user. */
export interface Changer {
  by: Actor
  own?: OwnBrowser
}

export interface Enrolled {
  proof: Proof
  /** None if the user still has some. */
  recoveryCodes: string[]
}

const WRONG_CODE = say('totp.wrong_code')

/** Adds, replaces and removes ways in. Each change ends what rested on the old state, whoever asks. */
export class Credentials {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Replaces the app that the user has, for someone with a new phone who may not be without a factor. */
  setTotp(userId: string, secret: string | undefined, code: string, changer: Changer): Promise<Enrolled> {
    const { factors } = this.#parts
    return this.#change(userId, changer, async () => {
      const replacing = await factors.totp.has(userId)
      if (replacing) await factors.removeTotp(userId, changer.by)
      const recoveryCodes = secret && (await factors.enrolTotp(userId, secret, code))
      if (!recoveryCodes) throw new UserRefusal('invalid', WRONG_CODE)
      const proof: Proof = { credential: 'totp', amr: ['otp'] }
      return {
        ...enrolment({ proof, recoveryCodes }),
        ended: replacing ? ['totp', ...codesIn(recoveryCodes)] : [],
      }
    })
  }

  /** In a login through that tenant's connection, which changes none of the account's own credentials. */
  setTenantTotp(
    userId: string,
    tenantId: string,
    secret: string | undefined,
    code: string,
    { by, own }: Changer,
  ): Promise<Enrolled> {
    const { db, factors, revoker } = this.#parts
    return db.transaction(async () => {
      const recoveryCodes = secret && (await factors.ofTenants.enrol(userId, tenantId, secret, code))
      if (!recoveryCodes) throw new UserRefusal('invalid', WRONG_CODE)
      const credential = `factor at ${tenantId}` as const
      const change = { ended: [`no factor at ${tenantId}` as const], added: [credential], own }
      await revoker.restingOn(userId, change, { by, reason: 'way_in_removed' })
      return { proof: { credential, amr: ['otp'] }, recoveryCodes }
    })
  }

  /** `answer` is to `passkeys.registrationOptions` for the same `holder`. */
  addPasskey(userId: string, holder: string, answer: PasskeyAnswer, changer: Changer): Promise<Enrolled> {
    return this.#change(userId, changer, async () =>
      enrolment(await this.#parts.factors.enrolPasskey(userId, holder, answer)),
    )
  }

  removeTotp(userId: string, changer: Changer): Promise<void> {
    return this.#change(userId, changer, async (user) => {
      await this.#parts.factors.removeTotp(userId, changer.by)
      if (changer.own) await requireFactorLeft(this.#parts, user)
      return { result: undefined, ended: ['totp'] }
    })
  }

  removePasskey(userId: string, passkeyId: string, changer: Changer): Promise<void> {
    return this.#change(userId, changer, async (user) => {
      await this.#parts.factors.removePasskey(userId, passkeyId, changer.by)
      if (changer.own) await requireFactorLeft(this.#parts, user)
      if (changer.own) await requireLoginLeft(this.#parts, user)
      return { result: undefined, ended: [passkeyCredential(passkeyId)] }
    })
  }

  replaceRecoveryCodes(userId: string, changer: Changer): Promise<string[]> {
    return this.#change(userId, changer, async () => ({
      result: await this.#parts.factors.replaceRecoveryCodes(userId, changer.by),
      ended: ['recovery'],
      added: ['recovery'],
    }))
  }

  /** For a lost or stolen factor. The user cannot be asked which, so all of their access ends. */
  resetFactors(userId: string, by: Actor): Promise<void> {
    const { db, factors, revoker } = this.#parts
    return db.transaction(async () => {
      await factors.removeAll(userId, by)
      await revoker.user(userId, { by, reason: 'factors_reset' })
    })
  }

  /** Also confirms a link that is suspended. */
  link(
    userId: string,
    identity: IdentityKey & { label?: string | undefined },
    changer: Changer,
  ): Promise<void> {
    return this.#change(userId, changer, async () => {
      await this.#parts.identities.link(userId, identity, changer.by)
      return { result: undefined, added: [linkCredential(identity)] }
    })
  }

  /** By an administrator, it ends all of the user's access, as their reset of factors does. */
  unlink(userId: string, identity: IdentityKey, changer: Changer): Promise<void> {
    const { identities, revoker } = this.#parts
    return this.#change(userId, changer, async (user) => {
      await identities.unlink(userId, identity, changer.by)
      if (changer.own) await requireLoginLeft(this.#parts, user)
      else await revoker.user(userId, { by: changer.by, reason: 'identity_unlinked' })
      return { result: undefined, ended: changer.own ? [linkCredential(identity)] : [] }
    })
  }

  /**
   * Whoever knew the old password may have added the user's passkeys and links. So each but those in `proved` is no
   * way in by itself until the owner has vouched for it.
   */
  async holdBack(userId: string, proved: readonly Credential[]): Promise<void> {
    const { factors, identities } = this.#parts
    for (const { id } of await factors.listPasskeys(userId))
      if (!proved.includes(passkeyCredential(id))) await factors.passkeys.store.hold(id)
    for (const identity of await identities.list(userId))
      if (!proved.includes(linkCredential(identity))) await identities.suspend(identity)
  }

  #change<Result>(
    userId: string,
    { by, own }: Changer,
    work: (user: User) => Promise<Outcome<Result>>,
  ): Promise<Result> {
    const { db, users, factors, revoker } = this.#parts
    const hasFactor = async (): Promise<boolean> => (await factors.kindsOf(userId)).length > 0
    return db.transaction(async () => {
      const user = requireUser(await users.lock(userId))
      const hadFactor = await hasFactor()
      const { result, ended = [], added = [] } = await work(user)
      if (hadFactor !== (await hasFactor())) {
        // Recovery codes go with the last factor.
        ended.push(hadFactor ? 'recovery' : NO_FACTOR)
        if (hadFactor) added.push(NO_FACTOR)
      }
      await revoker.restingOn(userId, { ended, added, own }, { by, reason: 'way_in_removed' })
      return result
    })
  }
}

interface Outcome<Result> {
  result: Result
  ended?: Credential[]
  added?: Credential[]
}

function codesIn(recoveryCodes: string[]): Credential[] {
  return recoveryCodes.length > 0 ? ['recovery'] : []
}

/** The browser that enrols has seen the new factor and the new codes, so it rests on both. */
function enrolment(result: Enrolled): Outcome<Enrolled> {
  return { result, added: [result.proof.credential, ...codesIn(result.recoveryCodes)] }
}
