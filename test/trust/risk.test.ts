import { decodeJwt } from 'jose'
import t from 'tap'
import { DAY, HOUR } from '../../src/runtime/clock.ts'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'

const server = await startFieldgate(t, {
  configure(settings) {
    settings.trusted_proxies = ['127.0.0.1', '::1']
    Object.assign(settings.roles, {
      local: { allow: { countries: ['DE'] }, deny: { networks: ['192.0.2.0/24'] } },
      heir: { inherits: ['local'] },
    })
    settings.apis.push({
      audience: 'vault',
      allow: { networks: ['203.0.113.0/24'] },
      deny: { countries: ['FR'] },
    })
    for (const client of settings.clients) if (client.apis) client.apis.vault = []
  },
})
const from = (country, ip = '203.0.113.1') => ({
  'x-geo-location': country,
  'x-forwarded-for': ip,
  'accept-language': 'de-DE',
})
const [PASSWORD, CODE] = ['Log in', 'Confirm that it is you']

async function atHome(fields, options) {
  const [agent, user] = [new Agent(server, from('DE')), await server.createUser(fields)]
  return { agent, user, ...(await agent.logIn(user, options)) }
}

async function tryPassword(agent, user, params = {}) {
  const { page } = await agent.authorize({ prompt: 'login', ...params })
  return agent.submit(page, { email: user.email, password: user.password })
}

async function failThrice(agent, user) {
  for (let count = 0; count < 3; count++) await tryPassword(agent, { ...user, password: 'wrong' })
}

t.test("the context is the browser's, also for a web client's back end", async (t) => {
  const home = { ip: '203.0.113.1', country: 'DE', language: 'de-DE' }
  const { agent, claims } = await atHome()
  t.strictSame(claims.context, home)
  const { page, redeem } = await agent.authorize({ client_id: 'portal' })
  agent.headers = from('US', '198.51.100.1')
  const { body } = await redeem(page)
  const refreshed = await server.refresh(body.refresh_token, { clientId: 'portal', headers: agent.headers })
  for (const { access_token } of [body, refreshed.body]) t.strictSame(decodeJwt(access_token).context, home)
})

t.test('an unknown device alone crosses no threshold, and the reasons are in the event', async (t) => {
  const { user, agent } = await atHome()
  const elsewhere = await new Agent(server, from('DE')).logIn(user)
  t.same([elsewhere.seen, elsewhere.claims.risk], [[PASSWORD], 20])
  const [event] = await server.events({ type: 'login.succeeded', sub: user.id })
  t.has(event.details, { risk: 20, risk_reasons: ['unknown_device'], high_risk: false })
  t.equal((await agent.logIn(user, { prompt: 'login' })).claims.risk, 0)
})

t.test(
  'a phone that moves between networks, and a laptop that wakes after a week, stay logged in',
  async (t) => {
    let { agent, user, refresh_token } = await atHome()
    for (const [pause, ip] of [
      [HOUR, '198.51.100.7'],
      [60_000, '2001:db8::7'],
      [8 * DAY, '192.0.2.7'],
    ]) {
      server.clock.advance(pause)
      const { body } = await server.refresh(refresh_token, { headers: from('DE', ip) })
      t.equal(decodeJwt(body.access_token).context.ip, ip)
      refresh_token = body.refresh_token
    }
    t.same((await agent.logIn(user, { prompt: 'none' })).seen, [])
  },
)

t.test(
  'a refresh token or a session used from another country does not work, and the owner loses nothing',
  async (t) => {
    const { agent, user, refresh_token } = await atHome()
    for (const pause of [0, 3 * DAY]) {
      server.clock.advance(pause)
      t.equal((await server.refresh(refresh_token, { headers: from('BR') })).body.error, 'invalid_grant')
    }
    const [event] = await server.events({ type: 'token.refused', sub: user.id })
    t.same(event.details.risk_reasons, ['new_country', 'moved_session'])
    const thief = Object.assign(new Agent(server, from('BR')), { cookies: new Map(agent.cookies) })
    t.equal((await thief.authorize({ prompt: 'none' })).page.params.error, 'login_required')
    t.equal((await server.refresh(refresh_token, { headers: from('DE') })).status, 200)
  },
)

t.test(
  'a traveller logs in again with the password, but a jump too quick for travel needs the second factor',
  async (t) => {
    const { agent, user } = await atHome({ totp: true }, { trust: true })
    server.clock.advance(10 * HOUR)
    agent.headers = from('US')
    t.same((await agent.logIn(user)).seen, [PASSWORD])
    agent.headers = from('JP')
    const jumped = await agent.logIn(user)
    t.same([jumped.seen, jumped.claims.risk], [[PASSWORD, CODE], 65])
    const { body } = await server.refresh(jumped.refresh_token, { headers: agent.headers })
    t.equal(decodeJwt(body.access_token).risk, 65, 'a refresh does not wash the score away')
  },
)

