import { decodeJwt } from 'jose'
import t from 'tap'
import { NEW_PASSWORD } from '../accounts/journeys.ts'
import { copyOf, givePassword, resetByMail, silently } from '../sessions/journeys.ts'
import { Agent } from '../support/agent.ts'
import { CALLBACK } from '../support/settings.ts'
import { ADMIN, startCompanies, startCompanyProvider } from './companies.ts'

const { server, smtp, admin, newTenant, join, rolesAt, loggedIn } = await startCompanies(t, (settings) => {
  settings.roles.careful = { inherits: ['customer'], mfa: 'new_device' }
  settings.clients.push({
    id: 'desk',
    type: 'spa',
    redirect_uris: [CALLBACK],
    apis: { [ADMIN]: ['admin:read'] },
  })
})
const provider = await startCompanyProvider(t, server)
const company = async (fields = {}) => provider.connect(await newTenant(), fields)
const userOf = ({ claims }) => ({ id: claims.sub, email: claims.email })

/** A user with a password and another tenant, who has linked the company's login. */
async function linked(connection, fields = {}) {
  const person = connection.person()
  const user = await server.createUser({ email: person.email, ...fields })
  const { agent, page } = await provider.logIn(connection, person)
  await agent.walk(await agent.submit(await agent.walk(page, user), { answer: 'link' }), user)
  return { person, user, agent }
}

t.test('an address or organization leads there, and no public button does', async (t) => {
  const needsPassword = /current-password" value="" required/
  t.match((await new Agent(server).authorize()).page.html, needsPassword, 'until a domain leads anywhere')
  const connection = await company({ label: 'Acme SSO' })
  const person = connection.person({ name: 'Pat' })
  const agent = new Agent(server)
  const { page, redeem } = await agent.authorize()
  t.notMatch(page.html, 'Acme SSO')
  t.notMatch(page.html, needsPassword)
  t.equal((await agent.submit(page, { email: 'someone@elsewhere.example', password: '' })).status, 400)
  t.match(
    (await agent.submit(page, { email: person.email, password: 'a guess' })).html,
    'Continue with Acme SSO',
  )
  const left = await agent.submit(page, { email: person.email.toUpperCase(), password: '' })
  const { body } = await redeem(await provider.answer(agent, left, person))
  t.has(decodeJwt(body.access_token), {
    tenant_id: connection.tenant,
    role: 'customer',
    email: person.email,
    amr: ['fed'],
  })
  t.equal((await server.refresh(body.refresh_token)).status, 200)

  const start = async (params) => (await new Agent(server).authorize(params)).page
  t.match((await start({ organization: connection.tenant })).html, 'Continue with Acme SSO')
  t.ok((await start({ login_hint: person.email })).left)
  t.equal(
    (await start({ organization: 'acme', connection: connection.name })).title,
    'Log in',
    "not for another's tenant",
  )
  t.notMatch(
    JSON.stringify(await server.sql('select * from tenant_connections')),
    provider.connection.client_secret,
  )
  t.notOk(connection.client_secret)
})

t.test('groups give roles anew at each login', async (t) => {
  const connection = await company({ roles: [], groups: { sales: ['staff'], all: ['customer'] } })
  const person = connection.person({ groups: ['all', 'sales', 'constructor'] })
  const first = await provider.logIn(connection, person)
  t.same(await rolesAt(connection.tenant, userOf(first)), ['staff', 'customer'])
  provider.userinfo = { groups: 'all' }
  t.equal(
    (await provider.logIn(connection, { ...person, groups: undefined })).claims.role,
    'customer',
    'from userinfo',
  )
  t.equal(await server.isActive(first.access_token), false)
  provider.userinfo = undefined
  t.equal(
    (await provider.logIn(connection, { ...person, groups: undefined })).page.status,
    503,
    'its outage takes no role',
  )
  provider.userinfo = {}
  const overage = { ...person, groups: undefined, _claim_names: { groups: 'src1' } }
  t.equal(
    (await provider.logIn(connection, overage)).page.status,
    503,
    'nor do groups that are only pointed to',
  )
  t.same(await rolesAt(connection.tenant, userOf(first)), ['customer'])

  t.equal((await provider.logIn(connection, { ...person, groups: [] })).page.params.error, 'access_denied')
  t.equal((await server.refresh(first.refresh_token)).status, 400)
  t.equal((await provider.logIn(connection, person)).claims.sub, first.claims.sub)
  const nobody = connection.person({ groups: [] })
  t.equal((await provider.logIn(connection, nobody)).page.params.error, 'access_denied')
  t.same((await admin('GET', `users?email=${nobody.email}`)).items, [])
})

