import { randomUUID } from 'node:crypto'
import { decodeJwt } from 'jose'
import t from 'tap'
import { DAY } from '../../src/runtime/clock.ts'
import { DEAD, NEW_PASSWORD, sendSideForm } from '../accounts/journeys.ts'
import { silently } from '../sessions/journeys.ts'
import { Agent } from '../support/agent.ts'
import { APP } from '../support/settings.ts'
import { startCompanies } from './companies.ts'

const { server, smtp, admin, newTenant, join, rolesAt, loggedIn } = await startCompanies(t, (settings) => {
  settings.signup = { role: 'owner', new_tenant: true }
})
const address = () => `${randomUUID().slice(0, 8)}@example.com`
const ticks = (roles) => Object.fromEntries(roles.map((role) => [`role:${role}`, 'yes']))

/** A member in their browser. `act` posts to /tenant whether or not a page offers it. */
async function memberOf(tenant, role, fields = {}) {
  const user = await server.createUser({ role, tenant_id: tenant, ...fields })
  const agent = await loggedIn(user)
  function act(name, form = {}, query = '') {
    const csrf = server.parts.browsers.csrfToken(agent.cookies.get('fieldgate_session /').pair.split('=')[1])
    const body = new URLSearchParams({ csrf, do: name, ...form })
    return agent.open(`/tenant?organization=${tenant}&${query}`, { method: 'POST', body })
  }
  return {
    ...user,
    agent,
    act,
    setRoles: ({ id }, ...roles) => act('roles', ticks(roles), `member=${id}`),
    remove: ({ id }) => act('remove', {}, `member=${id}`),
    async invite(email, ...roles) {
      const page = await act('invite', { email, ...ticks(roles) })
      return page.status === 200 ? { ...(await smtp.next(email, /^Join/)), page } : { page }
    },
  }
}

t.test('a sign-up founds a tenant', async (t) => {
  const email = address()
  const { agent, redeem, loginUrl } = await sendSideForm(server, 'signup', { email })
  const page = await agent.open((await smtp.next(email)).link)
  t.match(await agent.submit(page, { password: NEW_PASSWORD }), { status: 400, problem: /company's name/ })
  await agent.submit(page, { password: NEW_PASSWORD, company: 'acme' })
  const claims = decodeJwt((await redeem(await agent.open(loginUrl))).body.access_token)
  t.match(claims, { role: 'owner', tenant_id: /^org_[\da-f]{20}$/ })
  t.equal((await agent.open('/tenant')).title, 'acme')
})

t.test('a login for a named tenant offers no sign-up that founds another', async (t) => {
  const start = async (params) => (await new Agent(server).authorize(params)).page
  t.match((await start({})).html, 'Sign up')
  const page = await start({ organization: await newTenant(), screen_hint: 'signup' })
  t.equal(page.title, 'Log in')
  t.notMatch(page.html, 'Sign up')
})

t.test('a new person joins by the mailed link, which leads on to the app', async (t) => {
  const tenant = await newTenant('Acme & <Sons>')
  const [lead, email] = [await memberOf(tenant, 'lead', { name: 'Lea' }), address()]
  const { page, subject, text, link } = await lead.invite(email, 'staff', 'customer')
  t.match(page.html, new RegExp(`${email}</strong> <span class="badge">Pending`))
  t.notMatch(page.html, 'token=', 'the inviter is not shown it')
  t.same([subject, text.split(' invites')[0]], ['Join "Acme & <Sons>" on Fieldgate', `Lea (${lead.email})`])

  await new Agent(server).open(link)
  const agent = new Agent(server)
  const form = await agent.open(link)
  t.equal(form.title, 'Join Acme & <Sons>', 'a scanner has not used it up')
  t.equal((await agent.submit(form, { password: 'short' })).status, 400)
  t.equal((await agent.submit(form, { password: NEW_PASSWORD })).left.href, `${APP}/?organization=${tenant}`)
  t.has(await silently(agent), { tenant_id: tenant, role: 'staff', email, email_verified: true })
  t.has(await new Agent(server).open(link), DEAD)
  t.notMatch((await lead.agent.open('/tenant')).html, 'Pending')
})

t.test('an existing user logs in as usual, and nobody else can accept', async (t) => {
  const tenant = await newTenant()
  const [lead, guest, stranger] = [
    await memberOf(tenant, 'lead'),
    await server.createUser({ totp: true }),
    await server.createUser(),
  ]
  const { link } = await lead.invite(guest.email, 'staff')

  const wrong = await loggedIn(stranger)
  const mismatch = await wrong.open(link)
  t.match(mismatch.html, 'you are logged in as')
  const csrf = /name="csrf" value="([^"]*)"/.exec(mismatch.html)[1]
  t.equal(
    (await wrong.open(`${mismatch.url}/accept`, { method: 'POST', body: new URLSearchParams({ csrf }) }))
      .status,
    403,
  )
  t.equal(await rolesAt(tenant, stranger), undefined)

  const agent = new Agent(server)
  const login = await agent.open(link)
  t.equal(await silently(agent), 'login_required', 'the link logs nobody in')
  t.equal(
    (await agent.submit(await agent.open(`${login.url}/invited`), { password: NEW_PASSWORD })).status,
    409,
  )
  const question = await agent.walk(login, guest)
  t.same([question.seen, question.title], [['Log in', 'Confirm that it is you'], 'Join Acme?'])
  t.equal(await rolesAt(tenant, guest), undefined)
  t.ok((await agent.submit(question)).left)
  t.has(await silently(agent), { tenant_id: tenant, role: 'staff' })
  t.has(await admin('GET', `users/${guest.id}`), { tenant_id: 'acme', role: 'customer' })
})

