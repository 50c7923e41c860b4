import type { Changer } from '../accounts/credentials.ts'
import type { Invitations } from '../accounts/tenants/invitations.ts'
import type { Client, ClientRegistry } from '../clients/client-registry.ts'
import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import type { PlaceRules } from '../policy/places.ts'
import type { Policy } from '../policy/policy.ts'
import { grantScopes, isInVain } from '../policy/scopes.ts'
import { type Clock, MINUTE } from '../runtime/clock.ts'
import type { Consents } from '../sessions/consents.ts'
import type { Reason } from '../sessions/reasons.ts'
import type { Session } from '../sessions/session-store.ts'
import { basisOf } from '../sessions/session-store.ts'
import { asideIn } from '../sessions/standing.ts'
import type { Waiver } from '../sessions/sufficiency.ts'
import { shortfallOf, tenantShortfall } from '../sessions/sufficiency.ts'
import { choicesOf } from '../sessions/tenant-choice.ts'
import type { StoredInvitation } from '../tenants/invitation-store.ts'
import type { Belonging, MembershipStore } from '../tenants/membership-store.ts'
import { isMultiFactor } from '../tokens/claims.ts'
import type { TokenContext } from '../trust/context.ts'
import { type Devices, isTrusted } from '../trust/devices.ts'
import type { FactorKind } from '../users/factors/factors.ts'
import type { User, UserStore } from '../users/user-store.ts'
import { type Account, readAccount, tenantIdOf } from './account.ts'
import { type Login, type Progress, stillHolds, type UnlinkedIdentity } from './store.ts'

export interface StepParts {
  config: Config
  db: Database
  clock: Clock
  policy: Policy
  places: PlaceRules
  users: UserStore
  clients: ClientRegistry
  devices: Devices
  consents: Consents
  memberships: MembershipStore
  invitations: Invitations
}

/** The browser behind a request. */
export interface Visitor {
  context: TokenContext
  userAgent: string | undefined
  deviceCookie: string | undefined
  /** Their own login first, if they have one, and then any through tenants' connections. */
  sessions: Session[]
}

/** The session of a login through that connection, or else of their own. */
export function sessionFor(
  { sessions }: Visitor,
  { through }: Pick<Progress, 'through'> = {},
): Session | undefined {
  return sessions.find(({ connection }) => connection === (through?.connection ?? null))
}

/** One request's view of a login. The methods of `Logins` change `login`, and `advance` stores it. */
export interface LoginVisit {
  login: Login
  visitor: Visitor
  /** Set by a form that has read the account as its last act, which spares `advance` the same query. */
  justRead?: Account | undefined
}

export interface Identified {
  user: User
  progress: Progress
}

export type Step =
  | { name: 'identify' }
  | { name: 'finish' }
  | ({ name: 'second_factor'; kinds: FactorKind[] } & Identified)
  | ({ name: 'email_code' } & Identified)
  | ({ name: 'enrol' } & Identified)
  | ({ name: 'refused'; reason: Reason } & Identified)
  | ({ name: 'establish'; waiver: Waiver | undefined; account: Account } & Identified)
  | ({ name: 'recovery_codes'; codes: string[] } & Identified)
  | ({ name: 'link'; identity: UnlinkedIdentity } & Identified)
  | ({ name: 'invitation'; invitation: StoredInvitation } & Identified)
  | ({ name: 'tenant'; choices: Belonging[] } & Identified)
  | ({
      name: 'consent'
      client: Client
      audience: string
      scopes: string[]
      aside_in: string | undefined
      /** The name of the tenant that it is for, where it might be for another. */
      company: string | undefined
    } & Identified)

export type StepNamed<Name extends Step['name']> = Extract<Step, { name: Name }>

/** Holds the user's row until the commit, so that nothing which an intruder began lands after a reset. */
export async function holdUnchanged(users: UserStore, { user, progress }: Identified): Promise<void> {
  if (!stillHolds(progress, await users.lock(user.id))) {
    throw new UserRefusal('conflict', say('login.account_changed'))
  }
}

/** Whoever changes the account during this login, which has not always a session yet. */
export function changerOf({ visitor }: LoginVisit, { user, progress }: Identified): Changer {
  const session = sessionFor(visitor, progress)
  const own = session?.user_id === user.id ? session : undefined
  return { by: user.id, own: { sessionId: own?.id, deviceIds: [own?.device_id, progress.deviceId] } }
}

/** Whose wrong guesses and mailed codes are counted together. A tenant's connection must not use up the user's own. */
export function guesserOf({ user, progress: { through } }: Identified): string {
  return through ? `${user.id} at ${through.tenant_id}` : user.id
}

/** A session older than this is not proof enough to enrol a first factor: it may be an unattended browser. */
const RECENT = 10 * MINUTE

/**
 * The one step that this login may take next. It is worked out afresh for each request, from what has been
 * proved and from the account as it is now, so no order of requests skips anything. `justRead` is the account, where
 * the caller has that already.
 */
