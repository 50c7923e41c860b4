import type { AuditLog } from '../audit/audit-log.ts'
import type { Actor } from '../audit/events.ts'
import type { Database } from '../db/database.ts'
import type { Clock } from '../runtime/clock.ts'
import { Refusal } from '../runtime/refusal.ts'
import type { Hasher } from '../secrets/hasher.ts'
import type { Sealer } from '../secrets/sealer.ts'
import type { Revoker } from '../sessions/revoker.ts'
import { RecoveryCodes } from './recovery-codes.ts'
import { Totp } from './totp.ts'
import type { UserStore } from './user-store.ts'

interface Parts {
  db: Database
  clock: Clock
  sealer: Sealer
  hasher: Hasher
  audit: AuditLog
  users: UserStore
  revoker: Revoker
}

export type FactorKind = 'totp'

/** A user's second factors, taken together. */
export class Factors {
  readonly totp: Totp
  readonly recoveryCodes: RecoveryCodes
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
    this.totp = new Totp(parts)
    this.recoveryCodes = new RecoveryCodes(parts)
  }

  async kindsOf(userId: string): Promise<FactorKind[]> {
    return (await this.totp.has(userId)) ? ['totp'] : []
  }

  /** Uses up an authenticator's code or a recovery code, and returns its name for `amr`. */
  async useCode(userId: string, code: string): Promise<'otp' | 'recovery' | undefined> {
    if (await this.totp.use(userId, code)) return 'otp'
    return (await this.recoveryCodes.use(userId, code)) ? 'recovery' : undefined
  }

  /** Returns the recovery codes, or undefined if `code` is wrong. */
  async enrolTotp(userId: string, secret: string, code: string): Promise<string[] | undefined> {
    const step = await this.totp.stepOf(secret, code)
    if (step === undefined) return undefined
    const { db, audit } = this.#parts
    return db.transaction(async () => {
      if (!(await this.totp.add(userId, secret, step))) {
        throw new Refusal('conflict', 'This account already has an authenticator app.')
      }
      await audit.record({ type: 'mfa.enrolled', sub: userId, details: { factor: 'totp' } })
      return this.recoveryCodes.replace(userId)
    })
  }

  /** For a lost or stolen factor. Whatever it vouched for ends with it. */
  reset(userId: string, by: Actor): Promise<void> {
    const { db, audit, users, revoker } = this.#parts
    return db.transaction(async () => {
      if (!(await users.lock(userId))) throw new Refusal('not_found', 'There is no user with this id.')
      await this.totp.remove(userId)
      await this.recoveryCodes.remove(userId)
      await audit.record({ type: 'mfa.reset', sub: userId, details: { by } })
      await revoker.user(userId, { by, reason: 'factors_reset' })
    })
  }
}
