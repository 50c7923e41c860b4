import { createPrivateKey, type KeyObject, randomUUID } from 'node:crypto'
import { SignJWT } from 'jose'
import { isText } from '../shapes.ts'

const lifetimeSeconds = 60
const algorithms = new Map([
  ['rsa', 'RS256'],
  ['prime256v1', 'ES256'],
  ['secp384r1', 'ES384'],
  ['secp521r1', 'ES512'],
  ['ed25519', 'Ed25519'],
])

function algorithmOf(key: KeyObject): string | undefined {
  return algorithms.get(key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? '')
}

export function isSigningKey(pem: unknown): boolean {
  try {
    return isText(pem) && algorithmOf(createPrivateKey(pem)) !== undefined
  } catch {
    return false
  }
}

/** `private_key_jwt` (RFC 7523, 2.2). Each call gives the parameters for one request. */
export function createAssertions(
  issuer: string,
  { id, privateKey }: { id: string; privateKey: string },
  now: () => number,
): () => Promise<Record<string, string>> {
  const key = createPrivateKey(privateKey)
  return async () => {
    const iat = Math.floor(now() / 1000)
    const claims = { iss: id, sub: id, aud: issuer, jti: randomUUID(), iat, exp: iat + lifetimeSeconds }
    return {
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
      client_assertion: await new SignJWT(claims)
        .setProtectedHeader({ alg: String(algorithmOf(key)) })
        .sign(key),
    }
  }
}
