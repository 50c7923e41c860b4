import type { JsonWebKey } from 'node:crypto'
import { sql } from 'kysely'
import type { Algorithm } from '../config/policy-settings.ts'
import type { Database } from '../db/database.ts'
import { MINUTE } from '../runtime/clock.ts'

export type KeyState = 'next' | 'active' | 'retired' | 'revoked'

export interface SigningKey {
  kid: string
  algorithm: Algorithm
  state: KeyState
  vault: string
  /** Null once the private half is destroyed. */
  handle: string | null
  public_jwk: JsonWebKey
  /** In milliseconds: the longest token lifetime that any instance has had while this key was in use. */
  longest_lifetime: number
  /** Moved on by each instance that has an API with this algorithm. */
  needed_until: Date
  created_at: Date
  activated_at: Date | null
  /** When it was retired or revoked. */
  ended_at: Date | null
  /** No token that it signed is good after this. */
  signed_until: Date | null
  expires_at: Date | null
}

interface Tables {
  signing_keys: SigningKey
}

/** For an instance that signs a moment after the rotation, and a verifier whose clock is behind. */
const RETIREMENT_MARGIN = MINUTE

/** When a retired key leaves the JWKS. One that never signed leaves at once. */
export function publishedUntil({ state, signed_until, ended_at }: SigningKey): Date | null {
  if (state !== 'retired') return null
  return signed_until ? new Date(signed_until.getTime() + RETIREMENT_MARGIN) : ended_at
}

export function isPublished(key: SigningKey, now: number): boolean {
  if (key.state === 'retired') return now < (publishedUntil(key)?.getTime() ?? 0)
  return key.state !== 'revoked'
}

export function hasPrivateHalf(key: SigningKey): key is SigningKey & { handle: string } {
  return key.handle !== null
}

export function findKey<Key extends SigningKey>(
  keys: readonly Key[],
  algorithm: Algorithm,
  state: KeyState,
): Key | undefined {
  return keys.find((key) => key.algorithm === algorithm && key.state === state)
}

export class KeyStore {
  readonly #db: Database

  constructor(db: Database) {
    this.#db = db
  }

  /** Newest first. */
  all(): Promise<SigningKey[]> {
    return this.#db
      .tables<Tables>()
      .selectFrom('signing_keys')
      .selectAll()
      .orderBy('created_at', 'desc')
      .orderBy('state', 'desc')
      .execute()
  }

  async insert(key: SigningKey): Promise<void> {
    await this.#db.tables<Tables>().insertInto('signing_keys').values(key).execute()
  }

  async update(kid: string, changes: Partial<SigningKey>): Promise<void> {
    await this.#db.tables<Tables>().updateTable('signing_keys').set(changes).where('kid', '=', kid).execute()
  }

  async claim(algorithms: readonly Algorithm[], lifetime: number, needed_until: Date): Promise<void> {
    await this.#db
      .tables<Tables>()
      .updateTable('signing_keys')
      .set({ longest_lifetime: sql`greatest(longest_lifetime, ${lifetime})`, needed_until })
      .where('algorithm', 'in', algorithms)
      .where('state', 'in', ['next', 'active'])
      .execute()
  }

  async extendSignedUntil(kid: string, until: Date): Promise<void> {
    await this.#db
      .tables<Tables>()
      .updateTable('signing_keys')
      .set({ signed_until: sql`greatest(signed_until, ${until})` })
      .where('kid', '=', kid)
      .execute()
  }
}