t.test(
  'a risk challenge never offers enrolment: with no factor and no mail the login is denied',
  async (t) => {
    const { user } = await atHome()
    server.clock.advance(DAY)
    for (const params of [{}, { acr_values: 'mfa' }]) {
      t.match(await tryPassword(new Agent(server, from('BR')), user, params), {
        status: 403,
        title: PASSWORD,
        problem: /unusual/,
      })
    }
    t.same(
      (await server.parts.history.of(user.id)).countries,
      ['DE'],
      'a refused login teaches the history nothing',
    )
  },
)

t.test('over the higher threshold even the second factor is not offered', async (t) => {
  const { user } = await atHome({ totp: true })
  const thief = new Agent(server, from('BR'))
  t.equal((await tryPassword(thief, user)).title, CODE)
  await failThrice(thief, user)
  t.equal((await tryPassword(thief, user)).status, 403)
  const [event] = await server.events({ type: 'login.denied', sub: user.id })
  t.has(event.details, {
    risk: 100,
    risk_reasons: ['unknown_device', 'new_country', 'impossible_travel', 'recent_failures'],
  })
})

t.test(
  'failures count until a login is completed, so sending the password again gains nothing',
  async (t) => {
    const { user, agent } = await atHome({ totp: true })
    const thief = new Agent(server, from('BR'))
    await failThrice(thief, user)
    for (const time of ['first', 'second']) t.equal((await tryPassword(thief, user)).status, 403, time)
    await failThrice(agent, user)
    await tryPassword(agent, user)
    for (const risk of [20, 0]) t.equal((await agent.logIn(user, { prompt: 'login' })).claims.risk, risk)
  },
)

t.test("other browsers' failures do not count against a known one, and its own do", async (t) => {
  const { agent, user } = await atHome()
  await failThrice(new Agent(server, from('DE')), user)
  t.equal((await agent.logIn(user, { prompt: 'login' })).claims.risk, 0)
  await failThrice(agent, user)
  t.equal((await agent.logIn(user, { prompt: 'login' })).claims.risk, 20)
})

t.test("a replayed refresh token stays in the user's history for a week", async (t) => {
  const { agent, user, refresh_token } = await atHome()
  await server.refresh(refresh_token)
  server.clock.advance(HOUR)
  await server.refresh(refresh_token)
  t.equal((await agent.logIn(user, { prompt: 'login' })).claims.risk, 10)
  server.clock.advance(7 * DAY)
  t.equal((await agent.logIn(user, { prompt: 'login' })).claims.risk, 0)
})

t.test('a role allows and denies places, for its heirs too', async (t) => {
  for (const role of ['local', 'heir']) {
    const { user, refresh_token } = await atHome({ role })
    for (const headers of [from('FR'), from('XX'), from('DE', '192.0.2.5')]) {
      t.match((await tryPassword(new Agent(server, headers), user)).problem, /not allowed from this location/)
      t.equal((await server.refresh(refresh_token, { headers })).body.error, 'invalid_grant')
    }
    t.equal((await server.refresh(refresh_token, { headers: from('DE') })).status, 200)
  }
})

t.test('an API allows and denies places, for users and services', async (t) => {
  const { agent } = await atHome()
  const service = (headers) =>
    server.post('/oauth/token', 'billing', { grant_type: 'client_credentials', audience: 'vault' }, headers)
  t.ok((await agent.authorize({ audience: 'vault' })).page.params.code)
  t.equal((await service(from('DE'))).status, 200)
  for (const headers of [from('DE', '198.51.100.1'), from('FR')]) {
    agent.headers = headers
    t.equal((await agent.authorize({ audience: 'vault' })).page.params.error, 'access_denied')
    t.equal((await service(headers)).status, 400)
  }
})

t.test('weights and thresholds come from the configuration', async (t) => {
  await server.restart((settings) =>
    Object.assign(settings, { risk: { weights: { unknown_device: 31 }, deny_above: 30 } }),
  )
  t.equal((await tryPassword(new Agent(server), await server.createUser())).status, 403)
})

t.test('a heavy weight for an incident asks for one new login, and does not loop', async (t) => {
  await server.restart((settings) => Object.assign(settings, { risk: { weights: { recent_incident: 60 } } }))
  const { agent, user, refresh_token } = await atHome({ totp: true })
  await server.parts.history.incident(user.id)
  t.equal((await server.refresh(refresh_token, { headers: agent.headers })).status, 400)
  const { page, redeem } = await agent.authorize()
  const challenge = await agent.submit(page, { email: user.email, password: user.password })
  const { body } = await redeem(await agent.submit(challenge, { code: server.nextTotp() }))
  t.equal(decodeJwt(body.access_token).risk, 60)
  t.equal((await server.refresh(body.refresh_token, { headers: agent.headers })).status, 200)
})
