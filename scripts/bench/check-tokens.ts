import assert from 'node:assert/strict'
import { createRemoteJWKSet, jwtVerify } from 'jose'
import { ORDERS } from '../../test/support/settings.ts'

/** Each sampled answer must hold a token of its own that the server's published keys verify. */
export async function checkTokens({ jwksUrl, issuer }, samples, algorithm = 'RS256') {
  const keys = createRemoteJWKSet(new URL(jwksUrl))
  const ids = new Set()
  for (const { access_token, id_token, refresh_token } of samples) {
    const demands = {
      issuer,
      audience: ORDERS,
      typ: 'at+jwt',
      algorithms: [algorithm],
      requiredClaims: ['jti'],
    }
    ids.add((await jwtVerify(access_token, keys, demands)).payload.jti)
    if (refresh_token) await jwtVerify(id_token, keys, { issuer, audience: 'shop', algorithms: ['RS256'] })
  }
  assert.ok(samples.length > 0, 'no token was sampled')
  assert.equal(ids.size, samples.length, 'a token was handed out twice')
}