t.test('without groups, someone whom a manager removed stays out', async (t) => {
  const connection = await company()
  const person = connection.person()
  const user = userOf(await provider.logIn(connection, person))
  await join(connection.tenant, user, 'staff')
  t.equal((await provider.logIn(connection, person)).claims.role, 'staff')
  await admin('DELETE', `tenants/${connection.tenant}/members/${user.id}`)
  t.equal((await provider.logIn(connection, person)).page.params.error, 'access_denied')
})

t.test('it makes users only for its domains, or from a mailed invitation', async (t) => {
  const connection = await company({ required: true })
  const exists = async ({ email }) => (await admin('GET', `users?email=${email}`)).items.length > 0
  const guest = connection.person({ email: 'guest@outside.example' })
  for (const person of [guest, connection.person({ email_verified: false })]) {
    t.notOk((await provider.logIn(connection, person)).claims)
    t.equal(await exists(person), false)
  }
  const { url } = await admin('POST', `tenants/${connection.tenant}/invitations`, {
    email: guest.email,
    roles: ['staff'],
  })
  const follow = async (link, person) => {
    const agent = new Agent(server)
    return { agent, page: await provider.answer(agent, await agent.open(link), person) }
  }
  const { link } = await smtp.next(guest.email)
  await follow(url, guest)
  await follow(link, { ...guest, email: 'other@outside.example' })
  t.equal(await exists(guest), false, 'neither by the link that was shown, nor under another address')
  const { agent, page } = await follow(link, guest)
  t.equal(page.title, 'You have joined Acme')
  t.has(await silently(agent), { email: guest.email, tenant_id: connection.tenant, role: 'staff' })
})

t.test('a matching address links only an account with no way in', async (t) => {
  const connection = await company()
  const [fresh, person] = [connection.person(), connection.person()]
  const { id } = await admin('POST', 'users', {
    email: fresh.email,
    role: 'staff',
    tenant_id: connection.tenant,
  })
  t.has((await provider.logIn(connection, fresh)).claims, { sub: id, role: 'staff' })
  t.notOk((await provider.logIn(connection, { ...fresh, sub: 'another' })).claims, 'and then it has one')

  const user = await server.createUser({ email: person.email, totp: true })
  const wrong = await provider.logIn(connection, person)
  t.equal(wrong.page.title, 'Log in to link your account')
  const question = await wrong.agent.walk(wrong.page, await server.createUser())
  t.match(await wrong.agent.submit(question, { answer: 'link' }), {
    status: 403,
    problem: /another email address/,
  })
  t.equal(await rolesAt(connection.tenant, user), undefined)

  const { agent, page, tokensOf } = await provider.logIn(connection, person)
  const end = await agent.submit(await agent.walk(page, user), { answer: 'link' })
  t.has((await tokensOf(end)).claims, { sub: user.id, tenant_id: connection.tenant, mfa_verified: true })

  const outsider = await server.createUser()
  const other = await provider.logIn(connection, connection.person({ email: outsider.email }))
  const refused = await other.agent.submit(await other.agent.walk(other.page, outsider), { answer: 'link' })
  t.equal(refused.params.error, 'access_denied', 'an address outside its domains gives no membership')
  t.same((await admin('GET', `users/${outsider.id}/identities`)).items, [])
})

t.test('its login opens no other membership, no console and no account', async (t) => {
  const connection = await company({ trust_mfa: true })
  const { person, user } = await linked(connection, { role: 'operator' })
  const { agent, claims } = await provider.logIn(connection, { ...person, amr: ['mfa'] })
  t.has(claims, { tenant_id: connection.tenant, role: 'customer', mfa_verified: true })
  t.equal((await silently(agent)).tenant_id, connection.tenant)
  t.ok((await agent.authorize()).page.params.code, 'no other membership is shown')
  t.equal(await silently(agent, { organization: 'acme' }), 'login_required')
  t.equal(await silently(agent, { client_id: 'desk', audience: ADMIN }), 'login_required')
  for (const route of [
    '/account',
    '/account/password',
    '/account/totp',
    '/console',
    '/tenant?organization=acme',
  ]) {
    const page = await agent.open(route)
    t.equal(page.title, 'Log in', route)
    t.match(page.html, 'for that company alone')
    const empty = await agent.submit(page, { email: user.email, password: '' })
    t.notOk(empty.left)
    t.match(empty.problem, 'for that company alone')
  }
  t.notMatch((await agent.authorize({ prompt: 'login' })).page.html, 'for that company alone')
  const team = await agent.open('/tenant')
  t.same([team.status, team.html.includes('other teams')], [200, false])

  const { url } = await admin('POST', `tenants/${await newTenant()}/invitations`, {
    email: user.email,
    roles: ['staff'],
  })
  t.equal((await agent.open(url)).title, 'Log in', "nor another tenant's invitation")
  t.equal(
    (await agent.logIn(user, { organization: 'acme' })).claims.mfa_verified,
    false,
    'trust_mfa counts there alone',
  )

  await admin('PATCH', connection.route, { trust_mfa: false })
  t.equal((await silently(agent, { organization: connection.tenant })).mfa_verified, false)
})

