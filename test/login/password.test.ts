import argon2 from 'argon2'
import t from 'tap'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { PASSWORD } from '../support/settings.ts'
import { optionsOn } from './authenticator.ts'

const server = await startFieldgate(t)
const CHALLENGE = 'Confirm that it is you'
const passwordOf = ({ email, password }) => ({ email, password })

async function atChallenge(user, agent = new Agent(server)) {
  const { page: first } = await agent.authorize()
  return { agent, first, page: await agent.submit(first, passwordOf(user)) }
}

/** Posts to any of a login's forms, with the right CSRF token. */
function post(agent, page, form, fields = {}) {
  const csrf = /name="csrf" value="([^"]*)"/.exec(page.html)[1]
  return agent.open(`/login/${page.url.pathname.split('/')[2]}/${form}`, {
    method: 'POST',
    body: new URLSearchParams({ csrf, ...fields }),
  })
}

t.test('a wrong password and an unknown email look the same, and cost the same hash', async (t) => {
  const user = await server.createUser()
  const agent = new Agent(server)
  const { page } = await agent.authorize()
  const verifications = t.capture(argon2, 'verify', argon2.verify)
  const wrong = await agent.submit(page, { email: user.email, password: 'wrong' })
  const unknown = await agent.submit(page, { email: 'nobody@example.com', password: 'wrong' })
  t.equal(wrong.problem, 'Incorrect email or password.')
  const looks = ({ status, html }, email) => [
    status,
    html.replace(email, '').replace(optionsOn({ html }).challenge, ''),
  ]
  t.same(looks(unknown, 'nobody@example.com'), looks(wrong, user.email))
  t.same(
    verifications.calls.map(({ args }) => args[0]),
    [user.password_hash, user.password_hash],
  )
  t.match(user.password_hash, /^\$argon2id\$/)
  t.equal(
    (await agent.submit(page, { email: 'nobody@example.com', password: PASSWORD })).problem,
    wrong.problem,
    'the hash that stands in opens nothing',
  )
  t.ok(
    (await agent.submit(wrong, { email: ` ${user.email.toUpperCase()} `, password: PASSWORD })).params.code,
  )
})

t.test('a block is told only to someone who knows the password', async (t) => {
  const user = await server.createUser({ blocked: true })
  t.match((await atChallenge({ ...user, password: 'wrong' })).page.problem, /Incorrect email or password/)
  t.match((await atChallenge(user)).page, { status: 403, problem: /blocked/ })
})

t.test('a composed é is the same as a decomposed one', async (t) => {
  const user = await server.createUser({ password: 'caf\u00e9 by the river' })
  t.ok((await atChallenge({ ...user, password: 'cafe\u0301 by the river' })).page.params.code)
  t.notOk((await atChallenge({ ...user, password: 'cafe by the river' })).page.params)
})

t.test('a code may be pasted with spaces, and works once', async (t) => {
  const user = await server.createUser({ totp: true })
  const [one, other] = [await atChallenge(user), await atChallenge(user)]
  const code = server.nextTotp()
  t.ok((await one.agent.submit(one.page, { code: ` ${code.slice(0, 3)} ${code.slice(3)} ` })).params.code)
  t.match((await other.agent.submit(other.page, { code })).problem, /already used/)
  const old = server.nextTotp()
  server.clock.advance(90_000)
  t.match((await other.agent.submit(other.page, { code: old })).problem, /wrong/)
  t.ok((await other.agent.submit(other.page, { code: server.nextTotp() })).params.code)
})

t.test('a recovery code works once, and only for its owner', async (t) => {
  const user = await server.createUser({ role: 'manager' })
  await new Agent(server).logIn(user)
  t.equal(new Set(user.recoveryCodes).size, 10)
  const use = async (who, code) => {
    const { agent, page } = await atChallenge(who)
    return agent.submit(await agent.open(`${page.url}?use=recovery`), { code })
  }
  t.notOk((await use(await server.createUser({ totp: true }), user.recoveryCodes[0])).params)
  t.ok((await use(user, ` ${user.recoveryCodes[0].toUpperCase()} `)).params.code)
  t.notOk((await use(user, user.recoveryCodes[0])).params)
  t.ok((await use(user, user.recoveryCodes[1])).params.code)
})

t.test('no order of requests skips the second factor', async (t) => {
  const user = await server.createUser({ totp: true })
  const { agent, page } = await atChallenge(user)
  for (const form of ['password', 'enrol', 'saved', 'consent']) {
    const after = await post(agent, page, form, {
      ...passwordOf(user),
      code: '000000',
      answer: 'allow',
      trust: 'yes',
    })
    t.equal(after.title, CHALLENGE, form)
  }
  t.equal((await agent.authorize({ prompt: 'none' })).page.params.error, 'login_required')
  t.equal((await agent.open(page.url.pathname.replace('/login/', '/authorize/'))).title, 'Log in')

  const stranger = new Agent(server)
  const { page: start } = await stranger.authorize()
  t.equal((await post(stranger, start, 'code', { code: server.nextTotp() })).title, 'Log in')
})

t.test("one user's code does not pass another's challenge", async (t) => {
  const other = await server.createUser({ totp_secret: 'JBSWY3DPEHPK3PXP' })
  const { agent, page } = await atChallenge(await server.createUser({ totp: true }))
  await post(agent, page, 'password', passwordOf(other))
  t.match((await agent.submit(page, { code: server.nextTotp(other.totp_secret) })).problem, /wrong/)
})

