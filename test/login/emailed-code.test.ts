import { decodeJwt } from 'jose'
import t from 'tap'
import { MINUTE } from '../../src/runtime/clock.ts'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { startSmtp } from '../support/smtp.ts'

const smtp = await startSmtp(t)
const server = await startFieldgate(t, {
  configure(settings) {
    // Every new browser is challenged.
    Object.assign(settings, { mail: smtp.settings, risk: { weights: { unknown_device: 60 } } })
  },
})

async function challenged(user) {
  const agent = new Agent(server)
  const { page, redeem } = await agent.authorize()
  return { agent, redeem, page: await agent.submit(page, { email: user.email, password: user.password }) }
}

const codeFor = async ({ email }) => /\d{8}/.exec((await smtp.next(email, /login code/)).text)[0]

async function mailsTo({ email }) {
  await server.parts.mailer.idle()
  return smtp.to(email).length
}

t.test('the code passes the challenge, and is no second factor', async (t) => {
  const user = await server.createUser()
  const { agent, page, redeem } = await challenged(user)
  t.equal(page.title, 'Check your email')
  await agent.open(page.url)
  t.equal(await mailsTo(user), 1, 'a reload sends no more')
  const code = await codeFor(user)
  t.match(await agent.submit(page, { code: '0' }), { status: 400, problem: /wrong/ })
  const end = await agent.submit(page, { code: ` ${code.slice(0, 4)} ${code.slice(4)} ` })
  const { amr, acr, mfa_verified, risk } = decodeJwt((await redeem(end)).body.access_token)
  t.same(
    { amr, acr, mfa_verified, risk },
    { amr: ['pwd', 'email'], acr: 'single', mfa_verified: false, risk: 60 },
  )

  const thief = await challenged(user)
  t.equal((await thief.agent.submit(thief.page, { code })).status, 400, 'it is good for no other login')
})

t.test('enrolment is offered only after it', async (t) => {
  const user = await server.createUser({ role: 'manager' })
  const { agent, page } = await challenged(user)
  t.equal((await agent.open(`${page.url}?use=passkey`)).title, 'Check your email')
  for (const action of ['enrol', 'new-passkey', 'saved', 'code']) {
    const forged = { html: page.html.replace('/emailed-code', `/${action}`) }
    t.equal((await agent.submit(forged, { code: '123456' })).title, 'Check your email', action)
  }
  t.equal((await agent.submit(page, { code: await codeFor(user) })).title, 'Set up two-factor authentication')
})

t.test('a user with a factor is asked for that, and gets no mail', async (t) => {
  const user = await server.createUser({ totp: true })
  const { agent, page } = await challenged(user)
  const forged = { html: page.html.replace('/code"', '/resend"') }
  t.equal((await agent.submit(forged)).title, 'Confirm that it is you')
  t.equal(await mailsTo(user), 0)
})

t.test('a code expires, and a new one replaces it', async (t) => {
  const user = await server.createUser()
  const { agent, page } = await challenged(user)
  const resend = () => agent.submit(page, {}, 'resend').then(() => codeFor(user))
  const first = await codeFor(user)
  const second = await resend()
  t.equal((await agent.submit(page, { code: first })).status, 400, 'replaced')
  server.clock.advance(11 * MINUTE)
  t.equal((await agent.submit(page, { code: second })).status, 400, 'expired')
  t.ok((await agent.submit(page, { code: await resend() })).params.code)
})

t.test('a code does not carry over to another user, or to a new address', async (t) => {
  const [thief, victim] = [await server.createUser(), await server.createUser()]
  const { agent, page } = await challenged(thief)
  const own = await codeFor(thief)
  const next = await agent.submit(await agent.submit(page, {}, 'restart'), {
    email: victim.email,
    password: victim.password,
  })
  t.equal((await agent.submit(next, { code: own })).status, 400)
  const code = await codeFor(victim)
  await server.parts.accounts.update(victim.id, { email: `new-${victim.email}` }, 'test')
  t.equal((await agent.submit(next, { code })).status, 400)
})

t.test('guessing is throttled', async (t) => {
  const user = await server.createUser()
  const { agent, page } = await challenged(user)
  const guesses = await Promise.all(Array.from({ length: 12 }, () => agent.submit(page, { code: '1' })))
  t.equal(guesses.filter(({ status }) => status === 400).length, 8)
  const right = await agent.submit(page, { code: await codeFor(user) })
  t.equal(right.status, 429)
  t.ok(right.headers.get('retry-after'))
})

t.test('sending is throttled, over all logins', async (t) => {
  const user = await server.createUser()
  const { agent, page } = await challenged(user)
  const statuses = []
  for (let count = 0; count < 5; count++) statuses.push((await agent.submit(page, {}, 'resend')).status)
  t.same(statuses, [200, 200, 200, 200, 429])
  t.match((await challenged(user)).page, { status: 429, title: 'Log in' })
  t.equal(await mailsTo(user), 5)
})

t.test('without mail the login is denied', async (t) => {
  await server.restart((settings) => {
    settings.mail = undefined
  })
  t.match((await challenged(await server.createUser({ role: 'manager' }))).page, {
    status: 403,
    problem: /unusual/,
  })
})
