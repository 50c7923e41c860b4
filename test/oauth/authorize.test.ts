import * as fc from 'fast-check'
import t from 'tap'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { APP, CALLBACK, ORDERS } from '../support/settings.ts'

const NATIVE = [
  'http://127.0.0.1/done',
  'http://[::1]:4000/done',
  'com.example.app:/done',
  // oidc-provider would refuse to register these two for a native app.
  'https://localhost/done',
  'http://app.localhost/done',
]
const server = await startFieldgate(t, {
  configure({ clients, apis }) {
    apis.push({ audience: 'reports', scopes: ['read'], access: { customer: { scopes: ['read'] } } })
    clients.push(
      { id: 'tv', type: 'native', device_flow: true },
      { id: 'cli', type: 'native', redirect_uris: NATIVE },
      {
        id: 'viewer',
        type: 'spa',
        redirect_uris: ['https://viewer.example/cb?a=1'],
        apis: { reports: ['read'] },
      },
    )
  },
})
const user = await server.createUser()
const agent = new Agent(server)
const first = await agent.logIn(user)
const ask = async (params, browser = agent) => (await browser.authorize(params)).page
const cli = (redirect_uri) => ask({ client_id: 'cli', audience: undefined, redirect_uri })
const viewer = { client_id: 'viewer', audience: undefined, redirect_uri: 'https://viewer.example/cb?a=1' }
const REFUSED_HERE = { status: 400, left: undefined }

t.test('an answer goes only to an address that is registered, letter for letter', async (t) => {
  t.match((await ask()).params, { code: String, state: 'some-state', iss: server.issuer })
  t.match((await ask(viewer)).params, { a: '1', code: String })
  for (const redirect_uri of [
    `${CALLBACK}/`,
    `${CALLBACK}?x=1`,
    `${CALLBACK}#x`,
    `${CALLBACK}/../callback`,
    `${APP}/Callback`,
    'http://localhost:3001/callback',
    'http://localhost:3000@other.example/callback',
    'https://unused.invalid/',
    viewer.redirect_uri,
    'not a url',
  ]) {
    t.has(await ask({ redirect_uri }), REFUSED_HERE, redirect_uri)
    t.has(await ask({ redirect_uri, response_type: 'token' }), REFUSED_HERE, 'nor does an error')
  }
})

t.test('a native app may choose its loopback port, and nothing else', async (t) => {
  for (const uri of [...NATIVE, 'http://127.0.0.1:51234/done', 'http://[::1]:9/done'])
    t.equal((await cli(uri)).left.href.split('?code=')[0], uri)
  for (const uri of [
    'http://127.0.0.1:51234/other',
    'http://127.0.0.1:99999/done',
    'http://127.0.0.1:1@other.example/done',
    'http://localhost:51234/done',
    'https://localhost:444/done',
    'com.example.other:/done',
  ])
    t.has(await cli(uri), REFUSED_HERE, uri)
})

t.test('without redirect_uri the first address is used', async (t) => {
  const { page, redeem } = await agent.authorize({ redirect_uri: undefined })
  t.equal(page.left.pathname, '/')
  t.equal((await redeem(page)).status, 200)

  const portal = { client_id: 'portal', code_challenge: undefined, code_challenge_method: undefined }
  for (const [redirect_uri, status] of [
    [undefined, 200],
    [APP, 400],
  ]) {
    const flow = await agent.authorize({ ...portal, redirect_uri })
    t.equal(
      (await flow.redeem(flow.page, { redirect_uri: undefined })).status,
      status,
      'it is repeated if it was sent',
    )
  }
})

t.test('unknown clients, services and apps with no address get a page', async (t) => {
  t.has(await ask({ client_id: 'tv', redirect_uri: undefined }), REFUSED_HERE)
  for (const client_id of [undefined, 'nobody', 'billing', '<b>'])
    t.has(await ask({ client_id }), REFUSED_HERE)
})

