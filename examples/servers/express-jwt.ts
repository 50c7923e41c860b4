import type { RequestHandler } from 'express'
import { expressjwt, type GetVerificationKey } from 'express-jwt'
import jwksRsa from 'jwks-rsa'

/** Puts the claims in `request.auth`. */
export function verifyWithJwks(issuer: string, audience: string): RequestHandler {
  const jwksUri = new URL('.well-known/jwks.json', issuer).href
  const secret = jwksRsa.expressJwtSecret({ jwksUri, rateLimit: true }) as GetVerificationKey
  return expressjwt({ secret, issuer, audience, algorithms: ['RS256'] })
}

/** One fixed key, so it needs `keys.rotate_every: never`. */
export async function verifyWithPem(issuer: string, audience: string): Promise<RequestHandler> {
  const response = await fetch(new URL('pem', issuer))
  if (!response.ok) throw new Error(`/pem answered ${response.status}`)
  return expressjwt({ secret: await response.text(), issuer, audience, algorithms: ['RS256'] })
}
