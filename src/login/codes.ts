import { randomInt } from 'node:crypto'
import type { AuditLog } from '../audit/audit-log.ts'
import type { Config } from '../config/schema.ts'
import { codeMail } from '../mail/code-mail.ts'
import type { Mailer } from '../mail/mailer.ts'
import type { Languages } from '../messages/languages.ts'
import { HOUR, MINUTE } from '../runtime/clock.ts'
import type { Devices } from '../trust/devices.ts'
import type { Throttle } from '../trust/throttle.ts'
import type { Challenges } from '../users/challenges.ts'
import type { User } from '../users/user-store.ts'
import { guesserOf, type LoginVisit, type StepNamed } from './steps.ts'
import { addProof, type Login } from './store.ts'

interface Parts {
  config: Config
  audit: AuditLog
  throttle: Throttle
  devices: Devices
  challenges: Challenges
  mailer: Mailer | undefined
  languages: Languages
}

const DIGITS = 8
const MINUTES = 10
const MAILS_AN_HOUR = 5

/** A code is good for one login, and only while the account has the address that it went to. */
function holderOf(login: Login, user: User): string {
  return `emailed code ${login.id} ${user.id} ${user.email}`
}

/** The risk challenge for a user with no second factor: a code by mail. */
export class LoginCodes {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Replaces any earlier code of this login. */
  async send({ login, visitor }: LoginVisit, { user, progress }: StepNamed<'email_code'>): Promise<void> {
    const { throttle, devices, challenges, mailer } = this.#parts
    const deviceId = progress.through ? undefined : await devices.countedApart(user.id, visitor.deviceCookie)
    const limit = {
      name: 'mail',
      key: `login code ${user.stamp} ${deviceId ?? guesserOf({ user, progress })}`,
      most: MAILS_AN_HOUR,
      window: HOUR,
    }
    await throttle.take([limit], { sub: user.id, client_id: login.request.app?.clientId })
    const code = String(randomInt(10 ** DIGITS)).padStart(DIGITS, '0')
    await challenges.withdraw(holderOf(login, user))
    await challenges.issue(holderOf(login, user), code, MINUTES * MINUTE)
    progress.codesMailed = (progress.codesMailed ?? 0) + 1
    const place = [visitor.context.ip, visitor.context.country].filter(Boolean).join(', ')
    mailer?.send(codeMail(this.#parts, user, { code, minutes: MINUTES, place }))
  }

  async check(
    { login, visitor: { context, deviceCookie } }: LoginVisit,
    { user, progress }: StepNamed<'email_code'>,
    code: string,
  ): Promise<boolean> {
    const { throttle, devices, challenges, audit } = this.#parts
    const who = { sub: user.id, client_id: login.request.app?.clientId }
    const deviceId = progress.through ? undefined : await devices.countedApart(user.id, deviceCookie)
    const limits = throttle.failureLimits(
      'email_code',
      `${user.stamp} ${guesserOf({ user, progress })}`,
      context,
      deviceId,
    )
    await throttle.take(limits, who)
    if (!(await challenges.spend(holderOf(login, user), code.normalize('NFKC').replace(/[\s-]/g, '')))) {
      audit.note({ type: 'login.failed', ...who, details: { method: 'email_code', context } })
      return false
    }
    await throttle.giveBack(limits)
    // Without mfa: whoever holds the mailbox can reset the password too.
    addProof(progress, { credential: 'email', amr: ['email'] })
    progress.confirmedEmail = user.email
    return true
  }
}
