import { createHash, randomUUID } from 'node:crypto'
import { calculateJwkThumbprint, SignJWT } from 'jose'
import { RateLimiterMemory } from 'rate-limiter-flexible'
import t from 'tap'
import { bearer, failureOf, startGuard } from './guarded-api.ts'
import { createKey, startIssuer } from './stand-in-issuer.ts'

const issuer = await startIssuer(t)
const { guard } = startGuard(t, issuer)
const [key, thief] = [await createKey('app'), await createKey('thief')]
const token = await issuer.token({ cnf: { jkt: await calculateJwkThumbprint(key.jwk) } })
const htu = 'http://localhost:4000/graphql'

async function proven({ claims, header, signer = key, accessToken = token } = {}) {
  const ath = createHash('sha256').update(accessToken).digest('base64url')
  const dpop = await new SignJWT({
    htm: 'POST',
    htu,
    ath,
    iat: issuer.seconds(),
    jti: randomUUID(),
    ...claims,
  })
    .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: signer.jwk, ...header })
    .sign(signer.privateKey)
  const headers = { host: 'localhost:4000', authorization: `DPoP ${accessToken}`, dpop }
  return { method: 'POST', url: '/graphql?operation=x', headers }
}

t.test('a fresh proof passes once', async (t) => {
  const request = await proven({ claims: { iat: issuer.seconds() + 60 } })
  const outcomes = await Promise.all([1, 2, 3].map(() => failureOf(guard.authenticate(request))))
  t.equal(outcomes.filter((failure) => failure === undefined).length, 1)
  issuer.time += 120_000
  await t.rejects(guard.authenticate(request), /used before/, 'remembered for as long as its iat is good')
  t.ok((await guard.authenticate(new Request(htu, await proven()))).claims)
  t.ok((await guard.authenticate({ ...(await proven()), url: '/', originalUrl: '/graphql' })).claims)
})

t.test('each part of the proof is checked', async (t) => {
  for (const [change, reason] of [
    [{ signer: thief }, /token's key/],
    [{ signer: thief, header: { jwk: key.jwk } }, /signed by the public key/],
    [{ header: { typ: 'JWT' } }, /dpop\+jwt/],
    [{ claims: { ath: 'other' } }, /"ath"/],
    [{ claims: { htm: 'GET' } }, /"htm"/],
    [{ claims: { htu: 'http://localhost:4000/other' } }, /"htu"/],
    [{ claims: { htu: 'https://localhost:4000/graphql' } }, /"htu"/],
    [{ claims: { iat: issuer.seconds() - 61 } }, /"iat"/],
    [{ claims: { iat: issuer.seconds() + 61 } }, /"iat"/],
    [{ claims: { iat: undefined } }, /"iat"/],
    [{ claims: { jti: undefined } }, /"jti"/],
  ]) {
    const headers = { 'www-authenticate': 'DPoP error="invalid_dpop_proof"' }
    t.match(await failureOf(guard.authenticate(await proven(change))), {
      message: reason,
      statusCode: 401,
      headers,
    })
  }
  const request = await proven()
  for (const dpop of [undefined, [request.headers.dpop, request.headers.dpop]]) {
    await t.rejects(
      guard.authenticate({ ...request, headers: { ...request.headers, dpop } }),
      /proof is not valid/,
    )
  }
})

t.test('the scheme must fit the token', async (t) => {
  const request = await proven()
  await t.rejects(guard.authenticate(bearer(token)), /bound to a key/)
  await t.rejects(
    guard.authenticate({ ...request, headers: { ...request.headers, ...bearer(token).headers } }),
    /bound to a key/,
  )
  await t.rejects(guard.authenticate(await proven({ accessToken: await issuer.token() })), /not bound/)
  await t.rejects(
    guard.authenticate(bearer(await issuer.token({ cnf: { 'x5t#S256': 'x' } }))),
    /bound to a key/,
  )
  await t.rejects(startGuard(t, issuer, { dpop: { required: true } }).login({}), /not bound/)
})

t.test('instances behind a proxy share an origin and the proofs they have seen', async (t) => {
  const dpop = {
    origin: 'https://orders.example',
    replayLimiter: new RateLimiterMemory({ points: 1, duration: 121 }),
  }
  const [one, other] = [1, 2].map(() => startGuard(t, issuer, { dpop }).guard)
  await t.rejects(one.authenticate(await proven()), /"htu"/, 'the Host header does not count')
  const request = await proven({ claims: { htu: 'https://ORDERS.example:443/graphql' } })
  t.ok((await one.authenticate(request)).claims)
  await t.rejects(other.authenticate(request), /used before/)
})
