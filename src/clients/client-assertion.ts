import { decodeJwt, type JWTPayload, jwtVerify } from 'jose'
import { ASYMMETRIC_ALGORITHMS } from '../config/public-keys.ts'
import type { Database } from '../db/database.ts'
import { type Clock, dateOf, HOUR, SECOND } from '../runtime/clock.ts'
import type { Hasher } from '../secrets/hasher.ts'
import type { Client } from './client-registry.ts'
import { spendProof } from './spent-proofs.ts'

interface Parts {
  db: Database
  clock: Clock
  hasher: Hasher
}

/** Authlib's assertions last this long. Single use is what protects them. */
const LONGEST_LIFETIME = HOUR
const CLOCK_TOLERANCE = 30 * SECOND

export const WRONG_CREDENTIALS = 'the client is unknown, or its credentials are wrong'

/** What a JWT says, to choose the keys that then check it. Empty if it is not a JWT. */
export function unverifiedClaims(token: string): JWTPayload {
  try {
    return decodeJwt(token)
  } catch {
    return {}
  }
}

/** A client has few keys, so each is tried, and a PEM needs no `kid`. */
async function signedClaims(client: Client, assertion: string, now: Date): Promise<JWTPayload | string> {
  for (const key of client.publicKeys) {
    try {
      const { payload } = await jwtVerify(assertion, key, {
        algorithms: ASYMMETRIC_ALGORITHMS,
        issuer: client.id,
        subject: client.id,
        requiredClaims: ['exp'],
        clockTolerance: CLOCK_TOLERANCE / SECOND,
        currentDate: now,
      })
      return payload
    } catch (error) {
      // jose looks at claims only once the signature is good, so only the key's holder learns which failed.
      const { claim } = error as { claim?: string }
      if (claim) return `the assertion's ${claim} is missing or not acceptable`
    }
  }
  return WRONG_CREDENTIALS
}

/** RFC 7523 section 3. Uses the assertion up, or returns what is wrong with it. */
export async function assertionFault(
  parts: Parts,
  client: Client,
  assertion: string,
  audiences: string[],
): Promise<string | undefined> {
  const now = dateOf(parts.clock)
  const claims = await signedClaims(client, assertion, now)
  if (typeof claims === 'string') return claims
  const { aud = [], exp = 0, jti } = claims
  // Another server that is named beside this one could replay the assertion here.
  const [audience = '', ...others] = [aud].flat()
  if (others.length > 0 || !audiences.includes(audience))
    return `the assertion's aud must be ${audiences[0]} alone`
  if (exp * SECOND > now.getTime() + LONGEST_LIFETIME + CLOCK_TOLERANCE)
    return 'the assertion must expire within an hour'
  if (typeof jti !== 'string' || jti === '') return 'the assertion needs a jti'
  const first = await spendProof(parts, `assertion:${client.id} ${jti}`, exp * SECOND + CLOCK_TOLERANCE)
  return first ? undefined : 'the assertion was already used'
}
