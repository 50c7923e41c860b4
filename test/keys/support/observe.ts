import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from 'jose'

export const REPORTS = 'https://reports.example/graphql'

export const kidOf = (token) => decodeProtectedHeader(token).kid
export const jwksOf = async (instance) => (await fetch(instance.url('/.well-known/jwks.json'))).json()
export const publishedBy = async (instance) => (await jwksOf(instance)).keys.map(({ kid }) => kid)

export async function keyIn(server, state, algorithm = 'RS256') {
  const keys = await server.parts.keyRotation.list()
  return keys.find((key) => key.state === state && key.algorithm === algorithm)
}

export async function keyOf(server, kid) {
  return (await server.parts.keyRotation.list()).find((key) => key.kid === kid)
}

/** Whether a verifier that holds `jwks` takes the token now. */
export function accepts(server, jwks, token) {
  const options = { issuer: server.issuer, currentDate: new Date(server.parts.clock.now()) }
  return jwtVerify(token, createLocalJWKSet(jwks), options).then(Boolean, () => false)
}

/** Moves the clock, and runs the schedule without waiting for its timer. */
export async function pass(server, milliseconds) {
  server.clock.advance(milliseconds)
  await server.parts.keyRotation.maintain()
  await server.parts.copies.sync()
}

export function addEs256Api(settings) {
  const scopes = () => ['read:reports']
  settings.apis.push({
    audience: REPORTS,
    algorithm: 'ES256',
    scopes: scopes(),
    access: { customer: { scopes: scopes() } },
  })
  for (const { id, apis } of settings.clients) if (id === 'shop' || id === 'billing') apis[REPORTS] = scopes()
}

export function askForToken(server, instance = server) {
  return server.post(instance.url('/oauth/token'), 'billing', { grant_type: 'client_credentials' })
}
