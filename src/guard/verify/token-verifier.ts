import type { webcrypto } from 'node:crypto'
import { decodeProtectedHeader, errors, type JWTPayload, jwtVerify } from 'jose'
import type { Claims } from '../auth.ts'
import { digestOf } from '../digest.ts'
import { GuardError, unauthenticated } from '../errors.ts'
import { standingOf } from '../rules/decide-once.ts'
import { isText } from '../shapes.ts'
import { describeIssuerMismatch } from './issuer-mismatch.ts'
import { KeptClaims, type ReadClaims } from './kept-claims.ts'
import type { KeyStore, Signer } from './key-store.ts'
import { KnownHeaders } from './known-headers.ts'
import { KnownTokens } from './known-tokens.ts'

export interface VerifiedToken {
  token: string
  /** SHA-256 of the token. */
  digest: string
  claims: Claims
  /** The claims as the issuer wrote them. */
  json: string
  standing: string
  kid: string | undefined
}

interface VerifierOptions {
  issuer: string
  audiences: readonly string[]
  keys: KeyStore
  now: () => number
}

const maxTokenLength = 16_384
const clockToleranceSeconds = 30

/** Checks an RFC 9068 access token. Its signature is checked once, and the rest each time. */
export class TokenVerifier {
  readonly #options: VerifierOptions
  readonly #known = new KnownTokens()
  readonly #kept = new KeptClaims()
  readonly #headers = new KnownHeaders()

  constructor(options: VerifierOptions) {
    this.#options = options
  }

  verify(token: string): VerifiedToken | Promise<VerifiedToken> {
    if (token.length > maxTokenLength) throw unauthenticated('The access token is longer than 16 KB.')
    const digest = digestOf(token)
    return (
      this.#recall(token, digest) ??
      this.#verifyUsual(token, digest) ??
      this.#verifyAfresh(token, digest).catch(refuse)
    )
  }

  #recall(token: string, digest: string): VerifiedToken | undefined {
    const known = this.#known.get(digest)
    if (!known || !this.#options.keys.publishes(known.signer)) return undefined
    const { claims, json } = this.#kept.get(digest) ?? this.#readAgain(token, digest)
    return this.#inTime({ token, digest, claims, json, standing: known.standing, kid: known.signer.kid })
  }

  #readAgain(token: string, digest: string): ReadClaims {
    const json = payloadOf(token)
    const read = { claims: freezeDeeply(JSON.parse(json)) as Claims, json }
    this.#kept.offer(digest, read, this.#options.now())
    return read
  }

  // Takes only what jose would. All else is left to jose, which also says what is wrong.
  #verifyUsual(token: string, digest: string): VerifiedToken | undefined {
    const { issuer, audiences, keys, now } = this.#options
    const signer = this.#headers.signerOf(token)
    if (!signer || !keys.publishes(signer)) return undefined
    const json = payloadOf(token)
    const payload = parseOrNull(json)
    const { iss, aud, exp, iat, nbf = iat } = payload ?? {}
    const isForUs = iss === issuer && audienceIn(aud, audiences) !== undefined
    if (!payload || !isForUs || ![exp, iat, nbf].every(Number.isSafeInteger)) return undefined
    return refusalByTime(payload as Claims, now())
      ? undefined
      : this.#accept({ token, digest, json }, payload, signer)
  }

  async #verifyAfresh(token: string, digest: string): Promise<VerifiedToken> {
    const { issuer, audiences, now } = this.#options
    const { kid } = decodeProtectedHeader(token)
    const json = payloadOf(token)
    // Before the keys: with a mistyped issuer they cannot be found, and this says why.
    const { iss } = JSON.parse(json)
    if (iss !== issuer)
      throw unauthenticated(`The access token is from ${describeIssuerMismatch(iss, issuer)}.`)
    const keys = await this.#options.keys.including(kid)
    const { payload, key } = await jwtVerify(token, keys.getKey, {
      algorithms: ['RS256', 'ES256'],
      typ: 'at+jwt',
      issuer,
      audience: [...audiences],
      requiredClaims: ['exp', 'iat'],
      clockTolerance: clockToleranceSeconds,
      currentDate: new Date(now()),
    })
    const signer = keys.signers.get(kid)
    if (signer === undefined) throw new errors.JWKSNoMatchingKey()
    this.#headers.add(token, signer, key as webcrypto.CryptoKey)
    return this.#accept({ token, digest, json }, payload, signer)
  }

  #accept(
    { token, digest, json }: Pick<VerifiedToken, 'token' | 'digest' | 'json'>,
    payload: JWTPayload,
    signer: Signer,
  ): VerifiedToken {
    const claims = toClaims(payload)
    const standing = standingOf(claims)
    this.#known.add(digest, { signer, standing })
    return this.#inTime({ token, digest, claims, json, standing, kid: signer.kid })
  }

  #inTime(verified: VerifiedToken): VerifiedToken {
    const refusal = refusalByTime(verified.claims, this.#options.now())
    if (refusal) throw refusal
    return verified
  }
}

/** The first of `audiences` that the claim `aud` names. */
export function audienceIn(aud: unknown, audiences: readonly string[]): string | undefined {
  return audiences.find((name) => (Array.isArray(aud) ? aud.includes(name) : aud === name))
}

function parseOrNull(json: string): JWTPayload | null {
  try {
    return JSON.parse(json)
  } catch {
    return null
  }
}

function payloadOf(token: string): string {
  const start = token.indexOf('.') + 1
  return Buffer.from(token.slice(start, token.indexOf('.', start)), 'base64url').toString()
}

/** `exp` has no tolerance, so a token never outlives the revocation that covers it. */
export function refusalByTime({ exp, iat, nbf = iat }: Claims, nowMs: number): GuardError | undefined {
  if (nowMs >= exp * 1000) return unauthenticated('The access token has expired.')
  if (Math.max(iat, nbf) > nowMs / 1000 + clockToleranceSeconds)
    return unauthenticated('The access token is not valid yet.')
  return undefined
}

export function toClaims(payload: JWTPayload): Claims {
  // Without these a token could be neither revoked nor limited.
  const missing = ['sub', 'client_id', 'jti'].find((claim) => !isText(payload[claim]))
  if (missing) throw unauthenticated(`The access token has no "${missing}" claim.`)
  return freezeDeeply(payload) as Claims
}

// The rules are judged by these claims, so no resolver may change them.
function freezeDeeply(object: object): unknown {
  // With `for … in`, V8 compiles this anew every few dozen tokens.
  for (const value of Object.values(object))
    if (typeof value === 'object' && value !== null) freezeDeeply(value)
  return Object.freeze(object)
}

function refuse(failure: unknown): never {
  if (failure instanceof GuardError) throw failure
  if (failure instanceof errors.JWTExpired) throw unauthenticated('The access token has expired.')
  if (failure instanceof errors.JWTClaimValidationFailed && failure.claim === 'aud') {
    throw unauthenticated('The access token is for a different audience.')
  }
  const reason = failure instanceof errors.JOSEError ? failure.message.slice(0, 200) : 'it is malformed'
  throw unauthenticated(`The access token is not valid: ${reason}.`)
}
