import type { Database } from '../db/database.ts'
import { type Clock, dateOf, HOUR } from '../runtime/clock.ts'
import type { Hasher } from '../secrets/hasher.ts'
import type { Sealer } from '../secrets/sealer.ts'
import type { Through } from '../tenants/connection-store.ts'
import type { Credential, Proof } from '../trust/credentials.ts'
import { UNKNOWN, union } from '../trust/credentials.ts'
import type { Risk } from '../trust/risk.ts'
import type { Limit } from '../trust/throttle.ts'
import type { IdentityKey } from '../users/identities.ts'
import type { User } from '../users/user-store.ts'
import type { Attempt } from './upstream/provider.ts'

interface Tables {
  logins: { id_hash: string; cookie_hash: string; sealed_state: string; expires_at: Date }
}

interface Parts {
  db: Database
  clock: Clock
  hasher: Hasher
  sealer: Sealer
}

/** Why the person is logging in. */
export interface LoginRequest {
  /** An address on this server, which decides again from the session that it finds. */
  returnTo: string
  mfa: boolean
  /** It matters when the person last authenticated. */
  fresh?: boolean
  /** How many seconds ago that may be. */
  maxAge?: number | undefined
  app?:
    | {
        clientId: string
        audience: string
        scopes: string[]
        forceConsent: boolean
        redirectUri?: string | undefined
      }
    | undefined
  /** Set where a membership is asked for, as in `Demand`. Only then is a tenant's connection a way in. */
  tenant?: { id?: string | undefined; ask?: boolean } | undefined
  /** The token of an invitation that is yet to be accepted. */
  invitation?: string | undefined
  uiLocales?: string | undefined
  hints?: { email?: string | undefined; screen?: string | undefined; connection?: string | undefined }
}

/** What the person has proved so far. It is replaced whole when someone else is identified. */
export interface Progress {
  userId: string
  /** The user's stamp at the time of the first proof. */
  stamp: number
  amr: string[]
  /** Not stored by 0.1.0. */
  credentials?: Credential[]
  /** When the first factor was proved, if that was before this login, at a provider. */
  authenticatedAt?: number | undefined
  through?: Through | undefined
  /** The connection with `trust_mfa` at which the second factor was passed. */
  vouchedBy?: string | undefined
  /** The tenant that they have chosen, or have come through. */
  tenantId?: string | undefined
  /** The known device that the risk was scored with. */
  deviceId?: string | undefined
  risk: Risk
  /** Where the wrong passwords before this login are counted. They stand until it is completed. */
  failuresAt?: Limit | undefined
  /** The session that this login builds on, or has made. It is void without that session's cookie. */
  sessionId?: string | undefined
  /** The session holds everything in `amr`. */
  established?: boolean
  trustDevice?: boolean
  codesMailed?: number
  /** The address whose emailed code was given. */
  confirmedEmail?: string
  offeredTotpSecret?: string | undefined
  unseenRecoveryCodes?: string[] | undefined
  consented?: boolean
}

/** False once a credential has ended, or the user was revoked. */
export function stillHolds({ stamp, confirmedEmail }: Progress, user: User | undefined): boolean {
  return user?.stamp === stamp && (confirmedEmail ?? user.email) === user.email
}

export function addProof(progress: Progress, { credential, amr }: Proof): void {
  progress.amr = union(progress.amr, amr)
  progress.credentials = union(progress.credentials ?? [UNKNOWN], [credential])
}

/** What a provider has proved of someone, whoever they are here. */
export interface UpstreamFactor extends Pick<Progress, 'amr' | 'authenticatedAt' | 'vouchedBy'> {}

/** What a tenant's connection has said of someone. */
export interface CompanyAnswer {
  factor: UpstreamFactor
  groups: string[]
}

export interface UnlinkedIdentity extends IdentityKey {
  label: string | undefined
  verifiedEmail: string | undefined
  /** It was linked before a new password. */
  suspended?: boolean
  /** Set for a tenant's connection. `vouched` says that it may make a member of this address. */
  company?: CompanyAnswer & { vouched: boolean; provider: string }
}

/** One login under way, in one tab. */
export interface Login {
  id: string
  request: LoginRequest
  /** The request's hints choose the first page only, so that the person can go back from it. */
  hintsFollowed?: boolean
  progress?: Progress | undefined
  /** The trip to another provider that is under way. An authentication there before `notBefore` will not do. */
  upstream?: (Attempt & { connection: string; notBefore?: number | undefined }) | undefined
  /** Proved at another provider, and waiting for an account's owner to log in and accept it. */
  unlinked?: UnlinkedIdentity | undefined
  /** Why the app will get `access_denied`. */
  denial?: string | undefined
  finished?: boolean
}

export const LOGIN_LIFETIME: number = HOUR

/** Version 0.1.0 would make an unconfined session, or a link, of what a tenant's connection has proved. */
function toState(login: Login): string {
  const { progress, unlinked, ...rest } = login
  const confined = progress?.through || unlinked?.company
  return JSON.stringify(confined ? { ...rest, confined: { progress, unlinked } } : login)
}

function fromState(state: string): Login {
  const { confined, ...login } = JSON.parse(state)
  return login.progress || login.unlinked ? login : { ...login, ...confined }
}

export class LoginStore {
  readonly #parts: Parts
  readonly #asStored: WeakMap<Login, string> = new WeakMap()

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async insert(login: Login, cookie: string): Promise<void> {
    const { db, hasher, clock } = this.#parts
    const row = {
      ...this.#toRow(login),
      cookie_hash: hasher.hash('login', cookie),
      expires_at: dateOf(clock, LOGIN_LIFETIME),
    }
    await db.write(db.tables<Tables>().insertInto('logins').values(row))
  }

  /** With `cookie`, only for the browser that began it. */
  async find(id: string, browser?: { cookie: string }): Promise<Login | undefined> {
    const { db, hasher, sealer, clock } = this.#parts
    const row = await db
      .prepared<Tables>()
      .selectFrom('logins')
      .selectAll()
      .where('id_hash', '=', hasher.hash('login id', id))
      .where('expires_at', '>', dateOf(clock))
      .executeTakeFirst()
    if (!row || (browser && !hasher.matches('login', browser.cookie, row.cookie_hash))) return undefined
    const state = sealer.open('login', row.id_hash, row.sealed_state)
    const login = fromState(state)
    this.#asStored.set(login, state)
    return login
  }

  /** Only if it changed: the loser of a double click must not write over what the winner proved. */
  async save(login: Login): Promise<void> {
    const state = toState(login)
    if (this.#asStored.get(login) === state) return
    const { id_hash, sealed_state } = this.#toRow(login)
    await this.#parts.db
      .prepared<Tables>()
      .updateTable('logins')
      .set({ sealed_state })
      .where('id_hash', '=', id_hash)
      .execute()
    this.#asStored.set(login, state)
  }

  #toRow(login: Login): { id_hash: string; sealed_state: string } {
    const id_hash = this.#parts.hasher.hash('login id', login.id)
    return { id_hash, sealed_state: this.#parts.sealer.seal('login', id_hash, toState(login)) }
  }
}
