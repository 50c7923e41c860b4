import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'

export const audience = 'https://orders.example/graphql'
export const client = { id: 'orders-api', secret: 'a+b%Qc:d/e=0123456789 abcdef' }

export async function createKey(kid, alg = 'ES256') {
  const { publicKey, privateKey } = await generateKeyPair(alg)
  return { kid, alg, privateKey, jwk: { ...(await exportJWK(publicKey)), kid, alg } }
}

/** Speaks the part of Fieldgate's protocol that a guard uses. Its clock moves only when a test moves it. */
export async function startIssuer(t, path = '/auth/') {
  const streams = new Set()
  const base = path.replace(/\/?$/, '/')
  const server = createServer(async (request, response) => {
    const url = new URL(request.url, issuer.url)
    const route = url.pathname.startsWith(base) ? url.pathname.slice(base.length) : ''
    const body = await text(request)
    const json = (status, value) => response.writeHead(status).end(JSON.stringify(value))
    issuer.calls.push(route)
    const fault = issuer.faults[route]
    if (fault) return typeof fault === 'number' ? json(fault, {}) : fault(response)
    if (route === '.well-known/openid-configuration')
      return json(200, { issuer: issuer.url, jwks_uri: issuer.jwksUrl })
    if (route === 'keys') return json(200, { keys: issuer.keys.map((key) => key.jwk) })
    if (!isClient(request.headers.authorization)) return json(401, { error_description: 'wrong secret' })
    if (route === 'oauth/introspect') {
      return json(200, { active: !issuer.inactive.has(new URLSearchParams(body).get('token')) })
    }
    if (route === 'oauth/reports') {
      issuer.reports.push({ ...JSON.parse(body), bytes: Buffer.byteLength(body) })
      return response.writeHead(204).end()
    }
    if (route !== 'oauth/revocations') return json(404, {})
    if (url.searchParams.getAll('audience').includes('unserved'))
      return json(403, { error_description: 'not served' })
    response.writeHead(200, { 'content-type': 'text/event-stream' })
    response.write(frame('snapshot', { revocations: issuer.revocations.slice(0, 1), complete: false }))
    response.write(frame('snapshot', { revocations: issuer.revocations.slice(1), complete: true }))
    streams.add(response)
    response.on('close', () => streams.delete(response))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const origin = `http://127.0.0.1:${server.address().port}`
  const issuer = {
    url: origin + path,
    jwksUrl: `${origin}${base}keys`,
    keys: [await createKey('first')],
    time: Date.UTC(2030, 0, 1),
    beating: true,
    faults: {},
    calls: [],
    reports: [],
    revocations: [],
    inactive: new Set(),
    streams,
    now: () => issuer.time,
    seconds: () => Math.floor(issuer.time / 1000),
    send(name, data) {
      for (const stream of streams) stream.write(frame(name, data))
    },
    revoke(kind, value, epoch = 1) {
      const revocation = { kind, value, epoch, expires_at: issuer.seconds() + 600 }
      issuer.revocations.push(revocation)
      issuer.send('change', { revocations: [revocation] })
    },
    cut() {
      for (const stream of streams) stream.destroy()
      streams.clear()
    },
    token(claims = {}, header = {}, key = issuer.keys[0]) {
      const iat = issuer.seconds()
      const standard = { iss: issuer.url, aud: audience, iat, nbf: iat, exp: iat + 600, jti: randomUUID() }
      const user = {
        sub: 'ann',
        client_id: 'shop',
        sid: 'session',
        auth_time: iat,
        epoch: 0,
        tenant_id: 'acme',
      }
      return new SignJWT({ ...standard, ...user, ...claims })
        .setProtectedHeader({ alg: key.alg, kid: key.kid, typ: 'at+jwt', ...header })
        .sign(key.privateKey)
    },
    stop() {
      clearInterval(heartbeat)
      server.close()
      server.closeAllConnections()
    },
  }
  const heartbeat = setInterval(() => issuer.beating && issuer.send('heartbeat', {}), 50)
  t.teardown(issuer.stop)
  return issuer
}

export function frame(name, data) {
  return `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`
}

function isClient(authorization = '') {
  const [id, secret = ''] = atob(authorization.slice('Basic '.length)).split(':')
  const decoded = new URLSearchParams(`id=${id}&secret=${secret}`)
  return decoded.get('id') === client.id && decoded.get('secret') === client.secret
}
