import type { AuditLog } from '../audit/audit-log.ts'
import { normalizeEmail } from '../config/values.ts'
import type { TokenContext } from '../trust/context.ts'
import type { Devices } from '../trust/devices.ts'
import type { Throttle } from '../trust/throttle.ts'
import { HashingQueue } from './hashing-queue.ts'
import { hashPassword, verifyPassword } from './password-hash.ts'
import { requireGoodPassword } from './password-rules.ts'
import type { User, UserStore } from './user-store.ts'

interface Parts {
  users: UserStore
  devices: Devices
  throttle: Throttle
  audit: AuditLog
}

export interface PasswordAttempt {
  email: string
  password: string
  context: TokenContext
  deviceCookie: string | undefined
  clientId: string | undefined
}

export class Passwords {
  readonly #parts: Parts
  readonly #queue: HashingQueue = new HashingQueue()

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Refuses a poor password. Call it outside a transaction: it waits its turn. */
  async hashNew(password: string, email: string): Promise<string> {
    await requireGoodPassword(password, email)
    return this.#queue.run(() => hashPassword(password))
  }

  /** The user, with the failures that came before. An unknown email does the same work as a wrong password. */
  check(attempt: PasswordAttempt): Promise<{ user: User; failures: number } | undefined> {
    // The throttle is read inside the queue, so a burst can pass a limit by only as many as hash at once.
    return this.#queue.run(() => this.#check(attempt))
  }

  async #check({
    email,
    password,
    context,
    deviceCookie,
    clientId,
  }: PasswordAttempt): Promise<{ user: User; failures: number } | undefined> {
    const { users, devices, throttle, audit } = this.#parts
    const user = await users.byEmail(email)
    const device = await devices.recognize(user?.id ?? '', deviceCookie)
    const limits = throttle.failureLimits('password', normalizeEmail(email), context, device?.id)
    const who = { sub: user?.id, client_id: clientId }
    const failures = await throttle.check(limits, who)

    const { right, outdated } = await verifyPassword(user?.password_hash, password)
    if (!user?.password_hash || !right) {
      audit.note({ type: 'login.failed', ...who, details: { method: 'password', context } })
      await throttle.take(limits, who)
      return undefined
    }
    if (failures > 0) await throttle.clear(limits[0])
    if (outdated) await users.upgradeHash(user.id, user.password_hash, await hashPassword(password))
    return { user, failures }
  }
}
