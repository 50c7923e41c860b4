import { decodeJwt } from 'jose'
import * as oidc from 'openid-client'
import t from 'tap'
import { Agent } from '../support/agent.ts'
import { inspectPage, launchChromium, needsChromium } from '../support/chromium.ts'
import { startFieldgate } from '../support/server.ts'
import { ORDERS } from '../support/settings.ts'
import { discover, newKey, outcomeOf, proofBy } from './clients.ts'

const ADMIN = 'urn:fieldgate:admin'
const server = await startFieldgate(t, {
  configure(settings) {
    settings.trusted_proxies = ['127.0.0.1', '::1']
    settings.geo = { header: 'x-country' }
    settings.admin = { access: { staff: { scopes: ['admin:read'] } } }
    settings.apis.push({ audience: 'local', allow: { countries: ['NL'] } })
    const apis = { [ORDERS]: ['read:orders', 'write:orders'], [ADMIN]: ['admin:read'], local: [] }
    settings.clients.push(
      { id: 'cli', type: 'native', name: 'Orders <CLI>', device_flow: true, apis },
      { id: 'tv', type: 'native', device_flow: true, consent: true, apis: { [ORDERS]: apis[ORDERS] } },
    )
  },
})
const user = await server.createUser({ role: 'staff' })
const browser = new Agent(server)

async function start(params = {}, clientId = 'cli') {
  const { body } = await server.post('/oauth/device/code', clientId, params)
  const request = {
    grant_type: 'urn:ietf:params:oauth:grant-type:device_code',
    device_code: body.device_code,
  }
  return { ...body, poll: (headers = {}, as = clientId) => server.post('/oauth/token', as, request, headers) }
}

async function confirmation(device, agent = browser, person = user) {
  const page = await agent.open(device.verification_uri_complete)
  return page.title.startsWith('Connect')
    ? page
    : agent.submit(page, { email: person.email, password: person.password })
}

const allow = async (device, agent = browser, person = user) =>
  agent.walk(await agent.open(device.verification_uri_complete), person)

t.test('openid-client logs in while a person types the code in Chromium', needsChromium, async (t) => {
  const cli = await discover(server, 'cli')
  const started = await oidc.initiateDeviceAuthorization(cli, { scope: 'openid email offline_access' })
  t.match(started, { user_code: /^[B-Z]{4}-[B-Z]{4}$/, interval: 5, expires_in: 600 })
  const page = await (await launchChromium(t)).newPage()
  await page.goto(started.verification_uri)
  await page.fill('#email', user.email)
  await page.fill('#password', user.password)
  await page.press('#password', 'Enter')
  await page.fill('#user_code', 'BBBB-BBBB')
  await page.press('#user_code', 'Enter')
  await page.getByRole('alert').waitFor()
  await inspectPage(t, page, 'device-code')
  await page.fill('#user_code', ` ${started.user_code.toLowerCase().replace('-', ' ')} `)
  await page.press('#user_code', 'Enter')
  await page.getByRole('heading', { name: 'Connect Orders <CLI>?' }).waitFor()
  await inspectPage(t, page, 'device-confirm')
  await page.getByRole('button', { name: 'Allow' }).click()
  await page.getByRole('heading', { name: 'Your device is connected' }).waitFor()
  await inspectPage(t, page, 'device-done')

  const tokens = await oidc.pollDeviceAuthorizationGrant(cli, { ...started, interval: 0.01 })
  t.has(tokens.claims(), { sub: user.id, aud: 'cli' })
  t.equal(tokens.scope, 'openid email offline_access read:orders write:orders')
  t.equal(await server.isActive((await oidc.refreshTokenGrant(cli, tokens.refresh_token)).access_token), true)
})

t.test('trust in the approving browser does not pass to the device', async (t) => {
  const [agent, person] = [new Agent(server), await server.createUser({ totp: true })]
  t.equal((await agent.logIn(person, { trust: true })).claims.device_trusted, true)
  const device = await start({ scope: 'offline_access' })
  await allow(device, agent, person)
  const first = (await device.poll()).body
  const second = (await server.refresh(first.refresh_token, { clientId: 'cli' })).body
  for (const { access_token } of [first, second]) t.equal(decodeJwt(access_token).device_trusted, false)
})

