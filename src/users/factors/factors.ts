import { type Expression, type RawBuilder, sql } from 'kysely'
import type { AuditLog } from '../../audit/audit-log.ts'
import type { Actor } from '../../audit/events.ts'
import { label } from '../../config/values.ts'
import { say } from '../../messages/markup.ts'
import { UserRefusal } from '../../messages/refusal.ts'
import type { Sealer } from '../../secrets/sealer.ts'
import type { Proof } from '../../trust/credentials.ts'
import { passkeyCredential } from '../../trust/credentials.ts'
import { requireUser, type UserStore } from '../user-store.ts'
import type { Passkey } from './passkey-store.ts'
import { type PasskeyParts, Passkeys } from './passkeys.ts'
import { RecoveryCodes } from './recovery-codes.ts'
import { TenantFactors } from './tenant-factors.ts'
import { Totp } from './totp.ts'

interface Parts extends PasskeyParts {
  sealer: Sealer
  audit: AuditLog
  users: UserStore
}

export type FactorKind = 'totp' | 'passkey'

/** For a query that asks other things too. `tenantId` is for a login through that tenant's connection. */
export function kindsOfUser(
  userId: string | Expression<unknown>,
  tenantId?: string | Expression<unknown>,
): RawBuilder<FactorKind[]> {
  const ofTenant =
    tenantId === undefined
      ? sql``
      : sql`union all select 'totp' from tenant_factors where user_id = ${userId} and tenant_id = ${tenantId}`
  return sql`array_remove(array[
    (select 'totp' from totp_factors where user_id = ${userId} ${ofTenant} limit 1),
    (select 'passkey' from passkeys where user_id = ${userId} limit 1)], null)`
}

export interface PasskeyAnswer {
  credential?: string | undefined
  name?: string | undefined
}

const MOST_PASSKEYS = 20

/**
 * A user's second factors, taken together. Recovery codes come with the first and go with the last.
 * Change them through `accounts/credentials.ts`, which also ends what rested on them.
 */
export class Factors {
  readonly totp: Totp
  readonly passkeys: Passkeys
  readonly recoveryCodes: RecoveryCodes
  readonly ofTenants: TenantFactors
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
    this.totp = new Totp(parts)
    this.ofTenants = new TenantFactors(parts, this.totp)
    this.passkeys = new Passkeys(parts)
    this.recoveryCodes = new RecoveryCodes(parts)
  }

  async kindsOf(userId: string, tenantId?: string): Promise<FactorKind[]> {
    const query = sql<{ kinds: FactorKind[] }>`select ${kindsOfUser(userId, tenantId)} as kinds`
    return (await query.execute(this.#parts.db.tables())).rows[0]?.kinds ?? []
  }

  listPasskeys(userId: string): Promise<Passkey[]> {
    return this.passkeys.store.list(userId)
  }

  /** Uses up an authenticator's code or a recovery code, and returns its name for `amr`. */
  async useCode(userId: string, code: string): Promise<'otp' | 'recovery' | undefined> {
    if (await this.totp.use(userId, code)) return 'otp'
    const { db, audit } = this.#parts
    return db.transaction(async () => {
      if (!(await this.recoveryCodes.use(userId, code))) return undefined
      const details = { left: await this.recoveryCodes.count(userId) }
      await audit.record({ type: 'mfa.recovery_code_used', sub: userId, details })
      return 'recovery'
    })
  }

  /** Returns new recovery codes (none if the user still has some), or undefined if `code` is wrong. */
  async enrolTotp(userId: string, secret: string, code: string): Promise<string[] | undefined> {
    const step = await this.totp.stepOf(secret, code)
    if (step === undefined) return undefined
    return this.#enrol(userId, 'totp', async () => {
      if (!(await this.totp.add(userId, secret, step))) {
        throw new UserRefusal('conflict', say('totp.exists'))
      }
    })
  }

  /** `credential` answers `passkeys.registrationOptions` for the same `holder`. The codes are as for `enrolTotp`. */
  async enrolPasskey(
    userId: string,
    holder: string,
    { credential = '', name = 'Passkey' }: PasskeyAnswer,
  ): Promise<{ recoveryCodes: string[]; proof: Proof }> {
    const named = label(60).safeParse(name)
    if (!named.success) throw new UserRefusal('invalid', say('passkey.bad_name'))
    const made = await this.passkeys.checkRegistration(userId, holder, credential)
    if (!made) throw new UserRefusal('invalid', say('passkey.not_added'))
    const { method, ...passkey } = made
    const recoveryCodes = await this.#enrol(userId, 'passkey', async () => {
      if ((await this.listPasskeys(userId)).length >= MOST_PASSKEYS) {
        throw new UserRefusal('conflict', say('passkey.too_many', { count: MOST_PASSKEYS }))
      }
      if (!(await this.passkeys.store.insert({ ...passkey, name: named.data }))) {
        throw new UserRefusal('conflict', say('passkey.in_use'))
      }
    })
    return { recoveryCodes, proof: { credential: passkeyCredential(passkey.id), amr: [method] } }
  }

  removeTotp(userId: string, by: Actor): Promise<void> {
    return this.#remove(userId, 'totp', by, () => this.totp.remove(userId))
  }

  removePasskey(userId: string, passkeyId: string, by: Actor): Promise<void> {
    return this.#remove(userId, 'passkey', by, () => this.passkeys.store.remove(userId, passkeyId))
  }

  replaceRecoveryCodes(userId: string, by: Actor): Promise<string[]> {
    return this.#change(userId, async () => {
      if ((await this.kindsOf(userId)).length === 0) {
        throw new UserRefusal('conflict', say('recovery.needs_factor'))
      }
      await this.#parts.audit.record({ type: 'mfa.recovery_codes_replaced', sub: userId, details: { by } })
      return this.recoveryCodes.replace(userId)
    })
  }

  removeAll(userId: string, by: Actor): Promise<void> {
    return this.#change(userId, async () => {
      await this.totp.remove(userId)
      await this.passkeys.store.remove(userId)
      await this.ofTenants.remove(userId)
      await this.recoveryCodes.remove(userId)
      await this.#parts.audit.record({ type: 'mfa.reset', sub: userId, details: { by } })
    })
  }

  #enrol(userId: string, factor: FactorKind, add: () => Promise<void>): Promise<string[]> {
    return this.#change(userId, async () => {
      await add()
      await this.#parts.audit.record({ type: 'mfa.enrolled', sub: userId, details: { factor } })
      return (await this.recoveryCodes.count(userId)) > 0 ? [] : this.recoveryCodes.replace(userId)
    })
  }

  #remove(userId: string, factor: FactorKind, by: Actor, remove: () => Promise<boolean>): Promise<void> {
    return this.#change(userId, async () => {
      if (!(await remove())) throw new UserRefusal('not_found', say('mfa.no_such_factor'))
      if ((await this.kindsOf(userId)).length === 0) await this.recoveryCodes.remove(userId)
      await this.#parts.audit.record({ type: 'mfa.removed', sub: userId, details: { factor, by } })
    })
  }

  /** The user's row is held, so that two changes cannot both see a factor that the other removes. */
  #change<Result>(userId: string, work: () => Promise<Result>): Promise<Result> {
    const { db, users } = this.#parts
    return db.transaction(async () => {
      requireUser(await users.lock(userId))
      return work()
    })
  }
}