t.test('a factor and a trusted device from its login count for that tenant alone', async (t) => {
  const connection = await company()
  const { person, user } = await linked(connection)
  const idle = await provider.logIn(connection, person)
  await join(connection.tenant, user, 'careful')
  const atCompany = { ...user }
  const { agent, page, tokensOf } = await provider.logIn(connection, person)
  t.notMatch(page.html, 'passkey</a>')
  t.equal((await tokensOf(await agent.walk(page, atCompany, { trust: true }))).claims.device_trusted, true)
  t.same((await admin('GET', `users/${user.id}`)).factors, [])
  await join(connection.tenant, user, 'customer')
  t.equal((await server.refresh(idle.refresh_token)).status, 400, 'it ends the logins that had none')
  t.ok(
    (await provider.logIn(connection, person, agent, { prompt: 'login' })).claims,
    'the device is trusted there',
  )

  const own = await agent.logIn(user, { organization: 'acme', acr_values: 'mfa' })
  t.same(own.seen.slice(0, 2), ['Log in', 'Set up two-factor authentication'])
  t.has(own.claims, { device_trusted: false, risk: 20 })
  const other = new Agent(server)
  const asked = await givePassword(other, user, { organization: 'acme' })
  for (const code of [server.nextTotp(atCompany.totp_secret), atCompany.recoveryCodes[0]])
    t.equal((await other.submit(asked, { code })).status, 400)

  for (const code of [
    () => server.nextTotp(atCompany.totp_secret),
    () => atCompany.recoveryCodes[0],
    () => server.nextTotp(user.totp_secret),
  ]) {
    const login = await provider.logIn(connection, person)
    t.ok((await login.agent.submit(login.page, { code: code() })).params.code)
  }
  const guesser = await provider.logIn(connection, person)
  let status = (await guesser.agent.submit(guesser.page, { code: atCompany.recoveryCodes[0] })).status
  while (status === 400) status = (await guesser.agent.submit(guesser.page, { code: '000000' })).status
  t.equal(status, 429)
  t.ok(
    (await loggedIn(user, { organization: 'acme' })).tokens,
    'its guesses keep the user out of nothing else',
  )
})

t.test("a removed member's browser is no longer trusted in that tenant's logins", async (t) => {
  const [connection, other] = [await company(), await company()]
  const { person, user } = await linked(connection)
  await admin('POST', `users/${user.id}/identities`, { connection: other.name, subject: person.sub })
  for (const { tenant } of [connection, other]) await join(tenant, user, 'careful')
  const agent = new Agent(server)
  const logIn = (at) => provider.logIn(at, person, agent, { prompt: 'login' })
  for (const at of [connection, other]) await agent.walk((await logIn(at)).page, { ...user }, { trust: true })
  await agent.logIn(user, { organization: 'acme', acr_values: 'mfa', trust: true })
  t.equal((await logIn(connection)).claims.device_trusted, true)

  await admin('DELETE', `tenants/${connection.tenant}/members/${user.id}`)
  await join(connection.tenant, user, 'careful')
  t.match((await logIn(connection)).page.html, 'name="code"', 'the trust went with the membership')
  t.equal((await logIn(other)).claims.device_trusted, true, "another tenant's stays")
  t.equal((await agent.logIn(user, { organization: 'acme', prompt: 'login' })).claims.device_trusted, true)
})

t.test('required makes it the only way in, and one browser keeps both logins', async (t) => {
  const connection = await company()
  const { person, user } = await linked(connection)
  const organization = connection.tenant
  const agent = await loggedIn(user, { organization })
  await admin('PATCH', connection.route, { required: true })
  t.equal(await server.isActive(agent.tokens.access_token), false)
  t.equal((await server.refresh(agent.tokens.refresh_token)).status, 400)
  t.equal(await silently(agent, { organization }), 'login_required')

  const copy = copyOf(agent)
  const { page, redeem } = await agent.authorize()
  const left = await agent.submit(page, { organization })
  t.notOk(left.params.prompt)
  const { body } = await redeem(await provider.answer(agent, left, person))
  t.has(decodeJwt(body.access_token), { tenant_id: organization, amr: ['fed'] })
  t.has(await silently(agent, { organization: 'acme' }), { amr: ['pwd'] })
  t.has(await silently(agent, { organization }), { amr: ['fed'] })
  t.equal(await silently(copy, { organization }), 'login_required', 'a copy of the cookie gains nothing')

  await agent.open('/v2/logout')
  t.equal((await server.refresh(body.refresh_token)).status, 400, 'a logout ends both')
  t.equal(await silently(agent), 'login_required')
})

