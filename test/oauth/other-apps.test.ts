// What other people's client libraries, proxies and browsers send. Each lenience stands beside what is still refused.
import { decodeJwt, UnsecuredJWT } from 'jose'
import * as oidc from 'openid-client'
import t from 'tap'
import { routeOf } from '../../src/http/route-of.ts'
import { DAY } from '../../src/runtime/clock.ts'
import { Authenticator, optionsOn } from '../login/authenticator.ts'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { APP, CALLBACK, ORDERS } from '../support/settings.ts'

const CAPACITOR = 'capacitor://localhost'
const STRANGER = 'https://other.example'
const server = await startFieldgate(t, {
  configure({ clients, apis }) {
    apis.push({ audience: 'reports', scopes: ['read'], access: { customer: { scopes: ['read'] } } })
    const [shop, portal] = clients
    portal.redirect_uris.push(`${APP}/`)
    Object.assign(shop, { origins: [CAPACITOR, 'https://Preview.example:443/'], device_flow: true })
    Object.assign(portal, { token_exchange: true, apis: { ...portal.apis, reports: ['read'] } })
  },
})
const user = await server.createUser()
const agent = new Agent(server)
await agent.logIn(user)
const ask = async (params, browser = agent) => (await browser.authorize(params)).page
const allowed = ({ headers }, what = 'origin') => headers.get(`access-control-allow-${what}`)

t.test("an allowed origin may send its tracer's headers", async (t) => {
  const tracing = 'baggage,content-type,sentry-trace,traceparent,tracestate,x-datadog-trace-id'
  const preflight = (route, origin) =>
    fetch(server.url(route), {
      method: 'OPTIONS',
      headers: { origin, 'access-control-request-method': 'POST', 'access-control-request-headers': tracing },
    })
  for (const name of ['token', 'revoke', 'par', 'introspect', 'device/code', '../userinfo']) {
    const answer = await preflight(`/oauth/${name}`, APP)
    t.same([answer.status, allowed(answer), allowed(answer, 'headers')], [204, APP, tracing], name)
    t.match(answer.headers.get('vary'), /Origin, Access-Control-Request-Headers/)
    t.equal(allowed(await preflight(`/oauth/${name}`, STRANGER)), null)
  }
  for (const name of ['openid-configuration', 'oauth-authorization-server', 'jwks.json']) {
    const answer = await preflight(`/.well-known/${name}`, STRANGER)
    t.same(
      [allowed(answer), allowed(answer, 'headers'), allowed(answer, 'credentials')],
      ['*', tracing, null],
    )
  }
  for (const route of ['/authorize', '/account', '/admin/v1/users'])
    t.equal(allowed(await preflight(route, APP)), null)
})

t.test('origins may call for their own client, and get no login sent to them', async (t) => {
  const redeemFrom = async (origin, client_id = 'shop') => {
    const { page, verifier } = await agent.authorize({ client_id })
    const grant = { grant_type: 'authorization_code', code: page.params.code, code_verifier: verifier }
    const answer = await server.post('/oauth/token', client_id, grant, { origin })
    return [answer.status, allowed(answer)]
  }
  for (const origin of [CAPACITOR, 'https://preview.example', APP])
    t.same(await redeemFrom(origin), [200, origin])
  for (const origin of ['ionic://localhost', `${CAPACITOR}.example`, 'null'])
    t.same(await redeemFrom(origin), [400, null], origin)
  t.same(await redeemFrom(CAPACITOR, 'portal'), [400, null], "another client's origin")
  for (const response_mode of ['web_message', 'query'])
    t.has(await ask({ response_mode, redirect_uri: 'https://preview.example' }), { status: 400 })

  const app = { id: 'mobile', type: 'native', redirect_uris: ['com.example.app:/done'] }
  for (const origin of [
    'null',
    '*',
    'https://*.example',
    'http://app.example',
    `${CAPACITOR}/x`,
    'file://x',
    'https://a.example/x',
    'https://u@a.example',
  ])
    t.equal((await server.admin('POST', 'clients', { ...app, origins: [origin] })).status, 400, origin)
  t.equal((await server.admin('POST', 'clients', { id: 'job', type: 'service', origins: [APP] })).status, 400)
  const origins = ['ionic://localhost', 'http://tauri.localhost']
  t.same((await server.admin('POST', 'clients', { ...app, origins })).body.origins, origins)
  await server.admin('PATCH', 'clients/mobile', { name: 'Mobile' })
  const revoke = async () =>
    (await server.post('/oauth/revoke', 'mobile', { token: 'x' }, { origin: origins[0] })).status
  t.equal(await revoke(), 200)
  t.same((await server.admin('PATCH', 'clients/mobile', { origins: null })).body.origins, [])
  t.equal(await revoke(), 400)
})