t.test('a device waits, is slowed down, and gives up', async (t) => {
  const device = await start()
  const after = async (seconds) => {
    server.clock.advance(seconds * 1000)
    return outcomeOf(await device.poll())
  }
  t.equal(await after(0), '400 authorization_pending')
  // Back, so that a slow machine cannot make these polls late enough.
  t.equal(await after(-30), '400 slow_down')
  t.match(await server.sql('select poll_interval from device_requests where polled_at is not null'), [
    { poll_interval: 10 },
  ])
  t.equal(await after(40), '400 authorization_pending')
  const page = await confirmation(device)
  t.equal(await after(600), '400 expired_token')
  t.match((await browser.submit(page, { answer: 'allow' })).problem, 'expired')
})

t.test('acr_values asks for the second factor, on a trusted browser too', async (t) => {
  const [agent, person] = [new Agent(server), await server.createUser({ totp: true })]
  await agent.logIn(person, { trust: true })
  t.equal((await agent.logIn(person, { prompt: 'login' })).claims.acr, 'single')
  const [plain, strict] = [await start({ acr_values: 'single mfa' }), await start({ acr_values: 'mfa' })]
  const page = await agent.open(plain.verification_uri_complete)
  t.match(page.title, /^Connect Orders/)

  const forced = await agent.submit(page, { answer: 'allow', user_code: strict.user_code })
  t.equal(forced.title, 'Confirm that it is you')
  t.equal(outcomeOf(await strict.poll()), '400 authorization_pending')
  server.clock.advance(60_000)
  await allow(strict, agent, person)
  t.has(decodeJwt((await strict.poll()).body.access_token), { acr: 'mfa', mfa_verified: true })
})

t.test('max_age asks for a new login once, however long the person then takes', async (t) => {
  const [agent, person] = [new Agent(server), await server.createUser()]
  const { auth_time } = (await agent.logIn(person)).claims
  server.clock.advance(60_000)
  const titleFor = async (max_age) =>
    (await agent.open((await start({ max_age })).verification_uri_complete)).title
  t.equal(await titleFor('30'), 'Log in')
  for (const long of ['600', '9'.repeat(400)]) t.match(await titleFor(long), /^Connect Orders/)
  for (const wrong of ['-1', '1.5', 'soon'])
    t.equal((await start({ max_age: wrong })).error, 'invalid_request')

  const device = await start({ max_age: '0' })
  const page = await confirmation(device, agent, person)
  server.clock.advance(60_000)
  t.equal((await agent.submit(page, { answer: 'allow' })).title, 'Your device is connected')
  t.ok(decodeJwt((await device.poll()).body.access_token).auth_time >= auth_time + 60)
})

t.test('nothing but the Allow button approves', async (t) => {
  const device = await start()
  const page = await confirmation(device)
  await browser.open(`${device.verification_uri_complete}&answer=allow`)
  t.equal((await browser.submit(page, { answer: 'allow', csrf: 'wrong' })).status, 403)
  t.equal(outcomeOf(await device.poll()), '400 authorization_pending')
  t.equal((await browser.submit(page, { answer: 'deny' })).title, 'The device was not connected')
  t.equal((await browser.submit(page, { answer: 'allow' })).status, 400)
  t.equal(outcomeOf(await device.poll()), '400 access_denied')
})

t.test('both codes are stored hashed, and work once, for their own client', async (t) => {
  const device = await start()
  const page = await confirmation(device)
  const answers = await Promise.all([1, 2, 3].map(() => browser.submit(page, { answer: 'allow' })))
  t.equal(answers.filter(({ status }) => status === 200).length, 1)
  const stored = JSON.stringify(await server.sql('select d, g from device_requests d, grants g'))
  for (const code of [device.device_code, device.user_code]) t.notOk(stored.includes(code))

  t.equal(outcomeOf(await device.poll({}, 'tv')), '400 invalid_grant')
  const asCode = { grant_type: 'authorization_code', code: device.device_code }
  t.equal(outcomeOf(await server.post('/oauth/token', 'cli', asCode)), '400 invalid_grant')
  server.clock.advance(120_000)
  const { body } = await device.poll(await proofBy(server, await newKey()))
  t.same([body.token_type, await server.isActive(body.access_token)], ['DPoP', true])
  t.equal(outcomeOf(await device.poll()), '400 invalid_grant')
  t.equal(await server.isActive(body.access_token), false)
})