t.test('a link that was shown verifies nothing, and tells nothing', async (t) => {
  const tenant = await newTenant()
  const invite = (email) =>
    admin('POST', `tenants/${tenant}/invitations`, { email, roles: ['staff'], mail: false })
  const [made, known] = [await invite(address()), await invite((await server.createUser()).email)]
  const agent = new Agent(server)
  const pages = [await agent.open(made.url), await agent.open(known.url)]
  t.same(
    pages.map(({ title }) => title),
    ['Log in', 'Log in'],
  )
  const end = await agent.submit(await agent.open(`${pages[0].url}/invited`), { password: NEW_PASSWORD })
  t.equal(end.title, 'You have joined Acme')
  t.has(await silently(agent), { tenant_id: tenant, email_verified: false })
})

t.test('/authorize takes an invitation', async (t) => {
  const [tenant, user] = [await newTenant(), await server.createUser()]
  const { url } = await admin('POST', `tenants/${tenant}/invitations`, {
    email: user.email,
    roles: ['manager'],
  })
  const invitation = new URL(url).searchParams.get('token')
  const agent = await loggedIn(user)
  t.equal(await silently(agent, { invitation }), 'login_required')
  t.equal((await agent.authorize({ invitation, organization: 'acme' })).page.params.error, 'invalid_request')
  const { page, redeem } = await agent.authorize({ invitation })
  const end = await agent.walk(await agent.submit(page), user)
  t.has(decodeJwt((await redeem(end)).body.access_token), {
    tenant_id: tenant,
    role: 'manager',
    mfa_verified: true,
  })
  t.equal((await agent.authorize({ invitation })).page.params.error, 'access_denied', 'once')
})

t.test("an invitation dies with its inviter's right to give it", async (t) => {
  const tenant = await newTenant()
  const ends = {
    async demoted(lead) {
      await join(tenant, lead, 'staff')
      await join(tenant, lead, 'lead')
    },
    removed: (lead) => admin('DELETE', `tenants/${tenant}/members/${lead.id}`),
    moved: (lead) => admin('PATCH', `users/${lead.id}`, { tenant_id: 'acme' }),
    reset: (lead) => admin('PATCH', `users/${lead.id}`, { password: NEW_PASSWORD }),
    deleted: (lead) => admin('DELETE', `users/${lead.id}`),
    replaced: (lead, email) => lead.invite(email, 'customer'),
    async withdrawn(lead, email) {
      const { items } = await admin('GET', `tenants/${tenant}/invitations`)
      await lead.act('withdraw', { invitation: items.find((one) => one.email === email).id })
    },
    expired: () => server.clock.advance(7 * DAY),
  }
  for (const [name, end] of Object.entries(ends)) {
    const [lead, email] = [await memberOf(tenant, 'lead'), address()]
    const { link } = await lead.invite(email, 'staff')
    const agent = new Agent(server)
    const form = await agent.open(link)
    t.equal(form.status, 200)
    await end(lead, email)
    t.has(await new Agent(server).open(link), DEAD, name)
    t.equal((await agent.submit(form, { password: NEW_PASSWORD })).status, 400, 'on an open page too')
  }
})

