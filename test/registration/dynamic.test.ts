import { decodeJwt } from 'jose'
import * as oidc from 'openid-client'
import t from 'tap'
import { newKey, outcomeOf } from '../grants/clients.ts'
import { basic, guardOf } from '../oauth/guards/real-guard.ts'
import { Agent } from '../support/agent.ts'
import { needsPostgres } from '../support/postgres.ts'
import { runFieldgate } from '../support/process.ts'
import { startFieldgate } from '../support/server.ts'
import { CALLBACK, ORDERS } from '../support/settings.ts'
import { approvedApp, asApp, RETURN, register, registration } from './apps.ts'

const [HOUR, DAY] = [3_600_000, 86_400_000]
const server = await startFieldgate(t)
const discovery = async () => (await fetch(server.url('/.well-known/oauth-authorization-server'))).json()
const use = (more = {}) =>
  server.restart((settings) => Object.assign(settings, { registration: registration(more) }))
const refresh = (app) => server.refresh(app.refresh_token, { clientId: app.id })
const ids = async () => (await server.admin('GET', 'registrations')).body.items.map(({ id }) => id)
const staff = await server.createUser({ role: 'staff' })

t.test('it is off by default, and the settings are checked', async (t) => {
  t.equal((await register(server)).status, 404)
  t.notMatch(JSON.stringify(await discovery()), /registration_endpoint|metadata_document/)
  for (const [more, message] of [
    [{ apis: {} }, /registration\.apis.*must name an API/],
    [{ apis: { 'urn:fieldgate:admin': ['admin:read'] } }, /not for a client that registers itself/],
    [{ apis: { [ORDERS]: [] } }, /needs one of the API's scopes/],
    [{ apis: { [ORDERS]: ['nothing'] } }, /has no scope nothing/],
    [{ deny_fields: { other: { Order: ['read'] } } }, /deny_fields.*no API has this audience/],
    [{ metadata_documents: ['https://app.example'] }, /must be a host/],
    [{ metadata_documents: ['*.example'] }, /must be a host/],
  ])
    await t.rejects(use(more), message)
  await use()
  t.equal((await discovery()).registration_endpoint, server.url('/oauth/register'))
})

t.test('a manager approves an agent, which refreshes and never sees the margin', async (t) => {
  const manager = await server.createUser({ role: 'manager', totp: true })
  const { client_id } = (await register(server, { client_name: '<b>Orders</b>\u202e' })).body
  const agent = new Agent(server)
  t.same((await agent.logIn(manager)).claims.field_permissions['Order.margin'], { read: true })
  t.match((await new Agent(server).authorize(asApp(client_id))).page.html, '(unverified)', 'the login page')

  const { page, redeem } = await agent.authorize(asApp(client_id))
  t.equal(page.title, 'Allow <b>Orders</b>?')
  t.notMatch(page.html, '<b>')
  for (const text of [
    /<strong>unverified/,
    /Vouched for by<\/dt><dd>Nobody/,
    /goes to<\/dt><dd>agent\.example/,
    /Keep this access while you are away/,
    /It cannot see<\/strong> <code>Order\.margin/,
  ])
    t.match(page.html, text)
  const { body } = await redeem(await agent.walk(page, manager))
  const renewed = (await server.refresh(body.refresh_token, { clientId: client_id })).body
  for (const { access_token } of [body, renewed])
    t.has(decodeJwt(access_token), {
      aud: ORDERS,
      scope: 'read:orders write:orders offline_access',
      field_permissions: { 'Order.margin': { read: false } },
    })
  t.match((await agent.authorize(asApp(client_id))).page.title, /^Allow/, 'each login is approved anew')
})

t.test('only five things are read from a registration', async (t) => {
  const { status, body, headers } = await register(server, {
    client_id: staff.id,
    client_secret: 'a secret of its own choice',
    token_endpoint_auth_method: null,
    redirect_uris: ['cursor://callback', RETURN, RETURN],
    grant_types: [
      'authorization_code',
      'client_credentials',
      'urn:ietf:params:oauth:grant-type:token-exchange',
    ],
    scope: 'read:orders admin:write read:sensitive_orders',
    logo_uri: `${RETURN}/logo.png`,
    ...{
      type: 'service',
      consent: false,
      role: 'manager',
      serves: [ORDERS],
      deny_fields: {},
      token_exchange: true,
    },
  })
  t.equal(status, 201)
  t.equal(headers.get('cache-control'), 'no-store')
  const { client_id, client_secret, client_id_issued_at, ...rest } = body
  t.strictSame(rest, {
    client_secret_expires_at: 0,
    client_name: 'Agent',
    redirect_uris: [RETURN],
    grant_types: ['authorization_code'],
    response_types: ['code'],
    token_endpoint_auth_method: 'client_secret_basic',
    scope: 'read:orders',
  })
  t.match(client_id, /^app~/)
  t.notMatch(JSON.stringify(await server.sql('select * from registrations')), client_secret)
  t.equal((await server.admin('POST', 'clients', { id: client_id, type: 'service' })).status, 400)
  t.equal((await server.admin('GET', `clients/${client_id}`)).status, 404)

  const agent = new Agent(server)
  const logIn = async (more, secret = { client_secret }) => {
    const { page, redeem } = await agent.authorize(asApp(client_id, more))
    return redeem(await agent.walk(page, staff), secret)
  }
  t.equal(outcomeOf(await logIn({}, {})), '401 invalid_client')
  const tokens = (await logIn({})).body
  t.has(
    tokens,
    { scope: 'read:orders', refresh_token: undefined },
    'its scope is what it asks for by default',
  )
  t.equal((await logIn({ scope: 'write:orders offline_access' })).body.scope, 'write:orders', 'and no limit')
  t.equal((await logIn({ scope: 'from-elsewhere' })).body.scope, 'read:orders')
  for (const grant_type of [
    'client_credentials',
    'refresh_token',
    'urn:ietf:params:oauth:grant-type:token-exchange',
    'urn:ietf:params:oauth:grant-type:device_code',
  ])
    t.equal(
      outcomeOf(await server.post('/oauth/token', client_id, { grant_type, client_secret })),
      '400 unauthorized_client',
    )
  const token = await server.serviceToken()
  t.same((await server.post('/oauth/introspect', client_id, { token, client_secret })).body, {
    active: false,
  })
})

t.test('a bad registration gets the errors of RFC 7591', async (t) => {
  const uris = [
    'http://agent.example/',
    'javascript:alert(1)',
    `${RETURN}#x`,
    'https://a@b.example/',
    'https://*.example/',
  ]
  for (const redirect_uris of [
    undefined,
    [],
    RETURN,
    [7],
    [server.url('/logout')],
    ...uris.map((uri) => [uri]),
  ])
    t.equal(
      outcomeOf(await register(server, { redirect_uris })),
      '400 invalid_redirect_uri',
      String(redirect_uris),
    )
  for (const metadata of [
    { client_name: 'x'.repeat(101) },
    { client_name: 'a\0b' },
    { grant_types: ['client_credentials'] },
    { scope: ['read:orders'] },
    { token_endpoint_auth_method: 'client_secret_jwt' },
    { token_endpoint_auth_method: 'private_key_jwt' },
    { token_endpoint_auth_method: 'private_key_jwt', jwks: { keys: [{ kty: 'oct', k: 'c2VjcmV0' }] } },
  ])
    t.equal(
      outcomeOf(await register(server, metadata)),
      '400 invalid_client_metadata',
      JSON.stringify(metadata),
    )
})

t.test('openid-client registers with a key, pushes its request and logs in', async (t) => {
  const key = await newKey()
  const config = await oidc.dynamicClientRegistration(
    new URL(server.issuer),
    { redirect_uris: [RETURN], token_endpoint_auth_method: 'private_key_jwt', jwks: { keys: [key.jwk] } },
    oidc.PrivateKeyJwt(key.privateKey, { [oidc.modifyAssertion]: (_header, claims) => (claims.exp += 600) }),
    { execute: [oidc.allowInsecureRequests] },
  )
  const request = { redirect_uri: RETURN, resource: ORDERS }
  await t.rejects(oidc.buildAuthorizationUrlWithPAR(config, request), { error_description: /PKCE/ })
  const pkceCodeVerifier = oidc.randomPKCECodeVerifier()
  const code_challenge = await oidc.calculatePKCECodeChallenge(pkceCodeVerifier)
  const url = await oidc.buildAuthorizationUrlWithPAR(config, {
    ...request,
    code_challenge,
    code_challenge_method: 'S256',
  })
  const agent = new Agent(server)
  const { left } = await agent.walk(await agent.open(url), staff)
  t.ok((await oidc.authorizationCodeGrant(config, left, { pkceCodeVerifier })).refresh_token)
})

t.test('errors before consent are shown, and only the answer to it is redirected', async (t) => {
  const { id, agent } = await approvedApp(server, staff)
  for (const [more, code] of [
    [{ code_challenge: undefined, code_challenge_method: undefined }, 'invalid_request'],
    [{ response_type: 'token' }, 'unsupported_response_type'],
    [{ resource: 'urn:fieldgate:admin' }, 'invalid_target'],
    [{ scope: '"' }, 'invalid_scope'],
    [{ scope: 'read:sensitive_orders' }, 'access_denied'],
    [{ prompt: 'none' }, 'consent_required'],
    [{ prompt: 'none', response_mode: 'form_post' }, 'consent_required'],
    [{ redirect_uri: `${RETURN}2` }, 'invalid_redirect_uri'],
    [{ client_id: 'app~unknown' }, 'invalid_client'],
    [{ client_id: `https://${new URL(server.issuer).host}/client.json` }, 'invalid_client'],
  ]) {
    const { page } = await agent.authorize(asApp(id, more))
    t.match(page, { status: 400, left: undefined, problem: code })
    t.notMatch(page.html, /agent\.example|undefined/)
  }
  const stranger = new Agent(server)
  const inVain = await stranger.authorize(asApp(id, { scope: 'write:orders' }))
  t.match(await stranger.walk(inVain.page, await server.createUser()), {
    seen: { length: 1 },
    problem: 'access_denied',
  })
  const { page } = await agent.authorize(asApp(id))
  t.has((await agent.submit(page, { answer: 'deny' })).params, {
    error: 'access_denied',
    state: 'some-state',
  })
})

t.test("a loopback address has any port, and a browser's app any origin", async (t) => {
  const origin = 'http://localhost:6274'
  const { body, headers } = await register(server, { redirect_uris: ['http://127.0.0.1/done'] }, { origin })
  t.equal(headers.get('access-control-allow-origin'), origin)
  const agent = new Agent(server)
  await agent.logIn(staff)
  const { page, redeem } = await agent.authorize(
    asApp(body.client_id, { redirect_uri: 'http://127.0.0.1:4567/done' }),
  )
  t.match(page.html, /Any program on your computer.*your own computer \(127\.0\.0\.1:4567\)/s)
  const { refresh_token } = (await redeem(await agent.walk(page, staff))).body
  const local = (await register(server, { redirect_uris: ['http://localhost/done'] })).body.client_id
  const pageFor = async (redirect_uri) => (await agent.authorize(asApp(local, { redirect_uri }))).page
  t.equal((await pageFor('http://localhost:4567/done')).status, 200)
  t.match((await pageFor(server.url('/done'))).problem, 'invalid_redirect_uri', "but not Fieldgate's own")
  const renewed = await server.refresh(refresh_token, { clientId: body.client_id, headers: { origin } })
  t.same([renewed.status, renewed.headers.get('access-control-allow-origin')], [200, origin])
  const other = await server.refresh((await agent.logIn(staff)).refresh_token, { headers: { origin } })
  t.same(
    [other.status, other.headers.get('access-control-allow-origin')],
    [400, null],
    'other clients do not',
  )
})

t.test("after an API's 403, a refresh says to ask the user, where that would help", async (t) => {
  const errors = []
  const onError = (error) => errors.push(error.message)
  const { guard, authenticate } = guardOf(t, server, { resource: ORDERS, onError })
  async function refused(user, scope, more = {}) {
    const app = { id: (await register(server)).body.client_id, ...more }
    const request = more.id
      ? { scope: 'read:orders offline_access' }
      : asApp(app.id, { scope: 'read:orders' })
    Object.assign(app, await new Agent(server).logIn(user, request))
    const auth = await authenticate(app.access_token)
    await t.rejects(auth.check({ scopes: ['read:orders', scope] }), { statusCode: 403 })
    return app
  }
  const app = await refused(staff, 'write:orders')
  t.equal(outcomeOf(await refresh(app)), '400 consent_required')
  t.ok(await server.isActive(app.access_token))
  await guard.flush()
  t.match(await server.events({ type: 'graphql.operation', client_id: app.id }), [
    { details: { operation: null, denied: true } },
  ])
  for (const [why, other] of [
    ['the client may not have it', await refused(staff, 'read:sensitive_orders')],
    ['the role may not', await refused(await server.createUser(), 'write:orders')],
    ['a first-party app', await refused(staff, 'write:orders', { id: 'shop' })],
  ])
    t.equal(outcomeOf(await refresh(other)), 200, why)
  server.clock.advance(10_000)
  t.equal((await refresh(app)).body.scope, 'read:orders offline_access', 'the token was not used up')

  const demand = {
    audience: ORDERS,
    grant_id: decodeJwt(app.access_token).grant_id,
    scopes: ['write:orders'],
  }
  const report = async (more, id = 'orders-api') => {
    const { status } = await fetch(server.url('/oauth/reports'), {
      method: 'POST',
      headers: { authorization: basic(id), 'content-type': 'application/json' },
      body: JSON.stringify({ events: [], insufficient_scope: { ...demand, ...more } }),
    })
    return status
  }
  t.equal(await report({}, 'billing'), 403, 'only the API may say so')
  t.equal(await report({ grant_id: '\0' }), 400)
  t.equal(await report({ grant_id: crypto.randomUUID() }), 204)
  t.equal(await report({}), 204)
  const repeated = await refresh(app)
  t.equal(repeated.status, 200, 'a refresh whose answer was lost can be repeated')
  t.equal(outcomeOf(await refresh({ ...app, ...repeated.body })), '400 consent_required')
  await guard.flush()
  t.same(errors, [])

  const busy = t.capture(server.parts.audit, 'roomFor', () => -1)
  const auth = await authenticate(app.access_token)
  await t.rejects(
    auth.check({ scopes: ['write:orders'] }),
    { statusCode: 403 },
    'a failed report changes no answer',
  )
  busy.restore()
  t.match(errors.join(), 'report of insufficient_scope failed: the issuer answered 503')
})

t.test('a user ends it at /account, and an administrator blocks or deletes it', async (t) => {
  const { refuses, connected, verdict } = guardOf(t, server)
  await connected()
  const user = await server.createUser()
  const [withdrawn, blocked, deleted, kept] = await Array.fromAsync([1, 2, 3, 4], () =>
    approvedApp(server, user),
  )
  const { agent } = withdrawn
  t.match((await agent.open('/account')).html, /Agent \(unverified\).*Its answers go to agent\.example/s)
  await agent.submit(await agent.open(`/account/withdraw?id=${withdrawn.id}`))
  t.has((await server.admin('PATCH', `registrations/${blocked.id}`, { blocked: true })).body, {
    kind: 'dynamic',
    name: 'Agent',
    blocked: true,
  })
  t.equal((await server.admin('DELETE', `registrations/${deleted.id}`)).status, 204)
  for (const app of [withdrawn, blocked, deleted]) await refuses(app.access_token)
  t.equal(await verdict(kept.access_token), 'accepted')
  t.same((await Array.fromAsync([withdrawn, blocked, deleted, kept], refresh)).map(outcomeOf), [
    '400 invalid_grant',
    '401 invalid_client',
    '401 invalid_client',
    200,
  ])
  t.match((await agent.authorize(asApp(blocked.id))).page.problem, 'has blocked this app')
  t.same(
    (await server.parts.consents.list(user.id)).map(({ client_id }) => client_id),
    [kept.id],
  )

  await server.admin('PATCH', `registrations/${blocked.id}`, { blocked: false })
  t.equal(outcomeOf(await refresh(blocked)), '400 invalid_grant', 'unblocking brings nothing back')
  t.equal(await verdict((await agent.logIn(user, asApp(blocked.id))).access_token), 'accepted')
  t.equal((await server.admin('PATCH', 'registrations/shop', { blocked: true })).status, 404)
  t.equal((await server.admin('DELETE', 'registrations/shop')).status, 404)
})

t.test('the command lists, blocks, unblocks and deletes them', async (t) => {
  const run = (...args) => runFieldgate(['registrations', ...args], { cwd: server.folder, env: server.env })
  const app = await approvedApp(server, staff)
  t.match(await run('list'), { status: 0, stdout: app.id })
  t.has(JSON.parse((await run('block', app.id, '--json')).stdout), { id: app.id, blocked: true })
  t.equal(await server.isActive(app.access_token), false)
  t.has(JSON.parse((await run('unblock', app.id, '--json')).stdout), { blocked: false })
  t.has(await run('delete', app.id), { status: 0 })
  t.has(await run('show', app.id), { status: 1 })
})

t.test('the console lists and blocks them', async (t) => {
  await server.restart((settings) => {
    settings.admin = { access: { manager: { scopes: ['admin:read', 'admin:write'] } } }
  })
  const app = await approvedApp(server, staff)
  const agent = new Agent(server)
  await agent.logIn(await server.createUser({ role: 'manager', totp: true }))
  const page = await agent.open('/console/clients/registered')
  t.match(page.html, app.id)
  const question = await agent.submit(page, { do: 'block', client_id: app.id })
  t.ok(await server.isActive(app.access_token))
  t.match((await agent.submit(question)).html, 'is blocked')
  t.match((await agent.open(`/console/clients/view?id=${app.id}`)).html, />blocked<.*>Unblock<.*read:orders/s)
  t.notOk(await server.isActive(app.access_token))
})

t.test('another instance knows it at once', needsPostgres, async (t) => {
  const twin = await server.twin()
  const { client_id } = (await register(server)).body
  t.equal((await server.post(twin.url('/oauth/revoke'), client_id, { token: 'none' })).status, 200)
})

t.test('a reload ends what the file no longer allows, and a wider file ends nothing', async (t) => {
  const app = await approvedApp(server, staff)
  const firstParty = await app.agent.logIn(staff, { redirect_uri: CALLBACK })
  async function survives(more) {
    const { revoked } = await server.reload((settings) =>
      Object.assign(settings, { registration: registration(more) }),
    )
    const active = await server.isActive(app.access_token)
    t.equal(revoked.length === 0, active, 'the reload says what it has revoked')
    Object.assign(app, (await refresh(app)).body)
    return active
  }
  t.ok(await survives({ deny_fields: {}, max_clients: 5000 }))
  t.notOk(await survives({}), 'a denial')
  t.same(decodeJwt(app.access_token).field_permissions['Order.margin'], { read: false })
  t.notOk(await survives({ apis: { [ORDERS]: ['read:orders'] } }), 'a scope')
  t.equal(app.scope, 'read:orders offline_access')
  t.notOk(await survives({ dynamic: false }))
  t.equal(app.error, 'invalid_client')
  await use()
  t.equal(outcomeOf(await refresh(app)), '400 invalid_grant')
  t.ok(await server.isActive(firstParty.access_token))
})

t.test('unused ones expire', async (t) => {
  for (const id of await ids()) await server.admin('DELETE', `registrations/${id}`)
  await server.restart((settings) => Object.assign(settings, { sessions: { lifetime: '200d' } }))
  const after = async (time) => {
    server.clock.advance(time)
    await server.parts.registrations.expireUnused()
    return (await ids()).sort()
  }
  const [idle, blocked] = await Array.fromAsync([1, 2], async () => (await register(server)).body.client_id)
  await server.admin('PATCH', `registrations/${blocked}`, { blocked: true })
  const [left, used] = [await approvedApp(server, staff), await approvedApp(server, staff)]
  t.type((await server.admin('GET', `registrations/${left.id}`)).body.used_at, 'string')
  await left.agent.open('/v2/logout')
  t.same(await after(23 * HOUR), [idle, blocked, left.id, used.id].sort())
  t.same(await after(2 * HOUR), [blocked, left.id, used.id].sort())
  t.same(await after(88 * DAY), [blocked, left.id, used.id].sort())
  t.same(await after(2 * DAY), [blocked, used.id].sort())
  t.equal((await refresh(used)).status, 200)
})

t.test('they are limited by address and in number', async (t) => {
  const statuses = async (count) =>
    (await Promise.all(Array.from({ length: count }, () => register(server))))
      .map(({ status }) => status)
      .sort()
  const before = await ids()
  await use({ per_address: 3 })
  t.same(await statuses(4), [201, 201, 201, 429])
  await use({ max_clients: before.length + 4 })
  t.same(await statuses(3), [201, 429, 429])
  server.clock.advance(HOUR + 1000)
  t.same(await statuses(5), [201, 201, 201, 201, 429], 'those that nobody approved give way')
  const left = await ids()
  t.ok(before.every((id) => left.includes(id)))
})