t.test('a bad request goes back to the app before anyone logs in', async (t) => {
  const noPkce = { code_challenge: undefined, code_challenge_method: undefined }
  for (const [error, params] of [
    ['invalid_request', noPkce],
    ['invalid_request', { code_challenge_method: 'plain' }],
    ['invalid_request', { code_challenge_method: 'plain', client_id: 'portal' }],
    ['invalid_request', { code_challenge_method: undefined }],
    ['invalid_request', { code_challenge: 'short' }],
    ['invalid_request', { response_type: undefined }],
    ['invalid_request', { max_age: '-1' }],
    ['invalid_request', { prompt: 'none login' }],
    ['invalid_request', { prompt: 'sing' }],
    ['invalid_request', { dpop_jkt: 'short' }],
    ['invalid_request', { id_token_hint: 'a.b.c' }],
    ['invalid_request', { id_token_hint: first.access_token }],
    ['invalid_request', { id_token_hint: first.id_token, client_id: 'portal' }],
    ['invalid_scope', { scope: 'openid "quoted"' }],
    ['invalid_target', { audience: 'https://unknown.example' }],
    ['invalid_target', { audience: 'reports' }],
    ['invalid_target', { audience: 'urn:fieldgate:admin' }],
    ['invalid_target', { audience: undefined, resource: 'https://unknown.example' }],
    ['invalid_target', { resource: 'reports' }],
    ['unsupported_response_type', { response_type: 'other' }],
    ['unsupported_response_mode', { response_mode: 'jwt' }],
    ['request_not_supported', { request: 'a.b.c' }],
    ['request_uri_not_supported', { request_uri: `${APP}/request` }],
    ['login_required', { prompt: 'none' }],
  ]) {
    const answer = (await ask(params, new Agent(server))).params
    t.has(answer, { error, state: 'some-state', iss: server.issuer }, JSON.stringify(params).slice(0, 80))
  }
  t.match((await ask({ response_type: 'token' })).left.hash, 'error=unsupported_response_type')
  t.ok(await agent.logIn(user, { client_id: 'portal', ...noPkce }), 'a confidential client needs no PKCE')
})

t.test('audience, resource and scope may each be left out', async (t) => {
  t.equal((await agent.logIn(user, { audience: undefined, resource: ORDERS })).claims.aud, ORDERS)
  for (const named of [{}, { audience: 'reports' }, { resource: 'reports' }])
    t.equal((await agent.logIn(user, { ...viewer, ...named })).claims.aud, 'reports')
  const bare = await agent.logIn(user, { scope: undefined, requested_scope: 'openid' })
  t.has(bare, { scope: 'read:orders', id_token: undefined, refresh_token: undefined })
})

t.test('prompt and max_age', async (t) => {
  const browser = new Agent(server)
  const seen = async (params) => (await browser.logIn(user, params)).seen
  const silently = async (params) => (await ask({ prompt: 'none', ...params }, browser)).params.error
  await seen()
  t.same(await seen({ prompt: 'none' }), [])
  for (const params of [{ prompt: 'login' }, { prompt: 'select_account' }, { max_age: '0' }])
    t.same(await seen(params), ['Log in'])
  server.clock.advance(120_000)
  t.same(await seen({ max_age: '3600' }), [])
  t.equal(await silently({ max_age: '60' }), 'login_required')
  t.equal(await silently({ acr_values: 'mfa' }), 'login_required')
  t.same(await seen({ max_age: '60' }), ['Log in'])

  const partner = { client_id: 'partner' }
  t.equal(await silently(partner), 'consent_required')
  t.same(await seen(partner), ['Allow Partner app?'])
  t.same(await seen({ ...partner, prompt: 'none' }), [])
  t.same(await seen({ ...partner, prompt: 'consent' }), ['Allow Partner app?'])
})

t.test('skipping the login pages gains nothing', async (t) => {
  const page = await ask({ prompt: 'login' })
  const skipped = await agent.open(page.url.href.replace('/login/', '/authorize/'))
  t.has(skipped, { title: 'Log in', left: undefined })
  const stranger = await new Agent(server).open(skipped.url.href.replace('/login/', '/authorize/'))
  t.equal(stranger.title, 'This login has expired')
})

t.test('id_token_hint yields a code for that user alone', async (t) => {
  const id_token_hint = first.id_token
  t.ok((await ask({ id_token_hint, prompt: 'none' })).params.code)
  const [other, browser] = [await server.createUser(), new Agent(server)]
  await browser.logIn(other)
  t.equal((await ask({ id_token_hint, prompt: 'none' }, browser)).params.error, 'login_required')
  t.equal((await browser.walk(await ask({ id_token_hint }, browser), other)).params.error, 'login_required')
  t.equal((await browser.logIn(user, { id_token_hint })).claims.sub, user.id)
})

