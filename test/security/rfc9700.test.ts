import { hash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import t from 'tap'
import { MINUTE } from '../../src/runtime/clock.ts'
import { Agent } from '../support/agent.ts'
import { answerOf, startFieldgate } from '../support/server.ts'
import { APP, CALLBACK, SECRETS } from '../support/settings.ts'

// The requirements that no other test shows. docs/internals/security.md has them all.
const server = await startFieldgate(t, {
  configure(settings) {
    settings.sessions = { idle_timeout: '30m' }
    settings.clients.find(({ id }) => id === 'partner').refresh_token = 'cookie'
  },
})
const user = await server.createUser({ role: 'manager' })
const answers = []
const agent = new Agent(server, {}, async (url, init) => {
  const response = await fetch(url, init)
  answers.push({ method: init.method, ...(await answerOf(response.clone())) })
  return response
})
const tokens = await agent.logIn(user)

t.test('the metadata names S256 and iss, and no implicit or password grant', async (t) => {
  for (const name of ['oauth-authorization-server', 'openid-configuration']) {
    const metadata = await (await fetch(server.url(`/.well-known/${name}`))).json()
    t.same(metadata.code_challenge_methods_supported, ['S256'])
    t.same(metadata.response_types_supported, ['code'])
    t.equal(metadata.authorization_response_iss_parameter_supported, true)
    t.notMatch(metadata.grant_types_supported.join(), /implicit|password/)
  }
})

t.test('no token comes from the authorization endpoint', async (t) => {
  for (const response_type of ['token', 'id_token', 'id_token token', 'code token', 'code id_token']) {
    const { page } = await agent.authorize({ response_type, nonce: 'n' })
    t.match(page.left.href, /[#?]error=unsupported_response_type/, response_type)
  }
})

t.test('a code needs its verifier, its client and its address', async (t) => {
  const { page, redeem, verifier } = await agent.authorize()
  const challenge = hash('sha256', verifier, 'base64url')
  for (const wrong of [
    { code_verifier: undefined },
    { code_verifier: 'x'.repeat(43) },
    { code_verifier: challenge },
    { client_id: 'portal', client_secret: SECRETS.portal },
    { redirect_uri: APP },
  ]) {
    t.has(await redeem(page, wrong), { status: 400, body: { error: 'invalid_grant' } }, Object.keys(wrong)[0])
  }
  t.has(await redeem(page), { status: 200 })
})

t.test('a form is answered with 303, never 307', async (t) => {
  const body = new URLSearchParams({ client_id: 'portal', response_type: 'code', redirect_uri: CALLBACK })
  await agent.open('/authorize', { method: 'POST', body })
  const redirects = answers.filter(({ method, headers }) => method === 'POST' && headers.has('location'))
  t.ok(redirects.length >= 2)
  t.same([...new Set(redirects.map(({ status }) => status))], [303])
})

t.test('pages name no other site, and tell none where the browser was', async (t) => {
  await agent.authorize({ client_id: 'partner' })
  await agent.open('/device')
  await agent.open('/nowhere')
  const pages = answers.filter(({ body }) => body.includes('<html'))
  t.ok(pages.length >= 6)
  for (const { headers, body } of pages) {
    const links = [...body.matchAll(/(?:href|src|action)="([^"]*)"/g)].map(
      ([, link]) => new URL(link, server.issuer).href,
    )
    t.same(
      links.filter((link) => /^http/.test(link) && !link.startsWith(server.issuer)),
      [],
    )
    t.equal(headers.get('referrer-policy'), 'same-origin')
    t.match(headers.get('content-security-policy'), /default-src 'none'.*frame-ancestors 'none'/)
    t.equal(headers.get('x-frame-options'), 'DENY')
  }
})

t.test('the authorization endpoint has no CORS', async (t) => {
  const allowed = async (route, method) => {
    const headers = { origin: APP, 'access-control-request-method': 'POST' }
    return (await agent.request(server.url(route), { method, headers })).headers.get(
      'access-control-allow-origin',
    )
  }
  t.equal(await allowed('/oauth/token', 'OPTIONS'), APP)
  for (const method of ['GET', 'POST', 'OPTIONS']) {
    t.equal(await allowed('/authorize?client_id=portal&response_type=code', method), null, method)
  }
})

t.test('an address to return to is https, unless it is loopback', async (t) => {
  let count = 0
  for (const [type, uri, status] of [
    ['spa', 'https://app.example/done', 201],
    ['native', 'http://127.0.0.1/done', 201],
    ...['spa', 'web', 'native'].map((type) => [type, 'http://app.example/done', 400]),
    ['web', 'http://localhost.example/done', 400],
    ['web', 'com.example.app:/done', 400],
  ]) {
    t.has(
      await server.admin('POST', 'clients', { id: `app${count++}`, type, redirect_uris: [uri] }),
      { status },
      `${type} ${uri}`,
    )
  }
})

t.test('an access token in the query counts for nothing', async (t) => {
  const status = async (route, headers = {}) => (await fetch(server.url(route), { headers })).status
  for (const [route, token] of [
    ['/userinfo', tokens.access_token],
    ['/admin/v1/keys', await server.serviceToken('admin')],
  ]) {
    t.equal(await status(route, { authorization: `Bearer ${token}` }), 200)
    t.equal(await status(`${route}?access_token=${token}`), 401)
  }
})

t.test("a user cannot take a client's id", async (t) => {
  const users = ['billing', 'not-a-client'].map((id) => ({
    id,
    email: `${id}@example.com`,
    role: 'customer',
  }))
  const { results } = (await server.admin('POST', 'import/users', { users })).body
  t.same(
    results.map(({ outcome }) => outcome),
    ['refused', 'created'],
  )
})

t.test('a refresh token is given only when asked for, stays with its API, and ends when idle', async (t) => {
  t.notOk((await agent.logIn(user, { scope: 'openid' })).refresh_token)
  let { refresh_token } = await agent.logIn(user)
  t.has(await server.refresh(refresh_token, { audience: 'urn:fieldgate:admin' }), { status: 400 })
  for (const [minutes, status] of [
    [20, 200],
    [20, 200],
    [31, 400],
  ]) {
    server.clock.advance(minutes * MINUTE)
    const answer = await server.refresh(refresh_token)
    t.equal(answer.status, status)
    refresh_token = answer.body.refresh_token
  }
})

t.test('every test that the manual names for a promise exists', async (t) => {
  const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8')
  const page = read('test/security/rfc9700.md')
  const requirementsIn = (text) => text.match(/^\| \d[^|]*\|[^|]*/gm)
  const [claimed] = read('docs/internals/security.md').split('### What does not apply')
  t.same(requirementsIn(page), requirementsIn(claimed))
  const named = [...page.matchAll(/\[([^\]]+)\]\(\.\.\/([^)]+\.test\.ts)\)/g)]
  const exists = ([, title, path]) =>
    ["'", '"', '`'].some((quote) => read(`test/${path}`).includes(`${quote}${title}${quote},`))
  t.ok(named.length > 40)
  t.same(
    named.filter((link) => !exists(link)).map(([, title]) => title),
    [],
  )
  t.notOk(exists(['', 'no such test', named[0][2]]))
})
