import { createPublicKey, type JsonWebKey, type KeyObject, verify } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Algorithm } from '../config/policy-settings.ts'
import { type Copies, FRESH_FOR } from '../db/copies.ts'
import type { Database } from '../db/database.ts'
import type { Clock } from '../runtime/clock.ts'
import { Refusal } from '../runtime/refusal.ts'
import { findKey, hasPrivateHalf, isPublished, KeyStore, type SigningKey } from './key-store.ts'
import { type Vaults, vaultNamed } from './vaults/open-vaults.ts'
import { VerifiedTokens } from './verified-tokens.ts'

interface Parts {
  db: Database
  copies: Copies
  clock: Clock
  vaults: Vaults
}

interface KnownKey extends SigningKey {
  publicKey: KeyObject
  /** The encoded header for each `typ` that has been needed. */
  headers: Map<string, string>
}

const ES256_SIGNATURE_BYTES = 64

function encode(part: object): string {
  return Buffer.from(JSON.stringify(part)).toString('base64url')
}

function headerOf({ algorithm, kid, headers }: KnownKey, typ: string): string {
  const header = headers.get(typ) ?? encode({ alg: algorithm, kid, typ })
  headers.set(typ, header)
  return header
}

function isSignedBy({ algorithm, publicKey }: KnownKey, input: string, encoded: string): boolean {
  const signature = Buffer.from(encoded, 'base64url')
  // Buffer skips what is not base64, so a token would have many spellings.
  if (signature.toString('base64url') !== encoded) return false
  if (algorithm === 'RS256') return verify('sha256', Buffer.from(input), publicKey, signature)
  const key = { key: publicKey, dsaEncoding: 'ieee-p1363' } as const
  return signature.length === ES256_SIGNATURE_BYTES && verify('sha256', Buffer.from(input), key, signature)
}

/** This instance's copy of the keys. Every JWT is signed here. */
export class KeyRing {
  readonly #parts: Parts
  readonly #store: KeyStore
  readonly #verified: VerifiedTokens = new VerifiedTokens()
  #keys: KnownKey[] = []

  constructor(parts: Parts) {
    this.#parts = parts
    this.#store = new KeyStore(parts.db)
    parts.copies.follow('keys', async () => {
      const keys = await this.#store.all()
      this.#keys = keys.map((key) => ({
        ...key,
        publicKey: createPublicKey({ key: key.public_jwk, format: 'jwk' }),
        headers: new Map(),
      }))
    })
  }

  get keys(): readonly KnownKey[] {
    return this.#keys
  }

  /** Active keys come first, for verifiers that look no further. */
  jwks(): { keys: JsonWebKey[] } {
    const now = this.#parts.clock.now()
    const keys = this.#keys
      .filter((key) => isPublished(key, now))
      .sort((a, b) => Number(b.state === 'active') - Number(a.state === 'active'))
      .map(({ public_jwk, kid, algorithm }) => ({ ...public_jwk, kid, alg: algorithm, use: 'sig' }))
    return { keys }
  }

  /** A stale copy may lack a key that another instance signs with. Without the database it is still the best answer. */
  async catchUp(): Promise<void> {
    const { copies } = this.#parts
    if (!copies.fresh)
      await Promise.race([copies.sync().catch(() => {}), sleep(FRESH_FOR, undefined, { ref: false })])
  }

  pem(): string {
    return createPublicKey({ key: this.#active('RS256').public_jwk, format: 'jwk' })
      .export({ type: 'spki', format: 'pem' })
      .toString()
  }

  /** Only such a key vouches for an access token: whoever stole an older one could choose any expiry. */
  publishes(kid: string): boolean {
    return this.#keys.some((key) => key.kid === kid && isPublished(key, this.#parts.clock.now()))
  }

  /**
   * What `sign` was given, if the key is not revoked. It may be long retired, as that of an ID token at
   * logout can be. The header must be the very text that `sign` writes, so nothing unsigned is parsed.
   */
  verify(typ: string, token: string): { payload: Record<string, unknown>; kid: string } | undefined {
    const [header, payload = '', signature = '', ...more] = token.split('.', 4)
    const key = this.#keys.find((one) => one.state !== 'revoked' && headerOf(one, typ) === header)
    if (!key || more.length > 0) return undefined
    // The header names the key, so a signature that held once holds for good.
    if (!this.#verified.check(token, () => isSignedBy(key, `${header}.${payload}`, signature)))
      return undefined
    return { payload: JSON.parse(Buffer.from(payload, 'base64url').toString()), kid: key.kid }
  }

  /** `outlasting` is the expiry of a token that starts in the future. Its key stays published until then. */
  async sign(algorithm: Algorithm, typ: string, payload: object, outlasting?: Date): Promise<string> {
    const { copies, vaults, db } = this.#parts
    await copies.requireFresh()
    const key = this.#active(algorithm)
    const { kid } = key
    if (!hasPrivateHalf(key)) throw new Error(`the active key ${kid} has no private key`)
    if (outlasting && outlasting.getTime() > (key.signed_until?.getTime() ?? 0)) {
      await db.transaction(async () => {
        await copies.announce('keys')
        await this.#store.extendSignedUntil(kid, outlasting)
      })
    }
    const input = `${headerOf(key, typ)}.${encode(payload)}`
    const signature = await vaultNamed(vaults, key.vault).sign(key, Buffer.from(input))
    return `${input}.${signature.toString('base64url')}`
  }

  #active(algorithm: Algorithm): KnownKey {
    const key = findKey(this.#keys, algorithm, 'active')
    if (!key) throw new Refusal('unavailable', `There is no active ${algorithm} key yet. Try again shortly.`)
    return key
  }
}