t.test(
  'a form with Origin: null counts only when the browser says that it is from this origin',
  async (t) => {
    for (const [headers, fields, status] of [
      [{ origin: 'null', 'sec-fetch-site': 'same-origin' }, {}, undefined],
      [{ origin: 'null', 'sec-fetch-site': 'same-origin' }, { csrf: 'wrong' }, 403],
      [{ origin: 'null', 'sec-fetch-site': 'same-site' }, {}, 403],
      [{ origin: 'null', 'sec-fetch-site': 'cross-site' }, {}, 403],
      [{ origin: 'null' }, {}, 403],
      [{ origin: STRANGER, 'sec-fetch-site': 'same-origin' }, {}, 403],
    ]) {
      const browser = new Agent(server, headers)
      const end = await browser.submit(await ask({}, browser), {
        email: user.email,
        password: user.password,
        ...fields,
      })
      t.same([end.status, Boolean(end.params?.code)], [status, !status], JSON.stringify([headers, fields]))
    }
  },
)

t.test("a path that is added to the issuer's final slash is served, for the protocol alone", async (t) => {
  const get = (route) => fetch(`${server.issuer}${route}`, { redirect: 'manual' })
  t.equal((await (await get('/.well-known/openid-configuration')).json()).issuer, server.issuer)
  t.equal((await get('/.well-known/jwks.json')).status, 200)
  t.equal((await get(`/authorize?client_id=portal&response_type=code`)).status, 303)
  t.equal(
    (await server.post(`${server.issuer}/oauth/token`, 'billing', { grant_type: 'client_credentials' }))
      .status,
    200,
  )
  for (const route of [
    '/admin/v1/users',
    '/metrics',
    '/console',
    '//oauth/token',
    '/other.example/authorize',
  ])
    t.equal((await get(route)).status, 404, route)
  t.equal(routeOf({ prefix: '/auth' }, '/auth//.well-known/jwks.json'), '/.well-known/jwks.json')
})

t.test("a refresh that repeats the login's scopes is cut as the login was", async (t) => {
  const person = await server.createUser()
  const scope = 'openid offline_access read:orders write:orders groups'
  let { refresh_token, scope: granted } = await new Agent(server).logIn(person, { scope })
  const refresh = async (scope) => {
    const { body } = await server.refresh(refresh_token, { scope })
    refresh_token = body.refresh_token ?? refresh_token
    return body.error ?? body.scope
  }
  t.equal(granted, 'openid offline_access read:orders')
  t.equal(await refresh(scope), granted)
  t.equal(await refresh('openid write:orders'), 'openid')
  t.equal(await refresh('write:orders'), '')
  t.equal(await refresh(`${scope} read:sensitive_orders`), 'invalid_scope')
  await server.parts.accounts.update(person.id, { role: 'staff' }, 'test')
  t.equal(await refresh(scope), granted, 'a promotion adds nothing')

  ;({ refresh_token } = await new Agent(server).logIn(user, { scope: 'openid email offline_access' }))
  t.equal(
    await refresh('email openid offline_access'),
    'openid email offline_access read:orders',
    'none named is all',
  )
  t.equal(await refresh('openid'), 'openid')
})

t.test('a code is redeemed with its address as a URL parser writes it, and with no other', async (t) => {
  const config = await oidc.discovery(new URL(server.issuer), 'shop', undefined, oidc.None(), {
    execute: [oidc.allowInsecureRequests],
  })
  const { page, verifier } = await agent.authorize({ redirect_uri: APP, state: undefined })
  t.equal(
    (await oidc.authorizationCodeGrant(config, page.left, { pkceCodeVerifier: verifier })).claims().sub,
    user.id,
  )

  for (const [authorized, redirect_uri, status] of [
    [`${APP}/`, APP, 200],
    [APP, `${APP}//`, 400],
    [APP, `${APP}/?`, 400],
    [APP, 'http://localhost:3001/', 400],
    [APP, CALLBACK, 400],
    [CALLBACK, `${CALLBACK}/`, 400],
    [CALLBACK, APP, 400],
  ]) {
    const flow = await agent.authorize({ client_id: 'portal', redirect_uri: authorized })
    t.equal(
      (await flow.redeem(flow.page, { redirect_uri })).status,
      status,
      `${redirect_uri} for ${authorized}`,
    )
  }
})

t.test('the first of acr_values that is known decides', async (t) => {
  for (const acr_values of ['single mfa', 'gold single mfa', 'single', 'gold'])
    t.ok((await ask({ acr_values })).params.code, acr_values)
  for (const acr_values of ['mfa single', 'gold mfa'])
    t.equal((await ask({ acr_values })).title, 'Set up two-factor authentication', acr_values)
  const manager = await server.createUser({ role: 'manager', totp: true })
  t.equal(
    (await new Agent(server).logIn(manager, { acr_values: 'single' })).claims.mfa_verified,
    true,
    'it lowers no policy',
  )
})

