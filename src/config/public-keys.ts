import { createPublicKey, type JsonWebKey, type KeyObject } from 'node:crypto'
import { z } from 'zod'

const CURVES: readonly unknown[] = ['prime256v1', 'secp384r1', 'secp521r1']
const KINDS = 'RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519'

/** The algorithms that others may sign with. None has a shared secret. */
export const ASYMMETRIC_ALGORITHMS: string[] =
  'RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519'.split(' ')

export function readPublicKey(source: string | JsonWebKey): KeyObject {
  return createPublicKey(typeof source === 'string' ? source : { key: source, format: 'jwk' })
}

function isStrong(source: string | JsonWebKey): boolean {
  try {
    const { asymmetricKeyType: type, asymmetricKeyDetails: details } = readPublicKey(source)
    if (type === 'rsa') return (details?.modulusLength ?? 0) >= 2048
    return type === 'ed25519' || CURVES.includes(details?.namedCurve)
  } catch {
    return false
  }
}

// Node would take a private key too, and derive the public one from it.
export const publicKeyPem = z
  .string()
  .trim()
  .max(4096)
  .refine(
    (pem) => /^-----BEGIN PUBLIC KEY-----[^-]+-----END PUBLIC KEY-----$/.test(pem) && isStrong(pem),
    `must be one PEM block that starts with BEGIN PUBLIC KEY: ${KINDS}`,
  )

const publicJwk = z
  .record(z.string(), z.unknown())
  .refine((jwk) => !('d' in jwk), 'holds a private key. Give only the public key.')
  .refine((jwk) => (jwk.use ?? 'sig') === 'sig' && isStrong(jwk), `must be a signing key: ${KINDS}`)

export const publicJwks = z.strictObject({
  keys: z.array(publicJwk).min(1).max(5).describe('Public keys as JWKs.'),
})
