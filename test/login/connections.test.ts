import { decodeJwt, generateKeyPair } from 'jose'
import t from 'tap'
import { gitHubUrls } from '../../src/login/upstream/github.ts'
import { MINUTE } from '../../src/runtime/clock.ts'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { gitHubPerson, startCompany, startGitHub, startScriptedProvider } from './providers.ts'

const gitHub = await startGitHub(t)
const scripted = await startScriptedProvider(t)
let company: Awaited<ReturnType<typeof startCompany>>
const server = await startFieldgate(t, {
  async configure(settings, server) {
    company = await startCompany(t, server)
    const signup = { role: 'customer' }
    settings.connections = [
      { ...company.connection, signup: { role: 'staff', tenant_id: 'acme', domains: ['example.com'] } },
      { ...gitHub.connection, signup },
      { ...gitHub.connection, name: 'closed' },
      { ...gitHub.connection, name: 'strict', signup: { role: 'manager' } },
      { ...scripted.connection, signup },
      { ...scripted.connection, name: 'misnamed', issuer: `${scripted.connection.issuer}/realm` },
    ]
  },
})
const { users, identities } = server.parts
const UNLINKED = 'Log in to link your account'

/** Goes as far as the provider's answer, which is `back`. */
async function leave(connection, person, agent = new Agent(server), params = {}) {
  const { page, redeem } = await agent.authorize({ connection, ...params })
  gitHub.person = person
  const there = new Agent(company)
  const back =
    connection === 'acme'
      ? (await there.walk(await there.open(page.left), person)).left
      : new URL((await there.request(page.left)).headers.get('location'))
  return {
    agent,
    back,
    sent: page.params,
    claimsAt: async (end) => decodeJwt((await redeem(end)).body.access_token),
  }
}

async function via(...trip) {
  const login = await leave(...trip)
  return { ...login, page: await login.agent.open(login.back) }
}

t.test('someone new at a second Fieldgate becomes a user, and stays the same one', async (t) => {
  const person = await company.createUser({ name: 'Ada Upstream', totp: true })
  const first = await via('acme', person)
  t.match(first.sent, {
    redirect_uri: server.url('/login/callback/acme'),
    code_challenge_method: 'S256',
    nonce: /.{43}/,
    prompt: undefined,
  })
  const claims = await first.claimsAt(first.page)
  t.match(claims, { email: person.email, role: 'staff', tenant_id: 'acme', mfa_verified: false })
  t.same(claims.amr, ['fed'], "the provider's second factor is not ours")
  t.match(await users.byId(claims.sub), { name: 'Ada Upstream', password_hash: null, email_verified: true })

  const email = `renamed-${person.email}`
  await company.parts.accounts.update(person.id, { email }, 'test')
  const again = await via('acme', { ...person, email }, first.agent, { prompt: 'login' })
  t.equal(again.sent.prompt, 'login', 'a fresh login is asked of the provider too')
  t.equal((await again.claimsAt(again.page)).sub, claims.sub)
})

t.test('GitHub gives a private email, and the id is what counts', async (t) => {
  const person = gitHubPerson()
  const login = await via('github', person)
  const { sub, email } = await login.claimsAt(login.page)
  t.equal(email, person.email)
  t.match(await identities.list(sub), [
    { connection: 'github', subject: String(person.id), label: person.login },
  ])
  t.equal(
    (await via('github', { ...person, id: 1 })).page.title,
    UNLINKED,
    'the same name and email on another id',
  )
  t.equal((await via('closed', person)).page.title, UNLINKED, 'the same id on another connection')
  await server.parts.accounts.update(sub, { blocked: true }, 'test')
  t.match((await via('github', person)).page, { status: 403, problem: /blocked/ })
})

t.test("GitHub's addresses follow from url", async (t) => {
  t.same(gitHubUrls({}), { web: 'https://github.com', api: 'https://api.github.com' })
  t.equal(gitHubUrls({ url: 'https://git.example/' }).api, 'https://git.example/api/v3')
  t.equal(
    gitHubUrls({ url: 'https://git.example', api_url: 'https://api.git.example/' }).api,
    'https://api.git.example',
  )
})

