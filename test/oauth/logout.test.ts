import t from 'tap'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { APP, CALLBACK } from '../support/settings.ts'

const ELSEWHERE = 'https://partner.example/bye'
const server = await startFieldgate(t, {
  configure({ clients }) {
    clients.find(({ id }) => id === 'partner').logout_uris = [ELSEWHERE]
  },
})
const user = await server.createUser()

async function loggedIn() {
  const agent = new Agent(server)
  const tokens = await agent.logIn(user)
  return {
    agent,
    hint: tokens.id_token,
    open: (route, params) => agent.open(`${route}?${new URLSearchParams(params)}`),
    lives: () => server.isActive(tokens.access_token),
    refresh: () => server.refresh(tokens.refresh_token),
  }
}

t.test("with the session's ID token, even an expired one, nobody is asked", async (t) => {
  const browser = await loggedIn()
  server.clock.advance(3_600_000)
  const other = await loggedIn()
  const body = new URLSearchParams({
    id_token_hint: browser.hint,
    post_logout_redirect_uri: APP,
    state: 'a b&c',
  })
  t.same((await browser.agent.open('/oidc/logout', { method: 'POST', body })).params, { state: 'a b&c' })
  t.equal((await browser.refresh()).body.error, 'invalid_grant')
  t.equal((await browser.agent.authorize()).page.title, 'Log in')
  t.equal(await other.lives(), true, "the user's other browser stays logged in")
})

t.test('the ID token ends its session where the cookie does not come along', async (t) => {
  const browser = await loggedIn()
  t.equal(
    (await new Agent(server).open(`/oidc/logout?id_token_hint=${browser.hint}`)).title,
    'You are logged out',
  )
  t.equal(await browser.lives(), false)
})

t.test("without a hint, or with another session's, the person is asked", async (t) => {
  const other = await loggedIn()
  for (const params of [{ client_id: 'shop' }, { id_token_hint: other.hint }]) {
    const browser = await loggedIn()
    const page = await browser.open('/oidc/logout', { ...params, post_logout_redirect_uri: APP })
    t.equal(page.title, 'Log out?')
    t.equal((await browser.agent.submit(page, { csrf: 'wrong' })).status, 403)
    t.equal(await browser.lives(), true)
    t.equal((await browser.agent.submit(page)).left.origin, APP)
    t.equal(await browser.lives(), false)
  }
  t.equal(await other.lives(), true)
})

t.test('a hint that cannot be verified allows a logout, but no redirect', async (t) => {
  const browser = await loggedIn()
  const page = await browser.open('/oidc/logout', { id_token_hint: 'a.b.c', post_logout_redirect_uri: APP })
  t.equal(await browser.lives(), true)
  t.equal((await browser.agent.submit(page)).title, 'You are logged out')
  t.equal(await browser.lives(), false)
})

t.test('a bad request neither redirects nor logs out', async (t) => {
  const browser = await loggedIn()
  const id_token_hint = browser.hint
  const requests = [
    ['/oidc/logout', { id_token_hint, client_id: 'portal' }],
    ['/oidc/logout', { post_logout_redirect_uri: APP }],
    ['/oidc/logout', 'state=1&state=2'],
    ['/v2/logout', { client_id: 'nobody', returnTo: APP }],
    ['/v2/logout', { returnTo: 'https://other.example' }],
  ]
  for (const address of [
    ELSEWHERE,
    CALLBACK,
    `${APP}/?x`,
    `${APP}/x/..`,
    `${APP}@other.example`,
    '//other.example',
    'undefined',
  ]) {
    requests.push(['/oidc/logout', { id_token_hint, post_logout_redirect_uri: address }])
    requests.push(['/v2/logout', { client_id: 'shop', returnTo: address }])
  }
  for (const [route, params] of requests) t.equal((await browser.open(route, params)).status, 400)
  await browser.agent.request(server.url('/v2/logout'), { method: 'HEAD' })
  t.equal(await browser.lives(), true)
})

t.test("Auth0's logout never asks", async (t) => {
  for (const [params, destination] of [
    [{ client_id: 'shop', returnTo: `${APP}/` }, `${APP}/`],
    [{ client_id: 'partner' }, ELSEWHERE],
    [{ returnTo: ELSEWHERE }, ELSEWHERE],
  ]) {
    const browser = await loggedIn()
    t.equal((await browser.open('/v2/logout', params)).left.href, destination)
    t.equal(await browser.lives(), false)
    t.equal((await browser.open('/v2/logout', params)).left.href, destination, 'also when already logged out')
  }
})
