import { decodeJwt, decodeProtectedHeader } from 'jose'
import * as oidc from 'openid-client'
import t from 'tap'
import { checkClient } from '../../src/config/check-client.ts'
import { clientSettings } from '../../src/config/client-settings.ts'
import { guardOf } from '../oauth/guards/real-guard.ts'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { CALLBACK, ORDERS } from '../support/settings.ts'
import { discover, newKey, outcomeOf, proofBy } from './clients.ts'

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange'
const ACCESS_TOKEN = 'urn:ietf:params:oauth:token-type:access_token'
const ADMIN = 'urn:fieldgate:admin'
const secret = 'the-secret-of-these-services'
const all = ['read:stock', 'write:stock', 'audit:stock']

const server = await startFieldgate(t, {
  configure(settings) {
    const access = { customer: { scopes: ['read:stock', 'audit:stock'] }, staff: { scopes: ['write:stock'] } }
    settings.trusted_proxies = ['127.0.0.1', '::1']
    settings.geo = { header: 'x-country' }
    settings.apis.push(
      { audience: 'stock', scopes: all, token_lifetime: '15m', access },
      { audience: 'local', allow: { countries: ['NL'] } },
    )
    const service = { type: 'service', secret, token_exchange: true }
    const apis = {
      stock: ['read:stock', 'write:stock'],
      [ORDERS]: ['read:orders', 'write:orders'],
      local: [],
    }
    settings.clients.push(
      { id: 'gateway', ...service, serves: [ORDERS], apis: { ...apis, [ADMIN]: ['admin:read'] } },
      { id: 'stock-api', ...service, serves: ['stock'], apis },
      { id: 'counter', ...service, apis: { [ORDERS]: [], stock: ['read:stock'] } },
      {
        id: 'outsider',
        type: 'spa',
        consent: true,
        redirect_uris: [CALLBACK],
        apis: { ...apis, stock: all },
      },
    )
  },
})

const exchange = (subject_token, params = {}, clientId = 'gateway', headers = {}) =>
  server.post(
    '/oauth/token',
    clientId,
    { grant_type: EXCHANGE, subject_token, subject_token_type: ACCESS_TOKEN, audience: 'stock', ...params },
    headers,
  )
const swap = async (...given) => (await exchange(...given)).body.access_token
const scopeOf = async (...given) => (await exchange(...given)).body.scope
const staff = await server.createUser({ role: 'staff' })
const browser = new Agent(server)

t.test("openid-client swaps a user's token for one that names the service", async (t) => {
  const { access_token, claims } = await browser.logIn(staff)
  server.clock.advance(60_000)
  const gateway = await discover(server, 'gateway', oidc.ClientSecretBasic(secret))
  const answer = await oidc.genericGrantRequest(gateway, EXCHANGE, {
    subject_token: access_token,
    subject_token_type: ACCESS_TOKEN,
    resource: 'stock',
  })
  t.has(answer, { issued_token_type: ACCESS_TOKEN, refresh_token: undefined, id_token: undefined })
  const { sub, sid, grant_id, device_id, exp, epoch, auth_time, amr, context, jti } = claims
  const swapped = decodeJwt(answer.access_token)
  t.has(swapped, { sub, sid, grant_id, device_id, exp, epoch, auth_time, amr, context })
  t.has(swapped, { aud: 'stock', client_id: 'gateway', role: 'staff', scope: 'read:stock write:stock' })
  t.strictSame(swapped.act, { sub: 'gateway' })
  t.strictSame(swapped.derived_from, [
    { jti, client_id: 'shop', kid: decodeProtectedHeader(access_token).kid },
  ])
})

t.test("it gets no more than the role and the service's list allow", async (t) => {
  const { access_token } = await new Agent(server).logIn(await server.createUser())
  t.equal(await scopeOf(access_token), 'read:stock')
  t.equal(await scopeOf(access_token, { scope: 'write:stock' }), '')
  t.equal(
    await scopeOf(access_token, { scope: 'email profile offline_access read:stock' }),
    'email read:stock',
  )
  t.equal(outcomeOf(await exchange(access_token, { scope: 'audit:stock' })), '400 invalid_scope')
  const narrow = await browser.logIn(staff, { scope: 'read:orders' })
  t.equal(await scopeOf(narrow.access_token, { audience: ORDERS }), 'read:orders', 'nor more at the same API')
})

t.test("a service's token is limited by that service's list too", async (t) => {
  const token = await server.serviceToken('counter')
  t.has(decodeJwt(await swap(token)), { sub: 'counter', scope: 'read:stock', sid: undefined })
  t.equal(await scopeOf(token, {}, 'counter'), 'read:stock', 'its own')
  t.equal(outcomeOf(await exchange(await server.serviceToken('billing'))), '400 invalid_target')
})

t.test('who may exchange what', async (t) => {
  const { access_token, id_token, refresh_token } = await browser.logIn(staff)
  const adminToken = await server.serviceToken('gateway', { audience: ADMIN })
  const scheduled = await server.serviceToken('counter', { not_before: decodeJwt(access_token).iat + 3600 })
  for (const [expected, ...given] of [
    ['unauthorized_client', access_token, {}, 'orders-api'],
    ['unauthorized_client', access_token, {}, 'shop'],
    ['invalid_request', access_token, {}, 'stock-api'],
    ['invalid_target', access_token, { audience: ADMIN }],
    ['invalid_target', access_token, { audience: 'unknown' }],
    ['invalid_request', adminToken],
    ['invalid_request', scheduled],
    ['invalid_request', id_token],
    ['invalid_request', refresh_token],
    ['invalid_request', `${access_token.slice(0, -8)}AAAAAAAA`],
    ['invalid_request', undefined],
    ['invalid_request', access_token, { subject_token_type: undefined }],
    [
      'invalid_request',
      access_token,
      { requested_token_type: 'urn:ietf:params:oauth:token-type:refresh_token' },
    ],
    ['invalid_request', access_token, { actor_token: access_token }],
  ]) {
    t.equal(outcomeOf(await exchange(...given)), `400 ${expected}`)
  }
  t.equal((await exchange(access_token)).status, 200)
  server.clock.advance(601_000)
  t.equal(outcomeOf(await exchange(access_token)), '400 invalid_request', 'expired')
})

