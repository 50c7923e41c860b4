import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import type { Refusal } from '../runtime/refusal.ts'
import { randomSecret } from '../secrets/random.ts'
import type { Lack } from '../sessions/authorizer.ts'
import type { Reason } from '../sessions/reasons.ts'
import { reasonInWords } from '../sessions/reasons.ts'
import type { Proof } from '../trust/credentials.ts'
import { assessRisk, type Risk } from '../trust/risk.ts'
import { newTotpSecret } from '../users/factors/totp.ts'
import type { Failures } from '../users/passwords/passwords.ts'
import type { User } from '../users/user-store.ts'
import { type Account, readAccount } from './account.ts'
import type { LoginCodes } from './codes.ts'
import { type SessionParts, type StartedSession, startSession } from './start-session.ts'
import {
  holdUnchanged,
  type LoginVisit,
  nextStep,
  type Step,
  type StepNamed,
  type StepParts,
} from './steps.ts'
import type { LoginRequest, LoginStore, Progress } from './store.ts'

interface Parts extends StepParts, SessionParts {
  loginStore: LoginStore
  loginCodes: LoginCodes
}

/** The steps that show something. */
export type VisibleStep = Exclude<Step, { name: 'establish' | 'refused' }>

export interface FirstFactor extends Proof, Pick<Progress, 'authenticatedAt' | 'through' | 'vouchedBy'> {
  failures?: Failures
}

export class Logins {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Starts where the review of the session left off. Returns the cookie that ties it to this browser. */
  async begin(id: string, request: LoginRequest, lack: Lack): Promise<string> {
    const { users, loginStore } = this.#parts
    const { session, tenantId } =
      lack.outcome === 'needs_login' ? { session: undefined, tenantId: undefined } : lack
    const user = session && (await users.byId(session.user_id))
    const { tenant_id, connection } = session ?? {}
    const progress: Progress | undefined = session &&
      user && {
        userId: user.id,
        stamp: user.stamp,
        amr: session.amr.filter((method) => method !== 'mfa'),
        credentials: [],
        through: tenant_id && connection ? { tenant_id, connection } : undefined,
        tenantId,
        risk: { score: 0, reasons: [], verdict: 'allow' },
        sessionId: session.id,
        established: lack.outcome === 'needs_answer',
      }
    const [required, ...more] = (lack.outcome === 'needs_login' && lack.connections) || []
    if (required && more.length === 0) request.hints = { ...request.hints, connection: required }
    const cookie = randomSecret()
    await loginStore.insert({ id, request, progress }, cookie)
    return cookie
  }

  step({ login, visitor }: LoginVisit): Promise<Step> {
    return nextStep(this.#parts, login, visitor)
  }

  /** Takes the steps that need nothing from the person, stores the login, and returns what to show. */
  async advance(visit: LoginVisit, onSession: (started: StartedSession) => void): Promise<VisibleStep> {
    const { login, visitor, justRead } = visit
    visit.justRead = undefined
    const step = await nextStep(this.#parts, login, visitor, justRead)
    if (step.name === 'refused') {
      login.progress = undefined
      await this.#parts.loginStore.save(login)
      throw this.#deny(visit, step.user, step.reason, step.progress.risk)
    }
    if (step.name === 'establish') {
      const started = await startSession(this.#parts, step, visitor, login.request.app?.clientId)
      login.progress = started && { ...step.progress, sessionId: started.session.id, established: true }
      if (started) onSession(started)
      return this.advance(
        { login, visitor: { ...visitor, sessions: started?.sessions ?? [] }, justRead: step.account },
        onSession,
      )
    }
    if (step.name === 'email_code' && !step.progress.codesMailed) await this.#mailCode(visit, step)
    if (step.name === 'enrol') step.progress.offeredTotpSecret ??= newTotpSecret()
    if (step.name === 'finish') login.finished = true
    await this.#parts.loginStore.save(login)
    return step
  }

  /** Whether that lets the person in is for the next step to say. Returns the account as it is now. */
  async identify(
    { login, visitor }: LoginVisit,
    user: User,
    factor: FirstFactor,
  ): Promise<Account | undefined> {
    const { config, db, clock, devices } = this.#parts
    const { amr, credential, authenticatedAt, through, vouchedBy, failures } = factor
    const who = { userId: user.id, through, tenantId: through?.tenant_id }
    const device = await devices.recognize(user.id, visitor.deviceCookie, through?.connection)
    const account = await readAccount(db, login.request, who)
    const risk = assessRisk(config.risk, {
      now: clock.now(),
      country: visitor.context.country,
      history: account?.history,
      attempt: { knownDevice: device !== undefined, failures: failures?.count ?? 0 },
    })
    login.progress = {
      ...who,
      stamp: user.stamp,
      amr,
      vouchedBy,
      credentials: [credential],
      authenticatedAt,
      deviceId: device?.id,
      risk,
      failuresAt: failures?.count ? failures.limit : undefined,
    }
    return account
  }

  async answerConsent({ login }: LoginVisit, step: StepNamed<'consent'>, approved: boolean): Promise<void> {
    const { db, users, consents, audit } = this.#parts
    const { user, client, audience, scopes, aside_in, progress } = step
    if (approved) {
      await db.transaction(async () => {
        await holdUnchanged(users, step)
        await consents.grant({ user_id: user.id, client_id: client.id, audience, scopes, aside_in })
      })
      progress.consented = true
      return
    }
    progress.consented = false
    audit.note({ type: 'consent.refused', sub: user.id, client_id: client.id })
    Object.assign(login, { finished: true, denial: 'the user did not approve the request' })
  }

  async #mailCode(visit: LoginVisit, step: StepNamed<'email_code'>): Promise<void> {
    try {
      await this.#parts.loginCodes.send(visit, step)
    } catch (error) {
      // Back to the first page, rather than one that asks for a code which never went out.
      visit.login.progress = undefined
      await this.#parts.loginStore.save(visit.login)
      throw error
    }
  }

  #deny({ login, visitor: { context } }: LoginVisit, user: User, reason: Reason, risk: Risk): Refusal {
    const details = {
      reason,
      context,
      risk: risk.score,
      risk_reasons: risk.reasons,
      high_risk: risk.verdict !== 'allow',
    }
    this.#parts.audit.note({
      type: 'login.denied',
      sub: user.id,
      client_id: login.request.app?.clientId,
      details,
    })
    return new UserRefusal('forbidden', say('denied.login', { reason: reasonInWords(reason) }))
  }
}
