import t from 'tap'
import { MINUTE } from '../../src/runtime/clock.ts'
import { canLogIn, NEW_PASSWORD, startWithMail } from '../accounts/journeys.ts'
import { addPasskey } from '../sessions/journeys.ts'
import { Agent } from '../support/agent.ts'

const { server, smtp } = await startWithMail(t, (settings) => {
  settings.roles.careful = { inherits: ['customer'], mfa: 'new_device' }
  settings.connections = [
    { name: 'github', issuer: 'https://id.example', client_id: 'id', client_secret: 'secret' },
  ]
})
const { factors, identities, users, sessions } = server.parts
const FIREFOX = 'Mozilla/5.0 (Windows NT 10.0; rv:140.0) Gecko/20100101 Firefox/140.0'

async function loggedIn(fields = {}, params = {}) {
  const user = await server.createUser(fields)
  const agent = new Agent(server)
  const tokens = await agent.logIn(user, params)
  const change = async (route, form = {}) => agent.submit(await agent.open(`/account/${route}`), form)
  /** Skips the page that asks, as someone who forges a form would. */
  const post = async (route, form = {}) => {
    const csrf = /name="csrf" value="([^"]*)"/.exec((await agent.open('/account')).html)[1]
    return agent.open(`/account/${route}`, { method: 'POST', body: new URLSearchParams({ csrf, ...form }) })
  }
  return { user, agent, tokens, change, post }
}

function addPasskeyRow(user_id, name = 'A key') {
  const row = { id: `key-${user_id}`, user_id, name, public_key: 'AA', counter: 0, transports: [] }
  return factors.passkeys.store.insert({ ...row, created_at: new Date(), last_used_at: null })
}

const CHANGES = `password email unlink totp remove-totp passkey remove-passkey recovery-codes end-session
  remove-device withdraw`.split(/\s+/)

t.test('every change needs a fresh login, and the CSRF token', async (t) => {
  const { user, agent, post } = await loggedIn()
  t.equal((await new Agent(server).open('/account')).title, 'Log in')
  for (const route of [...CHANGES, 'confirm-email', 'logout'])
    t.equal((await post(route, { csrf: 'wrong', password: NEW_PASSWORD })).status, 403, route)
  server.clock.advance(11 * MINUTE)
  t.equal((await agent.open('/account')).title, 'Your account')
  for (const route of CHANGES) t.equal((await post(route, { password: NEW_PASSWORD })).title, 'Log in', route)
  const page = await agent.walk(await agent.open('/account/password'), user)
  t.has(page, { seen: ['Log in'], title: 'Change your password' })
})

t.test('a name is changed from any live session, with the CSRF token, and by nobody else', async (t) => {
  const { user, agent, post } = await loggedIn()
  const name = async () => (await users.byId(user.id)).name
  t.equal((await new Agent(server).open('/account/name')).title, 'Log in')
  t.equal((await post('name', { csrf: 'wrong', name: 'Forged' })).status, 403)
  t.equal(await name(), null)
  server.clock.advance(11 * MINUTE)
  await post('name', { name: 'Ada' })
  t.equal(await name(), 'Ada')
  const page = await agent.open('/account/name')
  await server.admin('POST', 'revocations', { sub: user.id })
  t.equal((await agent.submit(page, { name: 'Too late' })).title, 'Log in')
  t.equal(await name(), 'Ada')
})

t.test('a trusted device does not spare a change the second factor', async (t) => {
  const { user, agent, post } = await loggedIn({ totp: true }, { trust: true })
  t.same((await agent.logIn(user, { prompt: 'login' })).seen, ['Log in'])
  for (const route of CHANGES) t.equal((await post(route)).title, 'Confirm that it is you', route)
  server.clock.advance(11 * MINUTE)
  const page = await agent.walk(await agent.open('/account/password'), user)
  t.has(page, { seen: ['Log in', 'Confirm that it is you'], title: 'Change your password' })
})

t.test('a new password ends every session', async (t) => {
  const { user, agent, tokens, change } = await loggedIn()
  t.match(await change('password', { password: 'qwertyuiop' }), { status: 400, problem: /too common/ })
  t.equal((await change('password', { password: NEW_PASSWORD })).title, 'Your password is saved')
  t.equal(await server.isActive(tokens.access_token), false)
  t.equal((await agent.open('/account')).title, 'Log in')
  t.same(
    [await canLogIn(server, user), await canLogIn(server, { ...user, password: NEW_PASSWORD })],
    [false, true],
  )
  t.match((await smtp.next(user.email, /new password/)).link, server.url('/account'))
})

t.test('a change that is under way when the session ends does not land', async (t) => {
  const { user, change } = await loggedIn()
  const { passwords, revoker } = server.parts
  const hashNew = passwords.hashNew.bind(passwords)
  t.capture(passwords, 'hashNew', async (...all) => {
    await revoker.user(user.id, { by: 'test', reason: 'test' })
    return hashNew(...all)
  })
  t.equal((await change('password', { password: NEW_PASSWORD })).status, 403)
  t.ok(await canLogIn(server, user))
})