export async function nextStep(
  parts: StepParts,
  login: Login,
  visitor: Visitor,
  justRead?: Account,
): Promise<Step> {
  if (login.finished) return { name: 'finish' }
  const { progress } = login
  const account = progress && (justRead ?? (await readAccount(parts.db, login.request, progress)))
  if (!progress || !account || !stillHolds(progress, account.user)) return { name: 'identify' }
  if (progress.sessionId !== undefined && progress.sessionId !== sessionFor(visitor, progress)?.id)
    return { name: 'identify' }

  const identified = { user: account.user, progress }
  if (!progress.established) return factorStep(parts, login, visitor, identified, account)
  if (progress.unseenRecoveryCodes)
    return { name: 'recovery_codes', codes: progress.unseenRecoveryCodes, ...identified }
  if (login.unlinked) return { name: 'link', identity: login.unlinked, ...identified }
  return (
    (await membershipStep(parts, login, visitor, identified, account)) ??
    (await consentStep(parts, login, identified, account)) ?? { name: 'finish' }
  )
}

/** They have several memberships, and nothing says yet which one this login is for. */
function isUndecided({ request }: Login, progress: Progress, { membership }: Account): boolean {
  return request.tenant !== undefined && tenantIdOf(request, progress) === undefined && membership.hasMore
}

async function membershipStep(
  { invitations, memberships }: StepParts,
  login: Login,
  visitor: Visitor,
  identified: Identified,
  account: Account,
): Promise<Step | undefined> {
  const invitation = await invitations.find(login.request.invitation)
  if (invitation) return { name: 'invitation', invitation, ...identified }
  if (!login.request.tenant?.ask || !isUndecided(login, identified.progress, account)) return undefined
  const choices = await choicesOf(memberships, visitor.sessions)
  // With one left, the review takes that, and asks for any consent in a login of its own.
  return choices.length > 1 ? { name: 'tenant', choices, ...identified } : { name: 'finish' }
}

async function factorStep(
  parts: StepParts,
  login: Login,
  visitor: Visitor,
  identified: Identified,
  account: Account,
): Promise<Step> {
  const { config, clock, devices } = parts
  const { request, unlinked } = login
  const { user, progress } = identified
  const { amr, through, vouchedBy } = progress
  const now = clock.now()
  const { kinds, membership } = account
  const device = await devices.recognize(user.id, visitor.deviceCookie, through?.connection)
  // The device was revoked since, so the risk is no longer as it was scored.
  if (progress.deviceId !== undefined && progress.deviceId !== device?.id) return { name: 'identify' }

  const hasFactor = kinds.length > 0
  const excuse = hasFactor ? (isTrusted(device, now) ? 'trusted_device' : undefined) : 'no_factor'
  const waiver: Waiver | undefined = hasFactor && isMultiFactor(progress.amr) ? undefined : excuse
  // Whatever has changed since a step-up began, it must add a proof.
  const steppingUp = progress.sessionId !== undefined
  // A link is a new way into the account, so a trusted device is not enough for it.
  const mfa = steppingUp || request.mfa || (unlinked !== undefined && hasFactor)
  // Their own login makes a session for any membership. The review then judges the one that is asked for.
  const member = isUndecided(login, progress, account) && !through ? { ...user, role: '' } : user
  const who = { user: member, membership, through, hasFactor, proved: { amr, waiver, vouchedBy } }
  const situation = { ...who, now, context: visitor.context, risk: progress.risk.verdict }
  const shortfall = shortfallOf(parts, situation, { account: !through, mfa, audience: request.app?.audience })
  if (!shortfall) return { name: 'establish', waiver, account, ...identified }

  const { lacks, reason } = shortfall
  if (lacks === 'permission' || lacks === 'login') return { name: 'refused', reason, ...identified }
  if (hasFactor) return { name: 'second_factor', kinds, ...identified }
  // Enrolment would let a password thief pass the challenge.
  if (lacks === 'risk_challenge')
    return config.mail ? { name: 'email_code', ...identified } : { name: 'refused', reason, ...identified }
  const session = sessionFor(visitor, progress)
  const stale = steppingUp && session && now - basisOf(session).at > RECENT
  return stale ? { name: 'identify' } : { name: 'enrol', ...identified }
}

async function consentStep(
  parts: StepParts,
  { request: { app } }: Login,
  identified: Identified,
  { membership }: Account,
): Promise<Step | undefined> {
  const { user, progress } = identified
  const { through } = progress
  const client = parts.clients.find(app?.clientId)
  const api = app && parts.policy.apis.get(app.audience)
  if (!app || !api || !client?.consent || progress.consented) return undefined
  // The review lets them no further with this login, so there is nothing to approve.
  if (tenantShortfall({ user, membership, through }) || isInVain(app.scopes, client, api, user.role))
    return undefined
  const scopes = grantScopes(app.scopes, client, api, user.role)
  const approval = { audience: api.audience, scopes, aside_in: asideIn({ membership, through }) }
  const approved =
    !app.forceConsent &&
    (await parts.consents.covers({ user_id: user.id, client_id: client.id, ...approval }))
  const company = through || membership.hasMore ? membership.tenant?.name : undefined
  return approved ? undefined : { name: 'consent', client, company, ...approval, ...identified }
}