t.test("the API's place rules apply to the user's place", async (t) => {
  const from = async (country, serviceCountry) => {
    const { access_token } = await new Agent(server, { 'x-country': country }).logIn(
      await server.createUser(),
    )
    return outcomeOf(
      await exchange(access_token, { audience: 'local' }, 'gateway', { 'x-country': serviceCountry }),
    )
  }
  t.same([await from('NL', 'US'), await from('US', 'NL')], [200, '400 invalid_request'])
})

t.test("a third party's token gives only what was approved, at every step", async (t) => {
  const { access_token } = await browser.logIn(staff, { client_id: 'outsider', scope: 'openid read:orders' })
  t.equal(outcomeOf(await exchange(access_token)), '400 invalid_scope')
  await browser.logIn(staff, { client_id: 'outsider', audience: 'stock', scope: 'read:stock' })
  t.equal(await scopeOf(access_token), 'read:stock')
  t.equal(outcomeOf(await exchange(access_token, { scope: 'write:stock' })), '400 invalid_scope')
  t.equal(await scopeOf(await swap(access_token), { audience: ORDERS }, 'stock-api'), 'read:orders')
})

t.test('a chain names every actor, and is bounded', async (t) => {
  let token = (await browser.logIn(staff)).access_token
  for (const clientId of ['gateway', 'stock-api', 'stock-api', 'stock-api'])
    token = await swap(token, {}, clientId)
  const { act, derived_from } = decodeJwt(token)
  t.same(act.act.act, { sub: 'stock-api', act: { sub: 'gateway' } })
  t.same(
    derived_from.map(({ client_id }) => client_id),
    ['shop', 'gateway', 'stock-api', 'stock-api'],
  )
  t.match((await exchange(token, {}, 'stock-api')).body.error_description, '4 exchanges')
})

t.test('a client cannot shed or change the key of its own bound token', async (t) => {
  const [key, other] = await Promise.all([newKey(), newKey()])
  const asked = { grant_type: 'client_credentials' }
  const token = (await server.post('/oauth/token', 'counter', asked, await proofBy(server, key))).body
    .access_token
  for (const headers of [{}, await proofBy(server, other)])
    t.equal(outcomeOf(await exchange(token, {}, 'counter', headers)), '400 invalid_request')
  t.same(decodeJwt(await swap(token, {}, 'counter', await proofBy(server, key))).cnf, { jkt: key.jkt })
  t.same(decodeJwt(await swap(token, {}, 'gateway', await proofBy(server, other))).cnf, { jkt: other.jkt })
})

t.test("whatever revokes the original reaches the guard of the exchanged token's API", async (t) => {
  const { verdict, connected, refuses } = guardOf(t, server, {
    audience: 'stock',
    client: { id: 'stock-api', secret },
  })
  await connected()
  const revoke = (what) => server.admin('POST', 'revocations', what)
  for (const [name, end] of Object.entries({
    'its client': ({ access_token }) => server.post('/oauth/revoke', 'shop', { token: access_token }),
    'its refresh token': ({ refresh_token }) =>
      server.post('/oauth/revoke', 'shop', { token: refresh_token }),
    jti: ({ claims }) => revoke({ jti: claims.jti }),
    sid: ({ claims }) => revoke({ sid: claims.sid }),
    device: ({ claims }) => revoke({ device_id: claims.device_id }),
    user: () => revoke({ sub: staff.id }),
    app: () => revoke({ client_id: 'shop' }),
    actor: () => revoke({ client_id: 'gateway' }),
  })) {
    const login = await browser.logIn(staff)
    const token = await swap(await swap(login.access_token), {}, 'stock-api')
    t.equal(await verdict(token), 'accepted')
    await end(login)
    await refuses(token)
    t.equal(await server.isActive(token, 'stock-api'), false, name)
    if (name !== 'actor') t.equal(outcomeOf(await exchange(login.access_token)), '400 invalid_request')
  }
})

t.test('a service that was revoked goes on exchanging the tokens that its users already hold', async (t) => {
  const { access_token } = await browser.logIn(staff)
  for (const claim of ['client_id', 'sub']) {
    const before = await swap(access_token)
    await server.admin('POST', 'revocations', { [claim]: 'gateway' })
    const after = await swap(access_token)
    t.same(
      [await server.isActive(before, 'stock-api'), await server.isActive(after, 'stock-api')],
      [false, true],
    )
    t.equal(outcomeOf(await exchange(before, {}, 'stock-api')), '400 invalid_request')
  }
  const last = await swap(access_token)
  await server.admin('POST', 'revocations', { sub: staff.id })
  t.equal(await server.isActive(last, 'stock-api'), false)
})

t.test("a third party cannot exchange other apps' tokens, which its consent does not govern", async (t) => {
  const client = { type: 'web', consent: true, token_exchange: true, redirect_uris: [CALLBACK] }
  const problems = (more) => [
    ...checkClient(server.parts.config, clientSettings.parse({ id: 'third', ...client, ...more })),
  ]
  t.same(problems({}), [])
  t.match(problems({ serves: [ORDERS] }), [{ path: ['token_exchange'] }])
})