t.test('an enrolment page that was left open cannot replace a factor enrolled since', async (t) => {
  const user = await server.createUser({ role: 'manager' })
  const thief = await atChallenge(user)
  await new Agent(server).logIn(user)
  const key = /id="totp-key">([^<]*)/.exec(thief.page.html)[1].replaceAll(' ', '')
  t.equal((await thief.agent.submit(thief.page, { code: server.nextTotp(key) })).title, CHALLENGE)
})

t.test('a password change voids a login that is halfway', async (t) => {
  const user = await server.createUser({ totp: true })
  const { agent, page } = await atChallenge(user)
  await server.parts.accounts.update(user.id, { password: 'quite another passphrase' }, 'test')
  t.equal((await agent.submit(page, { code: server.nextTotp() })).title, 'Log in')
})

t.test('forms are tied to their browser and their page, and pages cannot be framed', async (t) => {
  const user = await server.createUser()
  const [agent, other] = [new Agent(server), new Agent(server)]
  const [{ page }, { page: second }] = [await agent.authorize(), await agent.authorize()]
  t.equal(page.headers.get('x-frame-options'), 'DENY')
  t.match(page.headers.get('content-security-policy'), /default-src 'none'.*frame-ancestors 'none'/)
  t.equal((await other.submit(page, passwordOf(user))).title, 'This login has expired')
  t.equal((await agent.submit(page, { ...passwordOf(user), csrf: '' })).status, 403)
  t.equal((await post(agent, { ...page, html: second.html }, 'password', passwordOf(user))).status, 403)
  agent.headers = { origin: 'http://localhost:1' }
  t.equal((await agent.submit(page, passwordOf(user))).status, 403)
  agent.headers = { origin: page.url.origin }
  t.ok((await agent.submit(page, passwordOf(user))).params.code)
  for (const { line } of agent.cookies.values())
    t.match(line.toLowerCase(), /(?=.*httponly)(?=.*samesite=lax)/)
})

t.test('what people type stays text', async (t) => {
  const agent = new Agent(server)
  const markup = '"><script>alert(1)</script>'
  const { page } = await agent.authorize({ login_hint: markup })
  for (const { html } of [page, await agent.submit(page, { email: markup, password: 'x' })]) {
    t.match(html, '&#34;&#62;&#60;script')
    t.notMatch(html, '<script>alert')
  }
})

t.test('two tabs each return to their own app', async (t) => {
  const user = await server.createUser()
  const agent = new Agent(server)
  const tabs = await Promise.all([
    agent.authorize({ state: 'one' }),
    agent.authorize({ client_id: 'portal', state: 'two' }),
  ])
  const ends = [
    await agent.submit(tabs[0].page, passwordOf(user)),
    await agent.submit(tabs[1].page, passwordOf(user)),
  ]
  t.same(
    ends.map(({ params }) => params.state),
    ['one', 'two'],
  )
  for (const [index, tab] of tabs.entries()) t.equal((await tab.redeem(ends[index])).status, 200)
})

t.test('the back button, a second send and an old page offer to start again', async (t) => {
  const user = await server.createUser()
  const { agent, first } = await atChallenge(user)
  for (const page of [await agent.open(first.url), await agent.submit(first, passwordOf(user))]) {
    t.match(page, { title: 'This login has expired', html: 'href="http://localhost:3000">Start again' })
  }
  const { page } = await agent.authorize({ prompt: 'login' })
  server.clock.advance(3_601_000)
  t.match(await agent.submit(page, passwordOf(user)), {
    title: 'This login has expired',
    html: 'href="http://localhost:3000">Start again',
  })
  const own = await agent.open('/account/password')
  server.clock.advance(3_601_000)
  t.match(
    (await agent.submit(own, passwordOf(user))).html,
    `href="${server.url('/account/password')}">Start again`,
  )
  for (const start of ['https://elsewhere.example', `${server.url('')}.elsewhere.example/`, 'javascript:1'])
    t.notMatch((await agent.submit(own, { start })).html, 'Start again', start)
})

t.test("logging in as someone else ends the browser's earlier session", async (t) => {
  const agent = new Agent(server)
  const before = await agent.logIn(await server.createUser())
  const after = await agent.logIn(await server.createUser(), { prompt: 'login' })
  t.not(after.claims.device_id, before.claims.device_id)
  t.same(
    [await server.isActive(before.access_token), await server.isActive(after.access_token)],
    [false, true],
  )
})

t.test('a user in the file is made once, never overwritten, and not made again', async (t) => {
  const seeded = { email: 'Seeded@Example.com', password: PASSWORD, role: 'customer' }
  await server.restart(({ users }) => users.push(seeded))
  const { claims } = await new Agent(server).logIn(seeded)
  await server.restart(() => Object.assign(seeded, { role: 'staff', password: 'changed in the file' }))
  t.has((await new Agent(server).logIn({ ...seeded, password: PASSWORD })).claims, {
    sub: claims.sub,
    role: 'customer',
  })
  await server.parts.accounts.delete(claims.sub, 'test')
  await server.restart()
  t.equal(await server.parts.users.byEmail(seeded.email), undefined)
})