t.test('only a client with device_flow can start one, for its own APIs', async (t) => {
  const refusal = async (clientId, params = {}) =>
    outcomeOf(await server.post('/oauth/device/code', clientId, params))
  t.equal(await refusal('shop'), '400 unauthorized_client')
  t.equal(await refusal('nobody'), '401 invalid_client')
  t.equal(await refusal('tv', { audience: ADMIN }), '400 invalid_target')
  t.equal((await browser.authorize({ client_id: 'cli', redirect_uri: undefined })).page.status, 400)
})

t.test('a third party gets what the page listed, until the consent is withdrawn', async (t) => {
  const device = await start({ scope: 'read:orders' }, 'tv')
  const { html } = await confirmation(device)
  t.same([html.includes('read:orders'), html.includes('write:orders')], [true, false])
  await allow(device)
  const { access_token, scope } = (await device.poll()).body
  t.equal(scope, 'read:orders')
  t.has(await server.parts.consents.list(user.id), [{ client_id: 'tv', scopes: ['read:orders'] }])
  await server.parts.revoker.consent(user.id, 'tv', { by: user.id, reason: 'test' })
  t.equal(await server.isActive(access_token), false)
  const bare = await start({ scope: 'openid' }, 'tv')
  await allow(bare)
  t.equal(decodeJwt((await bare.poll()).body.access_token).aud, server.url('/userinfo'))
})

t.test('the admin API and mfa: always need a second factor', async (t) => {
  const device = await start({ audience: ADMIN })
  const form = await confirmation(await start())
  const skipped = await browser.submit(form, { user_code: device.user_code, answer: 'allow' })
  t.equal(outcomeOf(await device.poll()), '400 authorization_pending')
  t.ok((await browser.walk(skipped, user)).seen.includes('Set up two-factor authentication'))
  t.has(decodeJwt((await device.poll()).body.access_token), { aud: ADMIN, mfa_verified: true })

  const manager = await server.createUser({ role: 'manager', totp: true })
  const { seen } = await allow(await start(), new Agent(server), manager)
  t.same(seen, ['Log in', 'Confirm that it is you', 'Connect Orders <CLI>?'])
})

t.test('place rules hold for the browser and the device, and a logout ends the approval', async (t) => {
  const person = await server.createUser()
  const agent = new Agent(server, { 'x-country': 'NL' })
  const device = await start({ audience: 'local' })
  t.equal((await allow(device, new Agent(server), person)).status, 403)
  t.equal((await allow(device, agent, person)).title, 'Your device is connected')
  t.equal(outcomeOf(await device.poll({ 'x-country': 'US' })), '400 invalid_grant')
  t.equal((await device.poll({ 'x-country': 'NL' })).status, 200)

  const late = await start()
  await allow(late, agent, person)
  await agent.open(server.url('/v2/logout'))
  t.equal(outcomeOf(await late.poll()), '400 invalid_grant')
})

t.test('wrong codes, and requests for codes, are throttled', async (t) => {
  const device = await start()
  const agent = new Agent(server)
  await confirmation(device, agent, await server.createUser())
  for (let wrong = 0; wrong < 8; wrong++)
    t.equal((await agent.open('device?user_code=BBBB-BBBB')).status, 400)
  t.equal((await agent.open(device.verification_uri_complete)).status, 429)
  t.equal((await confirmation(device)).status, 200, 'not for others')

  const headers = { 'x-forwarded-for': '192.0.2.1' }
  const answers = []
  for (let count = 0; count < 101; count++)
    answers.push((await server.post('/oauth/device/code', 'cli', {}, headers)).status)
  t.equal(answers.indexOf(429), 100)
})
