import { calculateJwkThumbprint, EmbeddedJWK, type JWTPayload, jwtVerify } from 'jose'
import { digestOf } from '../digest.ts'
import { isText } from '../shapes.ts'

export const proofAlgorithms: string[] = ['ES256', 'ES384', 'ES512', 'RS256', 'PS256', 'EdDSA', 'Ed25519']
export const proofWindowSeconds = 60
const maxProofLength = 8192

export interface ProofOccasion {
  method: string | undefined
  /** Without query or fragment. */
  url: string | undefined
  nowMs: number
  /** The access token that the proof must go with, and the key that it is bound to. */
  bound?: { token: string; thumbprint: unknown } | undefined
  /** Records the proof's id. False if it was known already. */
  spend(id: string): Promise<boolean>
  invalid(reason: string): Error
}

/** The checks of RFC 9449, 4.3, which the server makes too. Returns the thumbprint of the proof's key. */
export async function checkProof(header: string | undefined, occasion: ProofOccasion): Promise<string> {
  const { method, url, nowMs, bound, invalid } = occasion
  const { proof, thumbprint } = await verifySignature(header, occasion)
  if (bound && thumbprint !== bound.thumbprint) throw invalid("it is not signed by the token's key")
  if (bound && proof.ath !== digestOf(bound.token)) throw invalid('"ath" is not the hash of this token')
  if (!isText(proof.htm) || proof.htm !== method) throw invalid(`"htm" is not the request's method`)
  if (url === undefined || withoutQuery(proof.htu) !== url)
    throw invalid(`"htu" is not ${url ?? "the request's URL"}`)
  if (proof.iat === undefined || Math.abs(nowMs / 1000 - proof.iat) > proofWindowSeconds) {
    throw invalid(`"iat" is not within ${proofWindowSeconds} s of now`)
  }
  if (!isText(proof.jti)) throw invalid('it has no "jti"')
  if (!(await occasion.spend(`dpop:${digestOf(`${thumbprint}.${proof.jti}`)}`)))
    throw invalid('it has been used before')
  return thumbprint
}

async function verifySignature(
  header: string | undefined,
  { nowMs, invalid }: ProofOccasion,
): Promise<{ proof: JWTPayload; thumbprint: string }> {
  if (!header) throw invalid('the request has no DPoP header')
  if (header.length > maxProofLength) throw invalid('it is longer than 8 KB')
  try {
    const { payload, protectedHeader } = await jwtVerify(header, EmbeddedJWK, {
      typ: 'dpop+jwt',
      algorithms: proofAlgorithms,
      currentDate: new Date(nowMs),
    })
    return { proof: payload, thumbprint: await calculateJwkThumbprint(protectedHeader.jwk ?? {}) }
  } catch {
    throw invalid('it is not one dpop+jwt signed by the public key in its header')
  }
}

export function withoutQuery(url: unknown): string | undefined {
  if (!isText(url) || !/^https?:/i.test(url) || !URL.canParse(url)) return undefined
  const { origin, pathname } = new URL(url)
  return origin + pathname
}
