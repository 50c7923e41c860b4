import { createHash } from 'node:crypto'
import { calculateJwkThumbprint, EmbeddedJWK, type JWTPayload, jwtVerify } from 'jose'
import type { Claims, IncomingRequest } from '../auth.ts'
import { GuardError, unauthenticated } from '../errors.ts'
import type { GuardOptions } from '../options.ts'
import { MemoryLimiter, takePoint } from '../rate-limits.ts'
import { isText, ownValue } from '../shapes.ts'
import { type PresentedToken, readHeader } from './find-token.ts'

export type BindingCheck = (
  request: IncomingRequest,
  presented: PresentedToken,
  claims: Claims,
) => Promise<void>

const proofAlgorithms = ['ES256', 'ES384', 'ES512', 'RS256', 'PS256', 'EdDSA', 'Ed25519']
const proofWindowSeconds = 60
const maxProofLength = 8192

/** Checks that a token bound to a key comes with a fresh proof of that key (RFC 9449, 4.3 and 7). */
export function createBindingCheck(
  options: GuardOptions['dpop'],
  now: () => number,
  onError: (error: Error) => void,
): BindingCheck {
  const seenProofs = options?.replayLimiter ?? new MemoryLimiter(1, (2 * proofWindowSeconds + 1) * 1000, now)

  return async (request, { token, scheme }, claims) => {
    if (claims.cnf === undefined) {
      if (scheme === 'Bearer' && !options?.required) return
      throw unauthenticated('The access token is not bound to a DPoP key.')
    }
    if (scheme !== 'DPoP')
      throw unauthenticated('The access token is bound to a key: send it with the DPoP scheme and a proof.')

    const { proof, thumbprint } = await verifyProof(readHeader(request, 'dpop'), now())
    if (thumbprint !== ownValue(claims.cnf, 'jkt')) throw invalidProof("it is not signed by the token's key")
    if (proof.ath !== sha256(token)) throw invalidProof('"ath" is not the hash of this token')
    if (!isText(proof.htm) || proof.htm !== request.method)
      throw invalidProof(`"htm" is not the request's method`)
    const url = requestUrl(request, options?.origin)
    if (url === undefined || withoutQuery(proof.htu) !== url)
      throw invalidProof(`"htu" is not ${url ?? "the request's URL"}`)
    if (proof.iat === undefined || Math.abs(now() / 1000 - proof.iat) > proofWindowSeconds) {
      throw invalidProof(`"iat" is not within ${proofWindowSeconds} s of now`)
    }
    if (!isText(proof.jti)) throw invalidProof('it has no "jti"')
    const wait = await takePoint(seenProofs, `dpop:${sha256(`${thumbprint}.${proof.jti}`)}`, onError)
    if (wait !== undefined) throw invalidProof('it has been used before')
  }
}

async function verifyProof(
  header: string | undefined,
  nowMs: number,
): Promise<{ proof: JWTPayload; thumbprint: string }> {
  if (!header) throw invalidProof('the request has no DPoP header')
  if (header.length > maxProofLength) throw invalidProof('it is longer than 8 KB')
  try {
    const { payload, protectedHeader } = await jwtVerify(header, EmbeddedJWK, {
      typ: 'dpop+jwt',
      algorithms: proofAlgorithms,
      currentDate: new Date(nowMs),
    })
    return { proof: payload, thumbprint: await calculateJwkThumbprint(protectedHeader.jwk ?? {}) }
  } catch {
    throw invalidProof('it is not one dpop+jwt signed by the public key in its header')
  }
}

function requestUrl(request: IncomingRequest, origin: string | undefined): string | undefined {
  // Express cuts the path that a router is mounted on out of `url`.
  const { originalUrl, socket } = request as { originalUrl?: string; socket?: { encrypted?: boolean } }
  const target = originalUrl ?? request.url ?? ''
  const host = readHeader(request, 'host') ?? readHeader(request, ':authority')
  const base = origin ?? `${socket?.encrypted ? 'https' : 'http'}://${host}`
  if (!URL.canParse(base)) return undefined
  const seen = withoutQuery(target.startsWith('/') ? new URL(base).origin + target : target)
  return seen && origin ? new URL(origin).origin + new URL(seen).pathname : seen
}

function withoutQuery(url: unknown): string | undefined {
  if (!isText(url) || !/^https?:/i.test(url) || !URL.canParse(url)) return undefined
  const { origin, pathname } = new URL(url)
  return origin + pathname
}

function sha256(text: string): string {
  return createHash('sha256').update(text).digest('base64url')
}

function invalidProof(reason: string): GuardError {
  return new GuardError('UNAUTHENTICATED', `The DPoP proof is not valid: ${reason}.`, {
    error: 'invalid_dpop_proof',
  })
}