t.test('only a web message may be framed, and only it may name a bare origin', async (t) => {
  const origin = { ...viewer, redirect_uri: 'https://viewer.example' }
  const state = '</script><b>'
  const message = await ask({ ...origin, response_mode: 'web_message', state })
  t.match(message.html, /data-origin="https:\/\/viewer.example" data-response="[^"]*code/)
  t.notMatch(message.html, state)
  t.equal(message.headers.get('x-frame-options'), null)
  t.notMatch(message.headers.get('content-security-policy'), 'frame-ancestors')

  const formPost = await ask({ response_mode: 'form_post', state })
  t.match(formPost.html, `action="${CALLBACK}"`)
  t.notMatch(formPost.html, state)
  t.match((await ask({ response_mode: 'fragment' })).left.hash, /^#code=/)

  const refused = [
    await ask(origin),
    await ask({ ...origin, response_mode: 'form_post' }),
    await ask({ ...origin, response_mode: 'web_message.jwt' }),
    await ask({ ...viewer, redirect_uri: APP, response_mode: 'web_message' }),
    await ask({ ...viewer, redirect_uri: 'https://viewer.example/other', response_mode: 'web_message' }),
  ]
  for (const page of refused) t.match(page, { status: 400, problem: /redirect_uri/ })
  for (const { headers } of [
    ...refused,
    formPost,
    await ask({ prompt: 'login', response_mode: 'web_message' }),
  ]) {
    t.match(headers.get('content-security-policy'), "frame-ancestors 'none'")
    t.equal(headers.get('x-frame-options'), 'DENY')
    t.equal(headers.get('cache-control'), 'no-store')
  }
})

t.test('POST works as GET does', async (t) => {
  const body = new URLSearchParams({ client_id: 'portal', response_type: 'code', redirect_uri: CALLBACK })
  t.ok((await agent.open('/authorize', { method: 'POST', body })).params.code)
  body.append('client_id', 'shop')
  t.has(await agent.open('/authorize', { method: 'POST', body }), REFUSED_HERE)
})

t.test('an address withdrawn during the login gets no code', async (t) => {
  const browser = new Agent(server)
  const page = await ask(viewer, browser)
  await server.restart((settings) => {
    settings.clients.at(-1).redirect_uris = ['https://viewer.example/moved']
  })
  t.has(await browser.walk(page, user), REFUSED_HERE)
})

t.test('no parameter causes a server error', async (t) => {
  const names =
    `client_id redirect_uri response_type response_mode scope state nonce prompt max_age audience resource
    acr_values login_hint id_token_hint code_challenge code_challenge_method claims request_uri registration
    connection screen_hint web_message_uri dpop_jkt ui_locales __proto__ constructor`.split(/\s+/)
  const odd = fc.constantFrom(
    '',
    '%00',
    '%ED%A0%80',
    '%',
    '+',
    '%0D%0A',
    '1e99',
    '{}',
    'web_message',
    'x'.repeat(3000),
  )
  const value = fc.oneof(odd, fc.string({ unit: 'grapheme' }).map(encodeURIComponent))
  const changes = fc.array(fc.tuple(fc.constantFrom(...names), value), { minLength: 1, maxLength: 2 })
  const good = Object.entries({ client_id: 'portal', response_type: 'code', redirect_uri: CALLBACK })
  const property = fc.asyncProperty(
    changes,
    fc.boolean(),
    fc.boolean(),
    async (changed, repeat, loggedIn) => {
      const pairs = repeat ? [...good, ...changed] : [...new Map([...good, ...changed])]
      const query = pairs.map((pair) => pair.join('=')).join('&')
      const { status = 303, params } = await (loggedIn ? agent : new Agent(server)).open(
        `/authorize?${query}`,
      )
      return status < 500 && params?.error !== 'server_error'
    },
  )
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 150 }))
  for (const id of ['unknown', '%00', 'a%2Fb', 'a.b'])
    t.ok((await agent.open(`/authorize/${id}`)).status < 500)
})