t.test('a request object is refused in the way that it asks for', async (t) => {
  const inside = (claims) => ({
    request: new UnsecuredJWT(claims).encode(),
    state: undefined,
    redirect_uri: undefined,
  })
  const claims = { response_mode: 'form_post', state: 'inner', redirect_uri: CALLBACK }
  const { html } = await ask(inside(claims))
  t.match(html, `action="${CALLBACK}"`)
  t.match(html, /name="error" value="request_not_supported".*name="state" value="inner"/s)
  t.notMatch(html, 'name="code"')
  t.has(await ask(inside({ ...claims, redirect_uri: STRANGER })), {
    status: 400,
    title: 'Something went wrong',
  })
  t.equal(
    (await ask(inside({ response_mode: ['form_post'], state: {} }))).params.error,
    'request_not_supported',
  )
})

t.test('two APIs in one request are invalid_target, and one named twice is that one', async (t) => {
  const { access_token, refresh_token } = await agent.logIn(user, { client_id: 'portal' })
  const grant = (type) => `urn:ietf:params:oauth:${type}`
  const exchange = {
    grant_type: grant('grant-type:token-exchange'),
    subject_token: access_token,
    subject_token_type: grant('token-type:access_token'),
  }
  const post = async (route, id, params, more) => {
    const { secret = '' } = server.settings.clients.find((client) => client.id === id)
    const body = new URLSearchParams([
      ...Object.entries({ client_id: id, client_secret: secret, ...params }),
      ...more,
    ])
    return (await fetch(server.url(route), { method: 'POST', body })).json()
  }
  for (const name of ['audience', 'resource']) {
    const two = [
      [name, ORDERS],
      [name, 'reports'],
    ]
    for (const request of [
      ['/oauth/token', 'portal', exchange],
      ['/oauth/token', 'portal', { grant_type: 'refresh_token', refresh_token }],
      ['/oauth/token', 'billing', { grant_type: 'client_credentials' }],
      ['/oauth/par', 'portal', { response_type: 'code' }],
      ['/oauth/device/code', 'shop', {}],
    ])
      t.equal((await post(...request, two)).error, 'invalid_target', `${name} at ${request[0]}`)
    const query = `client_id=portal&response_type=code&${new URLSearchParams(two)}`
    t.equal((await agent.open(`/authorize?${query}`)).params.error, 'invalid_target')
    const twice = await post('/oauth/token', 'portal', exchange, [two[1], two[1]])
    t.equal(decodeJwt(twice.access_token).aud, 'reports')
  }
  const repeated = await post('/oauth/token', 'portal', exchange, [['subject_token', access_token]])
  t.equal(repeated.error, 'invalid_request')
})

t.test('a passkey is enrolled whatever attestation its browser left in', async (t) => {
  const statement = [
    ['alg', -7],
    ['sig', new Uint8Array(8)],
    ['x5c', [new Uint8Array(4)]],
  ]
  const enrol = async (changes) => {
    const [person, browser] = [await server.createUser(), new Agent(server)]
    const { url } = await browser.submit(await ask({ acr_values: 'mfa' }, browser), {
      email: person.email,
      password: person.password,
    })
    const page = await browser.open(`${url}?use=passkey`)
    const key = new Authenticator(new URL(server.issuer).origin)
    await browser.submit(page, { credential: key.create(optionsOn(page), changes) })
    return (await server.parts.factors.listPasskeys(person.id)).length
  }
  for (const format of ['packed', 'fido-u2f', 'tpm', 'android-key', 'apple'])
    t.equal(await enrol({ format, statement }), 1, format)
  for (const wrong of [{ origin: STRANGER }, { present: false }, { statement: statement.slice(0, 2) }])
    t.equal(await enrol({ format: 'packed', statement, ...wrong }), 0, Object.keys(wrong)[0])
})

t.test('a bookmark that is opened next week leads on', async (t) => {
  const browser = new Agent(server)
  const { url } = await ask({}, browser)
  const { request_uri } = (await server.post('/oauth/par', 'portal', { response_type: 'code' })).body
  server.clock.advance(7 * DAY)
  for (const address of [
    url,
    `${url}/signup`,
    url.href.replace('/login/', '/authorize/'),
    '/login/callback/acme',
  ])
    t.match((await browser.open(address)).html, 'href="/account">Go to your account', String(address))
  const pushed = (client_id) => browser.open(`/authorize?${new URLSearchParams({ client_id, request_uri })}`)
  t.match((await pushed('portal')).html, `href="${APP}">Start again`)
  t.match((await pushed('nobody')).html, 'href="/account"')
  t.equal((await browser.walk(await browser.open('/account'), user)).url.pathname, '/account')
})