t.test('an unused invitation does not let a removed member back in', async (t) => {
  const [tenant, other, user] = [await newTenant(), await newTenant(), await server.createUser()]
  const invite = (id) => admin('POST', `tenants/${id}/invitations`, { email: user.email, roles: ['owner'] })
  const status = async ({ url }) => (await new Agent(server).open(url)).status
  const [here, elsewhere] = [await invite(tenant), await invite(other)]
  await join(tenant, user, 'customer')
  t.equal(await status(here), 200)
  await admin('DELETE', `tenants/${tenant}/members/${user.id}`)
  t.same([await status(here), await status(elsewhere)], [400, 200])
  t.equal(await status(await invite(tenant)), 200)
})

t.test('a manager changes only what they manage, in their own tenant', async (t) => {
  const [tenant, elsewhere] = [await newTenant(), await newTenant()]
  const [lead, owner, staff] = [
    await memberOf(tenant, 'lead'),
    await memberOf(tenant, 'owner'),
    await memberOf(tenant, 'staff'),
  ]
  const [outsider, mixed] = [await server.createUser({ tenant_id: elsewhere }), await server.createUser()]
  const operator = await server.createUser({ role: 'operator', tenant_id: null })
  await join(tenant, mixed, 'staff', 'manager')
  await join(tenant, operator, 'staff')

  const { html } = await lead.agent.open('/tenant')
  t.same(
    [staff, owner, outsider].map(({ email }) => html.includes(email)),
    [true, true, false],
  )
  t.notMatch((await staff.agent.open('/tenant')).html, lead.email, 'a plain member sees nobody')
  t.equal((await lead.agent.open(`/tenant?organization=${elsewhere}`)).status, 403)
  for (const target of [owner, mixed, operator, outsider, lead, { id: 'nobody' }]) {
    const answers = [await lead.setRoles(target, 'customer'), await lead.remove(target)]
    t.same(
      answers.map(({ status }) => status),
      [403, 403],
    )
  }
  t.equal((await lead.setRoles(staff, 'lead')).status, 403)
  t.equal((await lead.setRoles(staff)).status, 400)
  t.equal((await lead.invite(address(), 'owner')).page.status, 403)
  const colleague = address()
  for (let tries = 0; tries < 6; tries++)
    t.equal((await staff.invite(colleague, 'customer')).page.status, 403)
  t.equal((await lead.invite(colleague, 'customer')).page.status, 200, 'which use up no limit of theirs')
  t.equal((await lead.invite(staff.email, 'customer')).page.status, 409)
  t.equal((await lead.act('remove', { csrf: 'guess' }, `member=${staff.id}`)).status, 403)
  const wanted = address()
  await owner.invite(wanted, 'owner')
  t.equal((await lead.invite(wanted, 'customer')).page.status, 409)
  t.same(await rolesAt(tenant, staff), ['staff'])

  const opened = await lead.agent.open(`/tenant?organization=${tenant}&member=${staff.id}`)
  t.match((await lead.setRoles(staff, 'customer')).html, 'The roles are saved')
  const stale = await lead.agent.submit(opened, ticks(['staff']))
  t.match(stale, { status: 409, problem: /the roles have changed/ }, 'a stale page undoes nothing')
  t.same(await rolesAt(tenant, staff), ['customer'])
  t.match((await lead.agent.submit(stale, ticks(['customer']))).html, 'The roles are saved')
  t.equal(await server.isActive(staff.agent.tokens.access_token), false)
  t.match((await lead.remove(staff)).html, 'The member is removed')
  t.equal(await rolesAt(tenant, staff), undefined)
})

t.test('the last manager cannot leave, nor two at once', async (t) => {
  const tenant = await newTenant()
  const [one, other, staff] = [
    await memberOf(tenant, 'owner'),
    await memberOf(tenant, 'owner'),
    await memberOf(tenant, 'staff'),
  ]
  const answers = await Promise.all([one.act('leave'), other.act('leave')])
  t.same(answers.map(({ status }) => status).sort(), [200, 409])
  const last = answers[0].status === 409 ? one : other
  t.match(await last.setRoles(last, 'staff'), { status: 409, problem: /needs a manager/ })
  t.equal((await last.remove(last)).status, 409)
  t.equal((await staff.act('leave')).title, 'You have left Acme')
})
