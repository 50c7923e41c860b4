import type { Changer, Enrolled } from '../accounts/credentials.ts'
import type { AuditLog } from '../audit/audit-log.ts'
import type { Database } from '../db/database.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { DAY } from '../runtime/clock.ts'
import type { Proof } from '../trust/credentials.ts'
import { passkeyCredential } from '../trust/credentials.ts'
import type { Devices } from '../trust/devices.ts'
import type { Limit, Throttle } from '../trust/throttle.ts'
import type { Factors } from '../users/factors/factors.ts'
import type { UserStore } from '../users/user-store.ts'
import type { Logins } from './logins.ts'
import type { LoginVisit } from './steps.ts'
import { changerOf, guesserOf, holdUnchanged, type StepNamed } from './steps.ts'
import type { Progress } from './store.ts'
import { addProof } from './store.ts'

interface Parts {
  db: Database
  audit: AuditLog
  throttle: Throttle
  devices: Devices
  users: UserStore
  factors: Factors
  logins: Logins
}

const WINDOWS_A_DAY = 3
/** Over all of a day's passwords. Someone with one of them can use up two days' worth, if their day starts midway. */
const WINDOWS_A_DAY_IN_ALL = 2 * WINDOWS_A_DAY + 1

/** Undefined if it is wrong. */
type Answer = (Proof & { heldPasskeyId?: string | undefined }) | undefined

/** Passing and enrolling factors during a login. */
export class LoginFactors {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** A passkey whose device verified the user is both factors at once. */
  async tryPasskeyLogin(visit: LoginVisit, credential: string): Promise<boolean> {
    const { factors, users, logins, audit } = this.#parts
    const { login, visitor } = visit
    const proof = await factors.passkeys.use(login.id, credential)
    const user = proof && (await users.byId(proof.userId))
    // The passkey is looked for again after the stamp was read, so a reset either shows here or voids the login.
    const passkey = user && (await factors.passkeys.store.byId(proof.passkeyId))
    if (passkey && !passkey.held) {
      await logins.identify(visit, user, {
        credential: passkeyCredential(passkey.id),
        amr: [proof.method, 'mfa'],
      })
      return true
    }
    const details = { method: 'passkey', context: visitor.context }
    audit.note({
      type: 'login.failed',
      sub: passkey?.user_id,
      client_id: login.request.app?.clientId,
      details,
    })
    if (!passkey) return false
    throw new UserRefusal('invalid', say('passkey.needs_password'))
  }

  tryCode(
    visit: LoginVisit,
    step: StepNamed<'second_factor'>,
    code: string,
    trust: boolean,
  ): Promise<boolean> {
    return this.#trySecondFactor(visit, step, trust, async () => {
      const { factors } = this.#parts
      const tenantId = step.progress.through?.tenant_id
      const ofTenant = tenantId && (await factors.ofTenants.useCode(step.user.id, tenantId, code))
      if (ofTenant) return { credential: `factor at ${tenantId}`, amr: [ofTenant] }
      const method = await factors.useCode(step.user.id, code)
      return method && { credential: method === 'otp' ? 'totp' : 'recovery', amr: [method] }
    })
  }

  tryPasskey(
    visit: LoginVisit,
    step: StepNamed<'second_factor'>,
    answer: string,
    trust: boolean,
  ): Promise<boolean> {
    return this.#trySecondFactor(visit, step, trust, async () => {
      const used = await this.#parts.factors.passkeys.use(visit.login.id, answer, step.user.id)
      if (!used) return undefined
      const { passkeyId, method, held } = used
      return {
        credential: passkeyCredential(passkeyId),
        amr: [method],
        heldPasskeyId: held ? passkeyId : undefined,
      }
    })
  }

  /** `add` stores the user's first factor, or throws a `Refusal`. */
  async enrol(
    visit: LoginVisit,
    step: StepNamed<'enrol'>,
    trustDevice: boolean,
    add: (changer: Changer) => Promise<Enrolled>,
  ): Promise<void> {
    const { db, users, factors } = this.#parts
    const { user, progress } = step
    const { proof, recoveryCodes } = await db.transaction(async () => {
      await holdUnchanged(users, step)
      // Since the step was worked out, another browser may have enrolled.
      if ((await factors.kindsOf(user.id, progress.through?.tenant_id)).length > 0) {
        throw new UserRefusal('conflict', say('mfa.added_elsewhere'))
      }
      return add(changerOf(visit, step))
    })
    progress.offeredTotpSecret = undefined
    progress.unseenRecoveryCodes = recoveryCodes
    if (!progress.through) addProof(progress, { credential: 'recovery', amr: [] })
    passSecondFactor(progress, proof, trustDevice)
  }

  async #trySecondFactor(
    { login, visitor: { context, deviceCookie } }: LoginVisit,
    step: StepNamed<'second_factor'>,
    trustDevice: boolean,
    prove: () => Promise<Answer>,
  ): Promise<boolean> {
    const { db, throttle, devices, users, factors, audit } = this.#parts
    const { user, progress } = step
    const who = { sub: user.id, client_id: login.request.app?.clientId }
    const deviceId = progress.through ? undefined : await devices.countedApart(user.id, deviceCookie)
    const account = guesserOf(step)
    // With the stamp, guesses by someone who had an old password do not keep the owner out.
    const limits = throttle.failureLimits('second_factor', `${user.stamp} ${account}`, context, deviceId)
    const daily = [
      dailyLimit(limits[0], WINDOWS_A_DAY),
      // Without it, or whoever reads the mailbox could buy guesses by resetting the password.
      ...(deviceId ? [] : [dailyLimit({ ...limits[0], key: `all ${account}` }, WINDOWS_A_DAY_IN_ALL)]),
    ]
    // One after the other, so that what one refuses does not count against the next.
    await throttle.take(limits, who)
    for (const limit of daily) await throttle.take([limit], who)
    const proof = await prove()
    if (!proof) {
      audit.note({ type: 'mfa.failed', ...who, details: { context } })
      return false
    }
    await throttle.giveBack([...limits, ...daily])
    await db.transaction(async () => {
      if (proof.heldPasskeyId && !progress.through && progress.amr.includes('pwd')) {
        await holdUnchanged(users, step)
        await factors.passkeys.store.release(proof.heldPasskeyId)
      }
      await audit.record({ type: 'mfa.succeeded', ...who, details: { method: proof.amr[0], context } })
    })
    passSecondFactor(progress, proof, trustDevice)
    return true
  }
}

/** Six digits would fall within a year to someone who used up every window. */
function dailyLimit({ name, key, most }: Limit, windows: number): Limit {
  return { name, key: `daily ${key}`, most: most * windows, window: DAY }
}

function passSecondFactor(progress: Progress, { credential, amr }: Proof, trustDevice: boolean): void {
  addProof(progress, { credential, amr: [...amr, 'mfa'] })
  progress.trustDevice = trustDevice
}
