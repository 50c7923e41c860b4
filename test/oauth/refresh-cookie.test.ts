import t from 'tap'
import { Agent } from '../support/agent.ts'
import { answerOf, startFieldgate } from '../support/server.ts'
import { APP, CALLBACK } from '../support/settings.ts'

const OTHER = 'https://other.example'
const server = await startFieldgate(t, {
  configure({ clients }) {
    const shop = clients.find(({ id }) => id === 'shop')
    shop.refresh_token = 'cookie'
    clients.push(
      { ...structuredClone(shop), id: 'till@shop' },
      { id: 'other', type: 'spa', redirect_uris: [OTHER] },
    )
  },
})
const user = await server.createUser()
const REFRESH = { grant_type: 'refresh_token' }

async function post(agent, route, params, headers = { origin: APP }) {
  const body = new URLSearchParams(
    Object.entries({ client_id: 'shop', ...params }).filter(([, value]) => value),
  )
  return answerOf(await agent.request(server.url(`/oauth/${route}`), { method: 'POST', headers, body }))
}

async function redemption(agent, client_id = 'shop') {
  const { page, verifier } = await agent.authorize({ client_id })
  const { code } = (await agent.walk(page, user)).params
  return {
    client_id,
    grant_type: 'authorization_code',
    code,
    code_verifier: verifier,
    redirect_uri: CALLBACK,
  }
}

const logIn = async (agent, clientId?) => post(agent, 'token', await redemption(agent, clientId))
const tokenOf = ({ headers }) => /=([^;]*)/.exec(headers.get('set-cookie'))[1]

t.test('the token is in the cookie alone, and rotates there', async (t) => {
  const agent = new Agent(server)
  const answers = [
    await logIn(agent),
    await post(agent, 'token', REFRESH),
    await post(agent, 'token', REFRESH),
  ]
  for (const { body, headers } of answers) {
    t.ok(body.access_token)
    t.notOk('refresh_token' in body)
    t.match(headers.get('set-cookie'), /; Path=\/oauth; HttpOnly; SameSite=Strict$/)
    t.equal(headers.get('access-control-allow-credentials'), 'true')
  }
  t.equal(new Set(answers.map(tokenOf)).size, 3)
  const inBody = await post(new Agent(server), 'token', { ...REFRESH, refresh_token: tokenOf(answers[2]) })
  t.match(inBody.body, { error: 'invalid_grant', error_description: /^invalid refresh token/ })
})

t.test('a missing or foreign Origin is refused, and uses nothing up', async (t) => {
  const agent = new Agent(server)
  await logIn(agent)
  const code = await redemption(agent)
  for (const headers of [{}, { origin: OTHER }, { origin: 'null' }, { origin: 'http://localhost:3001' }]) {
    for (const [route, params] of [
      ['token', REFRESH],
      ['token', code],
      ['revoke', {}],
    ]) {
      const answer = await post(agent, route, params, headers)
      t.equal(answer.body.error, 'invalid_request')
      for (const name of ['set-cookie', 'access-control-allow-origin'])
        t.equal(answer.headers.get(name), null)
    }
  }
  t.equal((await post(agent, 'token', REFRESH)).status, 200)
  t.equal((await post(agent, 'token', code)).status, 200)
})

t.test('naming the client in a header does not bring the token into the body', async (t) => {
  const agent = new Agent(server)
  const params = { ...(await redemption(agent)), client_id: undefined }
  const answer = await post(agent, 'token', params, { origin: APP, authorization: `Basic ${btoa('shop:')}` })
  t.has(answer, { status: 400, body: { error: 'invalid_request', refresh_token: undefined } })
})

t.test('each client has its own cookie, which /oauth/revoke ends', async (t) => {
  const agent = new Agent(server)
  const shop = await logIn(agent)
  await logIn(agent, 'till@shop')
  const access = (await post(agent, 'token', REFRESH)).body.access_token
  t.equal((await post(agent, 'revoke', { token: access })).headers.get('set-cookie'), null)
  t.same([await server.isActive(access), await server.isActive(shop.body.access_token)], [false, true])

  t.match((await post(agent, 'revoke', {})).headers.get('set-cookie'), 'Max-Age=0')
  t.equal(await server.isActive(shop.body.access_token), false)
  t.equal((await post(agent, 'token', REFRESH)).body.error, 'invalid_grant')
  t.equal((await post(agent, 'revoke', {})).status, 200)
  t.equal((await post(agent, 'token', { ...REFRESH, client_id: 'till@shop' })).status, 200)
})

t.test('CORS is for registered origins, and credentials for those of cookie clients', async (t) => {
  const preflight = async (route, origin) => {
    const { headers } = await fetch(server.url(route), { method: 'OPTIONS', headers: { origin } })
    return ['origin', 'credentials'].map((name) => headers.get(`access-control-allow-${name}`))
  }
  for (const route of ['/oauth/token', '/oauth/revoke', '/userinfo']) {
    t.same(await preflight(route, APP), [APP, 'true'])
    t.same(await preflight(route, OTHER), [OTHER, null])
    t.same(await preflight(route, 'https://unknown.example'), [null, null])
  }
  t.same(await preflight('/oauth/par', APP), [APP, null])
})
