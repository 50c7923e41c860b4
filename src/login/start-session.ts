import { randomUUID } from 'node:crypto'
import type { AuditLog } from '../audit/audit-log.ts'
import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import type { Clock } from '../runtime/clock.ts'
import { dateOf } from '../runtime/clock.ts'
import { randomSecret } from '../secrets/random.ts'
import type { Revoker } from '../sessions/revoker.ts'
import type { Session, SessionStore } from '../sessions/session-store.ts'
import { basisOf } from '../sessions/session-store.ts'
import type { Waiver } from '../sessions/sufficiency.ts'
import type { Credential } from '../trust/credentials.ts'
import { NO_FACTOR, UNKNOWN, union } from '../trust/credentials.ts'
import type { Device, Devices } from '../trust/devices.ts'
import { deviceBasisOf, isTrusted } from '../trust/devices.ts'
import type { UserHistory } from '../trust/history.ts'
import type { Throttle } from '../trust/throttle.ts'
import type { UserStore } from '../users/user-store.ts'
import { type Holdings, readHoldings } from './account.ts'
import { type Identified, sessionFor, type Visitor } from './steps.ts'
import { type Progress, stillHolds } from './store.ts'

export interface SessionParts {
  config: Config
  db: Database
  clock: Clock
  audit: AuditLog
  users: UserStore
  devices: Devices
  history: UserHistory
  throttle: Throttle
  sessions: SessionStore
  revoker: Revoker
}

export interface StartedSession {
  session: Session
  /** All that the browser has now. */
  sessions: Session[]
  sessionCookie: string
  deviceCookie: string
}

type Completed = Identified & { waiver: Waiver | undefined }
type Facts = Pick<Session, 'amr' | 'authenticated_at' | 'context' | 'risk' | 'expires_at'>

/** A whole login replaces what the session had proved. */
function afterLogin({ config, clock }: SessionParts, progress: Progress, { context }: Visitor): Facts {
  return {
    amr: progress.amr,
    authenticated_at: new Date(Math.min(progress.authenticatedAt ?? clock.now(), clock.now())),
    context,
    risk: progress.risk.score,
    expires_at: dateOf(clock, config.sessions.lifetime),
  }
}

/** A step-up adds a proof, and changes nothing else. */
function afterStepUp(session: Session, progress: Progress): Facts {
  const { context, expires_at } = session
  return {
    amr: union(session.amr, progress.amr),
    authenticated_at: new Date(basisOf(session).at),
    context,
    risk: Math.max(session.risk, progress.risk.score),
    expires_at,
  }
}

/** What a login rests on besides its own proofs. Undefined if that has ended since the step was worked out. */
function basisOfWaiver(
  { clock }: SessionParts,
  { waiver, progress: { through } }: Completed,
  { kinds }: Holdings,
  device: Device | undefined,
): Credential[] | undefined {
  if (waiver === 'no_factor' && kinds.length > 0) return undefined
  if (waiver === 'no_factor') return through ? [NO_FACTOR, `no factor at ${through.tenant_id}`] : [NO_FACTOR]
  if (waiver === 'trusted_device')
    return device && isTrusted(device, clock.now()) ? deviceBasisOf(device).trusted_by : undefined
  return []
}

/** Turns a completed login into the browser's session. Undefined if what it rests on has ended meanwhile. */
export function startSession(
  parts: SessionParts,
  completed: Completed,
  visitor: Visitor,
  clientId: string | undefined,
): Promise<StartedSession | undefined> {
  const { db, clock, audit, users, devices, history, throttle, sessions, revoker } = parts
  const { user, progress, waiver } = completed
  const { context } = visitor
  const { connection = null, tenant_id = null } = progress.through ?? {}
  const sessionCookie = randomSecret()
  const steppingUp = progress.sessionId !== undefined

  return db.transaction(async () => {
    // Held to the commit, so a revocation either finds this session or has already changed what is read here.
    if (!stillHolds(progress, await users.lock(user.id))) return undefined
    const known = await devices.recognize(user.id, visitor.deviceCookie, connection)
    const shown = sessionFor(visitor, progress)
    const [earlier] = shown ? await sessions.list('id', shown.id) : []
    // The same person keeps their session, so the tokens of their other tabs live on.
    const kept =
      earlier?.user_id === user.id && (steppingUp || earlier.device_id === known?.id) ? earlier : undefined
    const holdings = await readHoldings(db, progress)
    const vouching = basisOfWaiver(parts, completed, holdings, known)
    if (!vouching || holdings.outdated || (steppingUp && !kept)) return undefined

    const credentials = union<Credential>(
      kept ? basisOf(kept).credentials : [],
      progress.credentials ?? [UNKNOWN],
      vouching,
    )
    const proved = kept && steppingUp ? afterStepUp(kept, progress) : afterLogin(parts, progress, visitor)
    const basis = {
      at: proved.authenticated_at.getTime(),
      credentials,
      waiver,
      vouchedBy: progress.vouchedBy,
    }
    const facts = { ...proved, basis, connection, tenant_id }
    const country = steppingUp ? undefined : context.country
    const arrival = { known, credentials, country, connection, trust: progress.trustDevice === true }
    const remember = (): ReturnType<Devices['remember']> =>
      devices.remember(user.id, visitor.deviceCookie, visitor.userAgent, arrival)
    // The device's row is locked before the session's, as when a device is revoked.
    const onKept = kept && (await remember())
    const renewed = kept && (await sessions.renew(kept.id, facts, sessionCookie))
    if (steppingUp && !renewed) throw new UserRefusal('conflict', say('login.logged_out'))
    const { device, deviceCookie, session } = await db.together(async () => {
      const { device, cookie } = onKept ?? (await remember())
      const fresh = { id: randomUUID(), user_id: user.id, device_id: device.id, created_at: dateOf(clock) }
      const session =
        renewed ?? (await sessions.insert({ ...fresh, ...facts, chosen_tenant_id: null }, sessionCookie))
      return { device, deviceCookie: cookie, session }
    })

    if (progress.failuresAt) await throttle.clear(progress.failuresAt)
    // Whoever runs a tenant's connection must not make a country look usual for the user's own logins.
    if (!connection) await history.seen(user.id, context.country)
    const details = {
      sid: session.id,
      device_id: device.id,
      amr: session.amr,
      ...progress.through,
      context,
      risk: session.risk,
      risk_reasons: progress.risk.reasons,
      high_risk: progress.risk.verdict !== 'allow',
    }
    await audit.record({ type: 'login.succeeded', sub: user.id, client_id: clientId, details })
    const others = visitor.sessions.filter((other) => other !== shown)
    const carried = others.filter(({ user_id }) => user_id === user.id)
    await sessions.carry(carried, sessionCookie)
    for (const { id } of [
      ...(earlier && !kept ? [earlier] : []),
      ...others.filter((other) => !carried.includes(other)),
    ])
      await revoker.session(id, { by: user.id, reason: 'replaced' })
    if (holdings.full && (!renewed || !known)) await revoker.overLimits(user.id, connection)
    return { session, sessions: [session, ...carried], sessionCookie, deviceCookie }
  })
}