t.test('no user is made without a role, a verified email and an allowed domain', async (t) => {
  for (const [what, connection, person] of [
    ['no signup', 'closed', gitHubPerson()],
    ['unverified at GitHub', 'github', gitHubPerson(undefined, false)],
    ['emails withheld', 'github', { ...gitHubPerson(), emails: undefined }],
    ['unverified at the company', 'acme', await company.createUser({ email_verified: false })],
    ['another domain', 'acme', await company.createUser({ email: 'eve@notexample.com' })],
  ]) {
    t.equal((await via(connection, person)).page.title, UNLINKED, what)
    t.equal(await users.byEmail(person.email), undefined)
  }
})

t.test('a matching email links nothing until the owner has logged in and agreed', async (t) => {
  const user = await server.createUser({ totp: true })
  const person = gitHubPerson(user.email)
  const browser = new Agent(server)
  await browser.logIn(user, { trust: true })
  const { agent, page, claimsAt } = await via('github', person, browser, { prompt: 'login' })
  const forceLink = (from) =>
    agent.submit({ html: from.html.replace(/\/(password|code)"/, '/link"') }, { answer: 'link' })
  t.equal((await forceLink(page)).title, UNLINKED, 'a session is not enough')
  const second = await agent.submit(page, { email: user.email, password: user.password })
  t.equal((await forceLink(second)).title, 'Confirm that it is you', 'nor a password on a trusted device')
  const question = await agent.submit(second, { code: server.nextTotp() })
  t.match(question.html, person.login)
  t.same(await identities.list(user.id), [], 'nor the whole login')

  t.equal((await claimsAt(await agent.submit(question, { answer: 'link' }))).sub, user.id)
  t.equal((await server.events({ type: 'user.identity_linked', sub: user.id })).length, 1)
  const later = await via('github', person)
  const end = await later.agent.walk(later.page, user)
  t.same(end.seen, ['Confirm that it is you'], 'the second factor is still asked')
  t.match(await later.claimsAt(end), { sub: user.id, amr: ['fed', 'otp', 'mfa'] })

  const key = { connection: 'github', subject: String(person.id) }
  const other = await server.createUser()
  await t.rejects(identities.link(other.id, key, 'test'), { kind: 'conflict' })
  await t.rejects(identities.unlink(other.id, key, 'test'), { kind: 'not_found' })
  await identities.unlink(user.id, key, 'test')
  t.equal((await via('github', person)).page.title, UNLINKED)
})

t.test('the owner can decline the link', async (t) => {
  const user = await server.createUser()
  const { agent, page } = await via('closed', { ...gitHubPerson(), login: '<b>eve</b>' })
  const question = await agent.submit(page, { email: user.email, password: user.password })
  t.notMatch(page.html + question.html, '<b>')
  t.ok((await agent.submit(question, { answer: 'skip' })).params.code)
  t.same(await identities.list(user.id), [])
})

t.test('a link that is under way when the password is reset does not land', async (t) => {
  const user = await server.createUser()
  const { agent, page } = await via('closed', gitHubPerson())
  const question = await agent.submit(page, { email: user.email, password: user.password })
  const { loginConnections, accounts } = server.parts
  const answerLink = loginConnections.answerLink.bind(loginConnections)
  t.capture(loginConnections, 'answerLink', async (...all) => {
    await accounts.update(user.id, { password: 'the owner is back' }, 'test')
    return answerLink(...all)
  })
  t.equal((await agent.submit(question, { answer: 'link' })).status, 409)
  t.same(await identities.list(user.id), [])
})

t.test('a login that is under way when its identity is unlinked does not land', async (t) => {
  const [user, person] = [await server.createUser(), gitHubPerson()]
  await identities.link(user.id, { connection: 'closed', subject: String(person.id) }, 'test')
  const userIdOf = identities.userIdOf.bind(identities)
  t.capture(identities, 'userIdOf', async (...all) => {
    const id = await userIdOf(...all)
    await server.admin('DELETE', `users/${user.id}/identities/closed/${person.id}`)
    return id
  })
  t.equal((await via('closed', person)).page.title, UNLINKED)
})

t.test('an identity is unlinked by its exact id', async (t) => {
  const user = await server.createUser()
  for (const subject of ['padded', 'padded '])
    await identities.link(user.id, { connection: 'closed', subject }, 'test')
  t.has(await server.admin('DELETE', `users/${user.id}/identities/closed/padded%20`), { status: 204 })
  t.match(await identities.list(user.id), { length: 1, 0: { subject: /^padded$/ } })
})

t.test('a demand for a fresh login reaches the provider from a browser with no session too', async (t) => {
  for (const [params, prompt] of [
    [{ max_age: 60 }, 'login'],
    [{ prompt: 'login' }, 'login'],
    [{}, undefined],
  ]) {
    t.equal((await new Agent(server).authorize({ connection: 'acme', ...params })).page.params.prompt, prompt)
  }
  const agent = new Agent(server)
  const page = await agent.open('/account/password')
  t.equal((await agent.submit(page, { connection: 'acme' }, 'connect')).params.prompt, 'login')
})

t.test("the role's MFA policy applies to a new user", async (t) => {
  t.equal((await via('strict', gitHubPerson())).page.title, 'Set up two-factor authentication')
})

t.test('an answer works in the browser and login that asked, once, and for a while', async (t) => {
  const [thief, victim] = [await leave('closed', gitHubPerson()), await leave('closed', gitHubPerson())]
  t.match(
    await victim.agent.open(thief.back),
    { status: 400, title: 'This login has expired' },
    'another browser',
  )
  const changed = (url, params) =>
    `${url.pathname}?${new URLSearchParams({ ...Object.fromEntries(url.searchParams), ...params })}`
  const state = victim.sent.state.replace(/\..*/, `.${'a'.repeat(43)}`)
  t.match(await victim.agent.open(changed(victim.back, { state })), { status: 400, problem: /another login/ })
  t.match(
    await victim.agent.open(changed(thief.back, { state: victim.sent.state })),
    { problem: /could not log you in/ },
    'PKCE',
  )
  t.equal((await victim.agent.open(victim.back)).status, 400, 'the state is spent')
  for (const query of ['', '?state=../x', '?state=a&state=b'])
    t.equal((await victim.agent.open(`/login/callback/github${query}`)).status, 400)

  for (const [connection, person] of [
    ['github', gitHubPerson()],
    ['acme', await company.createUser()],
  ]) {
    const { agent, back } = await leave(connection, person)
    t.match(
      await agent.open(changed(back, { iss: 'https://other.example/' })),
      { problem: /could not/ },
      'another issuer',
    )
  }
  const cancelled = await leave('github', gitHubPerson())
  const page = await cancelled.agent.open(changed(cancelled.back, { code: '', error: 'access_denied' }))
  t.match(page, { title: 'Log in', problem: /cancelled/ }, 'a cancelled login does not loop')
  t.match((await cancelled.agent.submit(page, { connection: 'github' }, 'connect')).left.href, gitHub.url)
  t.equal((await cancelled.agent.submit(page, { connection: 'none' }, 'connect')).status, 400)

  const slow = await leave('github', gitHubPerson())
  server.clock.advance(31 * MINUTE)
  t.match(await slow.agent.open(slow.back), { status: 400, problem: /out of date/ })
})

t.test("one provider's code is never handed to another", async (t) => {
  const agent = new Agent(server)
  const { page } = await agent.authorize({ connection: 'closed' })
  // A hostile provider sends the browser on to an honest one, which names no issuer in its answer.
  const honest = new URL(page.left)
  honest.searchParams.set('redirect_uri', server.url('/login/callback/github'))
  const back = (await agent.request(honest)).headers.get('location')
  const redeemed = gitHub.tokens.size
  for (const address of [back, `${back}&connection=closed`])
    t.match(await agent.open(address), { status: 400, problem: /another login/ })
  t.equal(gitHub.tokens.size, redeemed)
})

t.test("removing an intruder's link ends what came by it, and leaves the owner logged in", async (t) => {
  const [user, person, owner] = [await server.createUser(), gitHubPerson(), new Agent(server)]
  await identities.link(user.id, { connection: 'closed', subject: String(person.id) }, 'test')
  const intruder = await via('closed', person)
  const { access_token, refresh_token } = await owner.logIn(user)
  await owner.submit(await owner.open(`/account/unlink?connection=closed&id=${person.id}`))
  t.equal((await intruder.agent.open('/account')).title, 'Log in')
  t.equal(await server.isActive(access_token), false, 'as would a token that was exchanged for that identity')
  t.equal((await server.refresh(refresh_token)).status, 200)
})

t.test("a provider's faults end on the login page, and log no secret", async (t) => {
  const failed = { status: 503, title: 'Log in', problem: /could not log you in/ }
  gitHub.tokenError = 'incorrect_client_credentials'
  t.match((await via('github', gitHubPerson())).page, failed, 'an error with status 200')
  gitHub.tokenError = undefined
  t.match(server.logs.join(), 'incorrect_client_credentials')

  scripted.down = true
  t.match((await new Agent(server).authorize({ connection: 'scripted' })).page, failed, 'down')
  scripted.down = false
  const good = { sub: 'one', email: 'one@example.com', email_verified: true }
  for (const wrong of [
    { nonce: 'other' },
    { aud: 'other' },
    { iss: 'https://other.example' },
    { exp: 1 },
    { sub: 'a\0' },
  ]) {
    scripted.claims = { ...good, ...wrong }
    t.match((await via('scripted')).page, failed, JSON.stringify(wrong))
  }
  Object.assign(scripted, { claims: good, key: (await generateKeyPair('RS256')).privateKey })
  t.match((await via('scripted')).page, failed, 'another key')
  scripted.key = undefined
  t.ok((await via('scripted')).page.params.code)
  t.notMatch(server.logs.join(), /gho_|scripted-access-token|eyJ|the secret/)
})

t.test("a provider's new key works at once, and its withdrawn one no longer", async (t) => {
  scripted.claims = { sub: 'rotated', email: 'rotated@example.com', email_verified: true }
  const logsIn = async () => Boolean((await via('scripted')).page.params?.code)
  t.equal(await logsIn(), true)
  const withdrawn = scripted.pair.privateKey
  for (const what of ['under a new id', 'under the same id']) {
    Object.assign(scripted, { kid: 'new', pair: await generateKeyPair('RS256') })
    t.equal(await logsIn(), true, what)
  }
  Object.assign(scripted, { kid: undefined, key: withdrawn })
  t.equal(await logsIn(), false)
  scripted.key = undefined
})

t.test('the log names both issuers where discovery gives another', async (t) => {
  const { issuer } = scripted.connection
  t.has((await new Agent(server).authorize({ connection: 'misnamed' })).page, { status: 503 })
  t.match(server.logs.join(), `names the issuer ${issuer}/, and the connection has ${issuer}/realm`)
})

t.test('userinfo fills in what the ID token leaves out', async (t) => {
  scripted.claims = { sub: 'two', email: 'claimed@example.com' }
  for (const userinfo of [{ email_verified: true }, { email: 'two@example.com', email_verified: 'false' }]) {
    scripted.userinfo = userinfo
    t.equal((await via('scripted')).page.title, UNLINKED)
  }
  scripted.userinfo = {
    email: ' Two@Example.com',
    email_verified: 'true',
    name: 'a\nb',
    picture: 'javascript:alert(1)',
  }
  t.ok((await via('scripted')).page.params.code)
  t.match(await users.byEmail('two@example.com'), { name: null, picture: null })
})

t.test('the profile comes from the ID token and userinfo together', async (t) => {
  scripted.claims = { sub: 'three', email: 'three@example.com', email_verified: true, nickname: 'tri' }
  scripted.userinfo = {
    given_name: 'Tre',
    family_name: 'Berg',
    locale: 'nb_NO',
    nickname: 'other',
    email: 'x@example.com',
  }
  await via('scripted')
  t.has(await users.byEmail('three@example.com'), {
    name: 'Tre Berg',
    given_name: 'Tre',
    family_name: 'Berg',
    nickname: 'tri',
    locale: 'nb-NO',
  })
  const person = gitHubPerson()
  await via('github', person)
  t.has(await users.byEmail(person.email), { nickname: person.login, picture: person.avatar_url })

  scripted.claims = { sub: 'four' }
  scripted.userinfo = { sub: 'another', email: 'four@example.com', email_verified: true }
  t.match((await via('scripted')).page, { status: 503 }, "another subject's userinfo")
})

t.test('while userinfo is down, the ID token is enough for all but an unknown address', async (t) => {
  scripted.userinfo = undefined
  scripted.claims = { sub: 'three' }
  t.ok((await via('scripted')).page.params.code, 'a linked user')
  scripted.claims = { sub: 'five', email: 'five@example.com' }
  t.match((await via('scripted')).page, { status: 503, problem: /could not log you in/ })
  t.equal(await users.byEmail('five@example.com'), undefined)
  scripted.claims.email_verified = true
  t.ok((await via('scripted')).page.params.code, 'someone new with a verified address')

  const person = gitHubPerson()
  t.equal((await via('github', { ...person, emails: 'down' })).page.status, 503)
  await via('github', person)
  t.ok(
    (await via('github', { ...person, emails: 'down' })).page.params.code,
    "the same with GitHub's addresses",
  )
})

t.test("a provider's old auth_time is kept, and is not taken for fresh", async (t) => {
  const aged = (seconds, sub = 'aged') => {
    const iat = Math.floor(Date.now() / 1000)
    scripted.claims = {
      sub,
      email: `${sub}@example.com`,
      email_verified: true,
      iat,
      auth_time: iat - seconds,
    }
  }
  const ageOf = async ({ claimsAt, page }) => {
    const { iat, auth_time } = await claimsAt(page)
    return Math.round((iat - auth_time) / 600) * 600
  }
  const MONTH = 30 * 24 * 3600
  const stale = { status: 403, title: 'Log in', problem: /needs a new login/ }
  aged(MONTH)
  const first = await via('scripted')
  t.equal(await ageOf(first), MONTH, 'where nothing fresh was asked for')
  t.equal(
    (await first.agent.authorize({ prompt: 'none', max_age: 3600 })).page.params.error,
    'login_required',
  )
  t.ok((await first.agent.authorize({ prompt: 'none' })).page.params.code)
  const change = await first.agent.open('/account/password')
  const away = await first.agent.submit(change, { connection: 'scripted' }, 'connect')
  t.match(await first.agent.open((await first.agent.request(away.left)).headers.get('location')), stale)

  for (const params of [{ prompt: 'login' }, { max_age: 3600 }]) {
    const { sent, page } = await via('scripted', undefined, new Agent(server), params)
    t.has(sent, { prompt: 'login', max_age: '0' })
    t.match(page, stale, JSON.stringify(params))
  }
  aged(1200)
  t.equal(await ageOf(await via('scripted', undefined, new Agent(server), { max_age: 3600 })), 1200)
  for (const seconds of [0, -MONTH]) {
    aged(seconds)
    t.equal(await ageOf(await via('scripted', undefined, first.agent, { prompt: 'login' })), 0)
  }

  aged(MONTH, 'enrolling')
  const { agent, page, claimsAt } = await via('scripted', undefined, new Agent(server), { acr_values: 'mfa' })
  t.equal((await claimsAt(await agent.walk(page, {}))).mfa_verified, true, 'a newcomer can still enrol')
})

t.test('login_hint is passed on', async (t) => {
  const sent = async (connection, login_hint) =>
    (await new Agent(server).authorize({ connection, login_hint })).page.params
  const hint = 'jo+a@example.com&prompt=none'
  t.match(await sent('acme', hint), { login_hint: hint, prompt: undefined })
  t.equal((await sent('github', hint)).login, hint)
  t.notOk('login_hint' in (await sent('acme', undefined)))
})

t.test('an unknown connection shows the login page', async (t) => {
  const { page } = await new Agent(server).authorize({ connection: 'Username-Password-Authentication' })
  t.match(page, { status: 200, title: 'Log in' })
})

t.test('the configuration is checked', async (t) => {
  server.settings.admin = { access: { staff: { scopes: ['admin:read'] } } }
  for (const [connections, message] of [
    [[{ ...gitHub.connection, signup: { role: 'manager' } }], /admin scopes/],
    [[{ ...gitHub.connection, signup: { role: 'nobody' } }], /no role nobody/],
    [[gitHub.connection, { ...gitHub.connection }], /listed twice/],
    [[{ ...scripted.connection, issuer: undefined }], /needs an issuer/],
    [[{ ...scripted.connection, issuer: 'http://login.example' }], /https/],
  ]) {
    await t.rejects(
      server.restart((settings) => Object.assign(settings, { connections })),
      message,
    )
  }
})
