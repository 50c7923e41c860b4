import { decodeJwt } from 'jose'
import t from 'tap'
import { HOUR } from '../../src/runtime/clock.ts'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import {
  canLogIn,
  choosePassword,
  DEAD,
  looksOf,
  NEW_PASSWORD,
  sendSideForm,
  startWithMail,
} from './journeys.ts'

const { server, smtp } = await startWithMail(t)
const signUp = (email, more = {}) => sendSideForm(server, 'signup', { email, ...more })

t.test('a person who signs up from an app ends up logged in to it', async (t) => {
  const email = 'zoë@example.com'
  const { agent, redeem, sent, loginUrl } = await signUp(' Zoë@Example.com ', { role: 'manager' })
  t.equal(sent.title, 'Check your email')
  const { link, text, html } = await smtp.next(email)
  t.match(text, /works once, within 1 hour/)
  t.match(html, `<a href="${link}"`)

  await new Agent(server).open(link)
  t.equal(await server.parts.users.byEmail(email), undefined, 'opening the link makes no account')
  const weak = await choosePassword(agent, link, 'password1')
  t.match(weak, { status: 400, problem: /too common/ })
  t.equal((await agent.submit(weak, { password: NEW_PASSWORD })).title, 'Your account is ready')

  const { body } = await redeem(await agent.open(loginUrl))
  t.has(decodeJwt(body.id_token), { email, email_verified: true })
  t.has(decodeJwt(body.access_token), { role: 'customer', mfa_verified: false })
  t.has(await agent.open(link), DEAD)
})

t.test('a stranger who asks for a link for another gains nothing when it is used', async (t) => {
  const email = 'victim@example.com'
  const stranger = await signUp(email, { password: 'the stranger knows this' })
  const done = await choosePassword(new Agent(server), (await smtp.next(email)).link)
  t.match(done.html, /log in with your new password/)
  t.equal((await stranger.agent.open(stranger.loginUrl)).title, 'Log in')
  t.notOk(await canLogIn(server, { email, password: 'the stranger knows this' }))
  t.ok(await canLogIn(server, { email, password: NEW_PASSWORD }))
})

t.test('a taken address gets the same page, and its owner a mail', async (t) => {
  const user = await server.createUser()
  t.same(
    looksOf(await signUp(user.email), user.email),
    looksOf(await signUp('free@example.com'), 'free@example.com'),
  )
  const mail = await smtp.next(user.email)
  t.match(mail, { subject: /already have/, link: /\/reset\?/ })
  t.ok(await canLogIn(server, user))
})

t.test("a link expires, and cannot set an existing account's password", async (t) => {
  const email = 'slow@example.com'
  const { agent } = await signUp(email)
  const { link } = await smtp.next(email)
  t.has(await agent.open(link.replace('/join?', '/reset?')), DEAD)
  const user = await server.createUser({ email })
  t.equal((await choosePassword(agent, link)).status, 409)
  t.ok(await canLogIn(server, user))
  server.clock.advance(HOUR)
  t.has(await agent.open(link), DEAD)
})

t.test('what is not one address is refused, and stays text', async (t) => {
  for (const email of ['', 'nobody', 'a@b.example, c@d.example', 'a@b.example\r\nBcc: c@d', '"><b>@x']) {
    const { sent } = await signUp(email)
    t.match(sent, { status: 400, problem: /Enter an email address/ })
    t.notMatch(sent.html, '<b>')
  }
})

t.test('without mail', async (t) => {
  const server = await startFieldgate(t, {
    configure: (all) =>
      Object.assign(all, { signup: { role: 'customer' }, throttling: { address_failures: 3 } }),
  })
  const fields = { email: 'new@example.com', password: NEW_PASSWORD }
  const { agent, sent, redeem } = await sendSideForm(server, 'signup', fields)
  const { body } = await redeem(sent)
  t.has(decodeJwt(body.id_token), { email: fields.email, email_verified: false })
  t.has(decodeJwt(body.access_token), { email: fields.email, email_verified: false })

  const account = await agent.open('/account')
  t.match(account.html, /Not confirmed/)
  t.notMatch(account.html, '/account/email')
  t.equal((await agent.open('/account/email')).status, 404)

  const again = await sendSideForm(server, 'signup', { ...fields, password: 'another passphrase' })
  t.equal(again.sent.status, 409)
  t.ok(await canLogIn(server, fields))
  t.notMatch((await again.agent.open(`${again.loginUrl}/forgot`)).html, /forgot/i)
  t.equal(
    (await sendSideForm(server, 'signup', { email: 'b@example.com', password: 'short' })).sent.status,
    400,
  )
  t.equal((await sendSideForm(server, 'signup', { ...fields, email: 'c@example.com' })).sent.status, 429)

  const { sub } = decodeJwt(body.id_token)
  t.equal((await server.admin('POST', `users/${sub}/reset-link`, { mail: true })).status, 400)
  const { url } = (await server.admin('POST', `users/${sub}/reset-link`)).body
  await choosePassword(new Agent(server), url, 'chosen at the link')
  t.ok(await canLogIn(server, { ...fields, password: 'chosen at the link' }))
  t.equal(
    (await server.parts.users.byId(sub)).email_verified,
    false,
    'a link that was not mailed proves nothing',
  )

  await server.restart((all) => Object.assign(all, { signup: undefined }))
  const closed = await agent.open(`${again.loginUrl}/signup`, {
    method: 'POST',
    body: new URLSearchParams(fields),
  })
  t.equal(closed.status, 404, 'and without `signup` there is none')
})
