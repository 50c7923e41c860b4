import { createHash, randomUUID } from 'node:crypto'
import { calculateJwkThumbprint, exportJWK, exportSPKI, generateKeyPair, SignJWT } from 'jose'
import * as oidc from 'openid-client'

export const secondsOn = (server) => Math.floor(server.parts.clock.now() / 1000)

/** openid-client, on the server's clock as it is now. */
export function discover(server, id, auth = oidc.None()) {
  const metadata = { [oidc.clockSkew]: Math.round((server.parts.clock.now() - Date.now()) / 1000) }
  return oidc.discovery(new URL(server.issuer), id, metadata, auth, { execute: [oidc.allowInsecureRequests] })
}

export async function newKey(alg = 'ES256') {
  const pair = await generateKeyPair(alg, { extractable: true })
  const jwk = await exportJWK(pair.publicKey)
  return {
    ...pair,
    jwk,
    pem: await exportSPKI(pair.publicKey),
    jkt: await calculateJwkThumbprint(jwk),
    sign: (claims, header = {}) =>
      new SignJWT(claims).setProtectedHeader({ alg, ...header }).sign(pair.privateKey),
  }
}

/** The `DPoP` header of a token request, or with `token` of a request that presents it. */
export async function proofBy(server, key, { token = undefined, header = {}, ...claims } = {}) {
  const proof = {
    jti: randomUUID(),
    iat: secondsOn(server),
    htm: 'POST',
    htu: server.url('/oauth/token'),
    ath: token && createHash('sha256').update(token).digest('base64url'),
    ...claims,
  }
  return { dpop: await key.sign(proof, { typ: 'dpop+jwt', jwk: key.jwk, ...header }) }
}

export const outcomeOf = ({ status, body }) => (body.error ? `${status} ${body.error}` : status)