t.test('a new email is confirmed there by the same user, and the old one is told', async (t) => {
  const { user, agent, tokens, change } = await loggedIn()
  await change('email', { email: 'typo@example.com' })
  const typo = await smtp.next('typo@example.com')
  await change('email', { email: 'Moved@example.com' })
  const { link } = await smtp.next('moved@example.com')
  t.equal((await agent.open(typo.link)).status, 400, 'a later request replaces an earlier one')
  t.equal((await new Agent(server).open(link)).title, 'Log in')
  const other = await loggedIn()
  t.match(await other.post(`confirm-email${new URL(link).search}`), {
    status: 400,
    problem: /another account/,
  })
  const page = await agent.open(link)
  t.equal((await users.byId(user.id)).email, user.email)

  t.match((await agent.submit(page)).html, /address is confirmed/)
  t.has(await users.byId(user.id), { email: 'moved@example.com', email_verified: true })
  t.match((await smtp.next(user.email, /address was changed/)).text, 'moved@example.com')
  t.equal(await server.isActive(tokens.access_token), false)
  t.equal((await agent.submit(page)).status, 400)

  t.match((await change('email', { email: other.user.email })).html, /We have sent a link/, 'a taken one')
  t.equal((await agent.submit(await agent.open((await smtp.next(other.user.email)).link))).status, 409)
})

t.test("the old address is told of an administrator's change, and does not learn the new one", async (t) => {
  const user = await server.createUser()
  await server.admin('PATCH', `users/${user.id}`, { email: 'corrected@example.com' })
  const { text } = await smtp.next(user.email, /address was changed/)
  t.match(text, 'An administrator did this')
  t.notMatch(text, 'corrected@')
})

t.test('replacing the only factor says that the recovery codes go with it', async (t) => {
  const { agent, user } = await loggedIn({ totp: true })
  t.match((await agent.open('/account/totp')).html, 'so will your recovery codes')
  await addPasskey(agent, user)
  t.match((await agent.open('/account/totp')).html, 'The old one will stop working. ')
})

t.test('an unverified address can be confirmed', async (t) => {
  const { user, agent, change } = await loggedIn({ email_verified: false })
  await change('email', { email: user.email })
  const page = await agent.open((await smtp.next(user.email)).link)
  t.notMatch((await agent.submit(page)).html, /Not confirmed/)
  t.equal((await users.byId(user.id)).email_verified, true)
  t.equal((await agent.submit(page)).status, 400)
})

t.test('an authenticator app is added, given new recovery codes and removed', async (t) => {
  const { user, agent, change } = await loggedIn()
  const page = await agent.open('/account/totp')
  const wrong = await agent.submit(page, { code: 'abcdef' })
  t.equal(wrong.status, 400)
  t.equal((await agent.submit(page, { secret: '!', code: '123456' })).status, 400)
  user.totp_secret = /name="secret" value="(\w+)"/.exec(page.html)[1]
  const added = await agent.submit(wrong, { code: server.nextTotp(user.totp_secret) })
  const codeOn = ({ html }) => /<li><code>([^<]*)/.exec(html)[1]

  const renewed = await agent.submit(await agent.walk(await agent.open('/account/recovery-codes'), user))
  t.equal(await factors.useCode(user.id, codeOn(added)), undefined)
  t.equal(await factors.useCode(user.id, codeOn(renewed)), 'recovery')
  t.match((await agent.open('/account')).html, /9 left/)
  await change('remove-totp')
  t.same([await factors.kindsOf(user.id), await factors.recoveryCodes.count(user.id)], [[], 0])
  for (const subject of [/app was added/, /recovery codes/, /app was removed/])
    t.ok(await smtp.next(user.email, subject))
})

t.test('under a policy the last factor can be replaced, but not removed', async (t) => {
  for (const role of ['manager', 'careful']) {
    const { user, agent, change, post } = await loggedIn({ role }, { trust: true })
    t.ok(await smtp.next(user.email, /app was added/), 'enrolment during a login is told too')
    t.match(await change('remove-totp'), { status: 409, problem: /must have a second factor/ })
    const page = await agent.open('/account/totp')
    await agent.submit(page, { code: 'abcdef' })
    t.equal(await factors.useCode(user.id, server.nextTotp(user.totp_secret)), 'otp')
    await server.parts.mailer.idle()
    t.equal(smtp.to(user.email).length, 1, 'what was refused is not told')

    await agent.submit(page, { code: server.nextTotp(/name="secret" value="(\w+)"/.exec(page.html)[1]) })
    t.equal(await factors.useCode(user.id, server.nextTotp(user.totp_secret)), undefined)
    t.notMatch((await agent.open('/account')).html, /Trusted until/)

    await addPasskeyRow(user.id)
    const both = await Promise.all([post('remove-totp'), post(`remove-passkey?id=key-${user.id}`)])
    t.same(both.map(({ status }) => status).sort(), [200, 409])
    t.equal((await factors.kindsOf(user.id)).length, 1)
  }
})