t.test('a reset suspends the link, and another user ends the login', async (t) => {
  const connection = await company()
  const { person, user: before, agent } = await linked(connection)
  const { refresh_token } = await agent.logIn(before, { organization: connection.tenant })
  await agent.logIn(await server.createUser(), { prompt: 'login' })
  t.equal((await server.refresh(refresh_token)).status, 400)

  const user = await resetByMail(server, smtp, before)
  const again = await provider.logIn(connection, person)
  t.match(again.page.html, 'suspended')
  t.ok((await again.agent.submit(await again.agent.walk(again.page, user), { answer: 'link' })).params.code)
  await admin('PATCH', `users/${user.id}`, { password: `${NEW_PASSWORD} again` })
  t.equal(await silently(again.agent, { organization: connection.tenant }), 'login_required')
})

t.test('deleting it ends its logins and links, a login under way too', async (t) => {
  const connection = await company()
  const { person, user } = await linked(connection, { totp: true })
  const done = await provider.logIn(connection, person)
  const tokens = await done.tokensOf(await done.agent.walk(done.page, user))
  const waiting = await provider.logIn(connection, person)
  await admin('DELETE', connection.route)
  t.equal(await server.isActive(tokens.access_token), false)
  t.equal((await server.refresh(tokens.refresh_token)).status, 400)
  t.same((await admin('GET', `users/${user.id}/identities`)).items, [])
  await provider.connect(connection.tenant, { name: connection.name, domains: [] })
  t.equal(
    (await waiting.agent.submit(waiting.page, { code: server.nextTotp(user.totp_secret) })).title,
    'Log in',
  )
})

t.test('a name and a domain belong to one connection', async (t) => {
  const [first, tenant] = [await company({ domains: ['bücher.example'] }), await newTenant()]
  await admin('POST', `users/${(await server.createUser()).id}/identities`, {
    connection: 'former',
    subject: '1',
  })
  for (const [fields, status] of [
    [{ name: first.name }, 409],
    [{ name: 'former' }, 409],
    [{ domains: ['XN--bcher-kva.example'] }, 409],
    [{ roles: ['operator'] }, 400],
    [{ groups: { admins: ['operator'] } }, 400],
    [{ issuer: undefined }, 400],
    [{ type: 'github', issuer: undefined, groups: { all: ['customer'] } }, 400],
    [{ signup: { role: 'customer' } }, 400],
  ]) {
    const body = { ...provider.connection, name: 'second', ...fields }
    t.equal(
      (await server.admin('POST', `tenants/${tenant}/connections`, body)).status,
      status,
      JSON.stringify(fields),
    )
  }
  for (const fields of [{ name: 'other' }, { issuer: 'https://other.example' }, { type: 'google' }])
    t.match(await server.admin('PATCH', first.route, fields), {
      status: 400,
      body: { detail: /cannot be changed/ },
    })
  t.has(await admin('PATCH', first.route, { label: 'New' }), {
    roles: ['customer'],
    domains: ['bücher.example'],
  })
  t.equal((await admin('PATCH', first.route, { scopes: ['openid'], groups_claim: 'teams' })).label, 'New')
  const cleared = await admin('PATCH', first.route, { label: null, scopes: null, groups_claim: null })
  t.strictSame(
    [cleared.label, cleared.scopes, cleared.groups_claim, cleared.roles],
    [undefined, undefined, 'groups', ['customer']],
    'null clears a setting, or restores its default',
  )
  for (const key of ['client_id', 'client_secret', 'issuer'])
    t.match(await server.admin('PATCH', first.route, { [key]: null }), { status: 400, body: { detail: key } })
  t.equal((await server.admin('DELETE', `tenants/${tenant}/connections/${first.name}`)).status, 404)

  const taken = { ...provider.connection, name: first.name }
  await t.rejects(
    server.restart((settings) => Object.assign(settings, { connections: [taken] })),
    /yaml:\d+: \S+: The name \S+ belongs to a connection of the tenant/,
  )
})