t.test('a linked login is removed, unless it is the only way in', async (t) => {
  const { user, change } = await loggedIn()
  for (const subject of ['a&1', 'b'])
    await identities.link(user.id, { connection: 'github', subject }, 'test')
  await users.update(user.id, { password_hash: null })
  t.match((await change('unlink?connection=github&id=a%261')).html, /login is unlinked/)
  t.match(await change('unlink?connection=github&id=b'), { status: 409, problem: /only way/ })
  t.match(await identities.list(user.id), [{ subject: 'b' }])
  t.ok(await smtp.next(user.email, /github was unlinked/))
})

t.test('sessions, devices and consents are shown and ended', async (t) => {
  const { user, agent, tokens, change } = await loggedIn({ totp: true })
  const elsewhere = (params) => new Agent(server, { 'user-agent': FIREFOX }).logIn(user, params)
  const endings = [
    [await elsewhere({}), ({ sid }) => `end-session?id=${sid}`, /session was ended/],
    [
      await elsewhere({ trust: true }),
      ({ device_id }) => `remove-device?id=${device_id}`,
      /device was removed/,
    ],
    [
      await elsewhere({ client_id: 'partner', scope: 'openid read:orders' }),
      () => 'withdraw?id=partner',
      /access was revoked/,
    ],
  ]
  t.match((await agent.open('/account')).html, /Firefox on Windows.*Trusted until.*Partner app.*Logged in/s)
  for (const [{ claims, access_token }, routeOf, told] of endings) {
    t.match((await agent.open('/account')).html, routeOf(claims))
    t.equal(await server.isActive(access_token), true)
    const { html } = await change(routeOf(claims))
    t.notMatch(html, routeOf(claims))
    t.match(html, told, 'it is among the recent activity')
    t.equal(await server.isActive(access_token), false)
    t.ok(await smtp.next(user.email, told))
  }
  t.equal(await server.isActive(tokens.access_token), true)
  t.equal((await agent.submit(await agent.open('/account'))).title, 'You are logged out')
  t.equal(await server.isActive(tokens.access_token), false)
  await server.parts.mailer.idle()
  t.equal(smtp.to(user.email).length, 3, 'a logout sends no mail')
})

t.test("one user can neither see nor touch another's", async (t) => {
  const { user, agent, tokens } = await loggedIn({ totp: true }, { trust: true, client_id: 'partner' })
  await addPasskeyRow(user.id)
  await identities.link(user.id, { connection: 'github', subject: 'theirs' }, 'test')
  const before = (await agent.open('/account')).html
  const intruder = await loggedIn()
  for (const route of [
    `end-session?id=${tokens.claims.sid}`,
    `remove-device?id=${tokens.claims.device_id}`,
    `remove-passkey?id=key-${user.id}`,
    'remove-passkey',
    `remove-totp?id=${user.id}`,
    'unlink?connection=github&id=theirs',
    'withdraw?id=partner',
  ]) {
    t.equal((await intruder.agent.open(`/account/${route}`)).status, 404, route)
    t.equal((await intruder.post(route, { user_id: user.id })).status, 404, route)
  }
  t.equal((await agent.open('/account')).html, before)
  t.equal((await sessions.list('user_id', user.id)).length, 1)
  t.notMatch((await intruder.agent.open('/account')).html, /Partner app|github|was trusted/)
})

t.test('names that hold markup stay text', async (t) => {
  const markup = '"><img src=x>'
  const { user, agent } = await loggedIn({ name: markup, totp: true })
  await addPasskeyRow(user.id, markup)
  await identities.link(user.id, { connection: markup, subject: markup, label: markup }, 'test')
  for (const route of ['?done=constructor', `/remove-passkey?id=key-${user.id}&x=${markup}`]) {
    const { html } = await agent.open(`/account${route}`)
    t.match(html, '&#60;img src=x')
    t.notMatch(html, /<img src=x|class="success"/)
  }
  const mail = await smtp.next(user.email, /was linked/)
  t.match(mail, { text: markup, html: '&#34;&#62;&#60;img src=x&#62;' })
  t.notMatch(mail.html, '<img')
})

t.test('changes are throttled, for each device apart', async (t) => {
  const { user, agent } = await loggedIn()
  const page = await agent.open('/account/password')
  const answers = await Promise.all(
    Array.from({ length: 31 }, () => agent.submit(page, { password: 'short' })),
  )
  t.equal(answers.filter(({ status }) => status === 429).length, 1)
  const owner = new Agent(server)
  const asked = await owner.walk(await owner.open('/account/password'), user)
  t.equal((await owner.submit(asked, { password: NEW_PASSWORD })).status, 200)
})
