import { decodeJwt } from 'jose'
import { sql } from 'kysely'
import t from 'tap'
import { silently } from '../sessions/journeys.ts'
import { Agent } from '../support/agent.ts'
import { CALLBACK, ORDERS, SECRETS } from '../support/settings.ts'
import { ADMIN, startCompanies } from './companies.ts'

const { server, admin, newTenant, join, rolesAt, asTeams, loggedIn } = await startCompanies(t, (settings) => {
  settings.roles.auditor = {}
  settings.roles.abroad = { allow: { networks: ['192.0.2.0/24'] } }
  settings.apis[0].access.auditor = {
    scopes: ['read:sensitive_orders'],
    field_permissions: { orders: { write: false } },
  }
  settings.apis[0].extra_claims.plan = 'tenant.metadata.plan'
  const apis = { [ORDERS]: ['read:orders', 'write:orders'] }
  settings.clients.push(
    { id: 'tv', type: 'native', device_flow: true, apis },
    { id: 'gateway', type: 'service', secret: SECRETS.portal, token_exchange: true, serves: [ORDERS], apis },
    { id: 'desk', type: 'spa', redirect_uris: [CALLBACK], apis: { [ADMIN]: ['admin:read'] } },
  )
  settings.clients[0].id_token_claims = { plan: 'tenant.metadata.plan' }
})

/** A customer of one tenant, which is their default, and staff of another. */
async function consultant() {
  const [home, client] = [await newTenant('Home'), await newTenant('Client <b>')]
  const user = await server.createUser({ tenant_id: home })
  await join(client, user, 'staff')
  return { home, client, user }
}

const exchange = (subject_token) =>
  server.post('/oauth/token', 'gateway', {
    grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
    subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
    subject_token,
  })

t.test("the first start makes the tenants that the file's clients name", async (t) => {
  t.has(await admin('GET', 'tenants/acme'), { name: 'acme' })
})

t.test('a token is for one tenant, with that membership alone', async (t) => {
  const { home, client, user } = await consultant()
  const agent = await loggedIn(user, { organization: client })
  t.same(agent.tokens.seen, ['Log in'])
  t.has(agent.tokens.claims, {
    tenant_id: client,
    role: 'staff',
    field_permissions: { orders: { write: true } },
  })
  t.has(decodeJwt(agent.tokens.id_token), { tenant_id: client, org_id: client, org_name: client })

  const other = await agent.logIn(user, { organization: home })
  t.same(other.seen, [], 'switching needs no password')
  t.has(other.claims, { tenant_id: home, role: 'customer', field_permissions: { orders: { write: false } } })
  t.same(other.claims.roles, ['customer'])
  t.notMatch(other.scope, 'write:orders')

  const { body } = await server.refresh(agent.tokens.refresh_token)
  t.has(decodeJwt(body.access_token), { tenant_id: client, role: 'staff' }, 'a refresh keeps it')
  const exchanged = (await exchange(body.access_token)).body
  t.has(decodeJwt(exchanged.access_token), { tenant_id: client, role: 'staff' }, 'and so does an exchange')
  t.equal((await exchange(exchanged.access_token)).status, 200)

  for (const organization of [await newTenant(), 'nowhere'])
    t.equal((await agent.authorize({ organization })).page.params.error, 'access_denied')
  const fresh = new Agent(server)
  const end = await fresh.walk((await fresh.authorize({ organization: 'nowhere' })).page, user)
  t.equal(end.params.error, 'access_denied')
})

t.test('someone with several chooses, and a silent login takes the last choice', async (t) => {
  const { home, client, user } = await consultant()
  const agent = new Agent(server)
  const { page, redeem } = await agent.authorize()
  const choice = await agent.walk(page, user)
  t.match(choice, { title: 'Choose a company', html: 'Client &#60;b&#62;' })
  t.equal((await silently(agent)).tenant_id, home, 'or else the default')
  t.equal((await agent.submit(choice, { organization: await newTenant() })).status, 400)
  const { body } = await redeem(await agent.submit(choice, { organization: client }))
  t.equal(decodeJwt(body.access_token).tenant_id, client)
  t.equal((await silently(agent)).tenant_id, client)
  t.equal((await agent.authorize()).page.title, 'Choose a company', 'each time that a page may be shown')

  await admin('PATCH', `tenants/${client}`, { blocked: true })
  t.equal((await silently(agent)).tenant_id, home)
  t.equal((await agent.logIn(user)).claims.tenant_id, home, 'with one left, they go straight on')
})

t.test("a tenant's roles may demand more, of that tenant alone", async (t) => {
  const { home, client, user } = await consultant()
  await join(client, user, 'manager')
  const agent = new Agent(server)
  const { page, redeem } = await agent.authorize({ prompt: 'login' })
  const choice = await agent.walk(page, user)
  t.same(choice.seen, ['Log in'])
  t.equal(await silently(agent, { organization: client }), 'login_required')
  t.equal((await silently(agent, { organization: home })).mfa_verified, false)
  const end = await agent.walk(await agent.submit(choice, { organization: client }), user)
  t.same(end.seen, ['Set up two-factor authentication', 'Save your recovery codes'])
  t.has(decodeJwt((await redeem(end)).body.access_token), { tenant_id: client, mfa_verified: true })
  const removal = await agent.submit(await agent.open('/account/remove-totp'))
  t.equal(removal.status, 409, 'the factor stays while any membership needs it')

  await admin('PATCH', `users/${user.id}`, { roles: ['customer', 'abroad'] })
  t.equal(await silently(agent, { organization: home }), 'access_denied')
  t.equal((await new Agent(server).logIn(user, { organization: client })).claims.tenant_id, client)
})

t.test('several roles count as one that inherits them all', async (t) => {
  const { client, user } = await consultant()
  const claimsAs = async (...roles) => {
    t.same((await join(client, user, ...roles)).roles, roles)
    return (await new Agent(server).logIn(user, { organization: client })).claims
  }
  const both = await claimsAs('staff', 'auditor')
  t.has(both, { role: 'staff', field_permissions: { orders: { read: true, write: false } } }, 'false wins')
  t.same(both.roles, ['staff', 'auditor', 'customer'])
  t.match(both.scope, 'read:orders write:orders read:sensitive_orders')
  t.has(await claimsAs('customer', 'staff'), {
    role: 'staff',
    field_permissions: { orders: { write: true } },
  })
})

t.test("a change to a membership ends its tokens, and spares other tenants' logins", async (t) => {
  const { home, client, user } = await consultant()
  const agent = await loggedIn(user, { organization: client })
  const atHome = await agent.logIn(user, { organization: home })
  await join(client, user, 'staff')
  t.equal(await server.isActive(agent.tokens.access_token), true, 'the same roles change nothing')
  await join(client, user, 'customer')
  t.equal(await server.isActive(agent.tokens.access_token), false)
  const { body } = await server.refresh(agent.tokens.refresh_token)
  t.has(decodeJwt(body.access_token), { tenant_id: client, role: 'customer' })

  await admin('DELETE', `tenants/${client}/members/${user.id}`)
  t.equal(await server.isActive(body.access_token), false)
  t.equal(await silently(agent, { organization: client }), 'access_denied')
  await join(client, user, 'staff')
  t.equal(
    (await server.refresh(body.refresh_token)).body.error,
    'invalid_grant',
    'coming back revives nothing',
  )
  t.equal(decodeJwt((await server.refresh(atHome.refresh_token)).body.access_token).tenant_id, home)
})

t.test('a blocked tenant lets nobody in, services neither', async (t) => {
  const { home, client, user } = await consultant()
  const service = { id: `of-${client}`, type: 'service', tenant_id: client, apis: { [ORDERS]: [] } }
  const { secret } = await admin('POST', 'clients', service)
  const serviceToken = () =>
    server.post('/oauth/token', service.id, { grant_type: 'client_credentials', client_secret: secret })
  const agent = await loggedIn(user, { organization: client })
  const [atHome, ofService] = [await agent.logIn(user, { organization: home }), (await serviceToken()).body]
  const bystander = await loggedIn(await server.createUser())

  await admin('PATCH', `tenants/${client}`, { blocked: true })
  for (const { access_token } of [agent.tokens, ofService])
    t.equal(await server.isActive(access_token), false)
  t.equal(await server.isActive(bystander.tokens.access_token), true)
  t.match((await server.refresh(agent.tokens.refresh_token)).body, {
    error_description: 'the tenant is blocked',
  })
  t.equal((await serviceToken()).body.error, 'unauthorized_client')
  t.equal(await silently(agent, { organization: client }), 'access_denied')
  t.equal((await server.refresh(atHome.refresh_token)).status, 200)
  t.equal((await server.admin('DELETE', `tenants/${client}`)).status, 409, 'a client still names it')

  await admin('PATCH', `tenants/${client}`, { blocked: false })
  t.equal((await silently(agent, { organization: client })).tenant_id, client)
  t.equal((await serviceToken()).status, 200)
})

t.test('a large tenant is revoked by client, with a few entries', async (t) => {
  const { home, client, user } = await consultant()
  await server.sql(`
    insert into users (id, email, email_verified, role, tenant_id, created_at, updated_at)
    select 'many' || n, 'many' || n || '@example.com', true, 'customer', '${client}', now(), now() from generate_series(1, 1500) n`)
  const agent = await loggedIn(user, { organization: client })
  const exchanged = (await exchange(agent.tokens.access_token)).body
  const [atHome, billing] = [await agent.logIn(user, { organization: home }), await server.serviceToken()]
  const entries = () => [...server.parts.revocations.snapshot()].length
  const before = entries()
  await admin('PATCH', `tenants/${client}`, { blocked: true })
  t.ok(entries() - before < 10)
  for (const { access_token } of [agent.tokens, exchanged])
    t.equal(await server.isActive(access_token), false)
  t.equal(await server.isActive(billing), true)
  t.equal((await server.refresh(atHome.refresh_token)).status, 200)

  const seen = new Set()
  for (let after = ''; after !== null; ) {
    const page = await admin('GET', `tenants/${client}/members?limit=400&after=${after}`)
    for (const { user_id } of page.items) seen.add(user_id)
    after = page.next
  }
  t.equal(seen.size, 1501)
})

t.test('tenant_id and role are the default membership', async (t) => {
  const { home, client, user } = await consultant()
  const agent = await loggedIn(user, { organization: home })
  const read = () => admin('GET', `users/${user.id}`)
  await join(home, user, 'staff', 'auditor')
  t.has(await read(), { tenant_id: home, role: 'staff', roles: ['staff', 'auditor'] })
  t.same((await admin('PATCH', `users/${user.id}`, { role: 'lead' })).roles, ['lead'])

  await admin('PATCH', `users/${user.id}`, { tenant_id: 'Brand / New' })
  t.same(
    [await rolesAt(home, user), await rolesAt(encodeURIComponent('Brand / New'), user)],
    [undefined, ['lead']],
  )
  t.equal((await server.refresh(agent.tokens.refresh_token)).body.error, 'invalid_grant')
  t.has(
    await admin('PATCH', `users/${user.id}`, { tenant_id: client }),
    { role: 'staff' },
    'no role is carried in',
  )

  await join(home, user, 'customer')
  await admin('DELETE', `tenants/${client}/members/${user.id}`)
  t.has(await read(), { tenant_id: home, role: 'customer' }, 'the next takes its place')
  await admin('DELETE', `tenants/${home}`)
  t.has(await read(), { tenant_id: null, role: null, roles: [] })
  t.equal(await silently(agent), 'access_denied')
  t.equal((await agent.open('/account')).title, 'Your account')
  t.equal((await server.admin('PATCH', `users/${user.id}`, { tenant_id: client })).status, 400)
  await join(client, user, 'customer')
  t.has(await read(), { tenant_id: client, role: 'customer' })
})

t.test(
  'a user with a role and no tenant keeps that, and their grant follows a first tenant_id',
  async (t) => {
    const [user, tenant] = [await server.createUser({ tenant_id: null }), await newTenant()]
    const agent = await loggedIn(user)
    await join(tenant, user, 'staff')
    const { page, redeem } = await agent.authorize()
    t.match(page.html, 'Your own account')
    const own = decodeJwt((await redeem(await agent.submit(page, { organization: '' }))).body.access_token)
    t.same([own.tenant_id, own.role], [undefined, 'customer'])

    await admin('PATCH', `users/${user.id}`, { tenant_id: 'first' })
    const { body } = await server.refresh(agent.tokens.refresh_token)
    t.equal(decodeJwt(body.access_token).tenant_id, 'first')
    await admin('PATCH', `users/${user.id}`, { tenant_id: null })
    t.equal((await server.refresh(body.refresh_token)).status, 400, 'and is then bound to it')
  },
)

t.test('an app that is approved in one tenant has no access to another', async (t) => {
  const { home, client, user } = await consultant()
  const ask = (organization) => ({ client_id: 'partner', scope: 'read:orders offline_access', organization })
  const agent = await loggedIn(user, ask(home))
  t.equal(await silently(agent, ask(client)), 'consent_required')
  const second = await agent.logIn(user, ask(client))
  t.same(second.seen, ['Allow Partner app?'])
  t.equal((await server.refresh(second.refresh_token, { clientId: 'partner' })).status, 200)

  const { page } = await agent.authorize({ ...ask(undefined), prompt: 'consent' })
  t.same((await agent.walk(await agent.submit(page, { organization: client }), user)).seen, [
    'Allow Partner app?',
  ])
})

t.test("a consent ends with its membership, and never passes to the next default's", async (t) => {
  const ask = (organization) => ({ client_id: 'partner', scope: 'read:orders offline_access', organization })
  const ends = {
    removed: (tenant, user) => admin('DELETE', `tenants/${tenant}/members/${user.id}`),
    async deleted(id) {
      await admin('DELETE', `tenants/${id}`)
      await newTenant('Another', { id })
    },
    moved: (_tenant, user, tenant_id) => admin('PATCH', `users/${user.id}`, { tenant_id }),
  }
  for (const [name, end] of Object.entries(ends)) {
    const [{ home, client, user }, third] = [await consultant(), await newTenant()]
    await join(third, user, 'customer')
    const agent = await loggedIn(user, ask(home))
    const { page, redeem } = await agent.authorize(ask(third))
    t.match(page.html, 'at <strong>Acme</strong>', 'the page says which tenant it is for')
    const { refresh_token } = (await redeem(await agent.submit(page, { answer: 'allow' }))).body
    await end(home, user, client)
    t.equal(await silently(agent, ask(client)), 'consent_required', name)
    t.equal((await server.refresh(refresh_token, { clientId: 'partner' })).status, 200, "another's lives")
    if (name === 'moved') continue

    await agent.logIn(user, ask(client))
    await end(third, user)
    await join(third, user, 'customer')
    t.equal(await silently(agent, ask(third)), 'consent_required', 'nor does it come back')
    t.equal((await silently(agent, ask(client))).tenant_id, client)
  }
})

t.test('the device flow chooses on its approval page', async (t) => {
  const { home, client, user } = await consultant()
  const agent = await loggedIn(user, { organization: home })
  const { device_code, user_code } = (await server.post('/oauth/device/code', 'tv', {})).body
  const first = await agent.open(`/device?user_code=${user_code}`)
  t.match(first.html, 'It will work for <strong>Home')
  const link = /href="([^"]*organization[^"]*)"/.exec(first.html)[1].replace('&#38;', '&')
  t.equal((await agent.open(`/device?user_code=${user_code}&organization=acme`)).status, 403)
  await agent.submit(await agent.open(link), { answer: 'allow' })
  const poll = { grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code }
  t.has(decodeJwt((await server.post('/oauth/token', 'tv', poll)).body.access_token), {
    tenant_id: client,
    role: 'staff',
  })
})

t.test('a default tenant that the login cannot open hides no other from /device or /tenant', async (t) => {
  for (const role of ['abroad', 'manager']) {
    const { home, client, user } = await consultant()
    await join(home, user, role)
    const agent = new Agent(server)
    const { user_code } = (await server.post('/oauth/device/code', 'tv', {})).body
    const { email, password } = user
    const page = await agent.submit(await agent.open(`/device?user_code=${user_code}`), { email, password })
    t.match(page.html, 'It will work for <strong>Client', role)
    t.match((await agent.open('/tenant')).html, `organization=${client}&#38;leave`)
    t.notMatch((await agent.open(`/device?user_code=${user_code}&organization=${home}`)).html, 'It will work')
    t.equal((await silently(agent)).tenant_id, undefined, 'an app still gets the default or nothing')
  }
})

t.test("a tenant's metadata reaches its tokens", async (t) => {
  const { home, client, user } = await consultant()
  await admin('PATCH', `tenants/${client}`, { metadata: { plan: 'pro' } })
  const { tokens } = await loggedIn(user, { organization: client })
  const userinfo = await fetch(server.url('/userinfo'), {
    headers: { authorization: `Bearer ${tokens.access_token}` },
  })
  t.same(
    [tokens.claims.plan, decodeJwt(tokens.id_token).plan, (await userinfo.json()).plan],
    ['pro', 'pro', 'pro'],
  )
  t.equal((await loggedIn(user, { organization: home })).tokens.claims.plan, undefined)
  await admin('PATCH', `tenants/${client}`, { name: 'Renamed', metadata: { plan: 'pro', note: 1 } })
  t.equal(await server.isActive(tokens.access_token), true, 'what no token carries ends none')
  await admin('PATCH', `tenants/${client}`, { metadata: { plan: 'free' } })
  t.equal(await server.isActive(tokens.access_token), false)
  t.equal(
    (await server.admin('PATCH', `tenants/${client}`, { metadata: { plan: 'x'.repeat(9000) } })).status,
    400,
  )
  await admin('PATCH', 'tenants/acme', { metadata: { plan: 'metered' } })
  t.equal(decodeJwt(await server.serviceToken()).plan, 'metered')
})

t.test('admin scopes come from no tenant, and admin:tenants reaches no further', async (t) => {
  const [tenant, other] = [await newTenant(), await newTenant()]
  const [user, operator] = [
    await server.createUser(),
    await server.createUser({ role: 'operator', tenant_id: tenant, totp: true }),
  ]
  const at = `tenants/${tenant}`
  t.equal(await asTeams('PUT', `${at}/members/${user.id}`, { roles: ['staff'] }), 200)
  t.equal(await asTeams('POST', `${at}/invitations`, { email: 'a@example.com', roles: ['staff'] }), 201)
  t.equal(await asTeams('GET', 'tenants'), 200)
  for (const [method, route, body] of [
    ['GET', 'users'],
    ['GET', `${at}/connections`],
    ['POST', `${at}/connections`, {}],
    ['PUT', `${at}/members/${operator.id}`, { roles: ['staff'] }],
    ['PUT', `tenants/${other}/members/${operator.id}`, { roles: ['staff'] }],
    ['DELETE', `${at}/members/${operator.id}`],
  ])
    t.equal(await asTeams(method, route, body), 403, `${method} ${route}`)
  t.equal(await asTeams('DELETE', at), 409)
  for (const roles of [['operator'], ['nobody'], []]) {
    t.equal((await server.admin('PUT', `${at}/members/${user.id}`, { roles })).status, 400)
    t.equal((await server.admin('POST', `${at}/invitations`, { email: 'b@example.com', roles })).status, 400)
  }

  await join(other, operator, 'staff')
  t.equal(await asTeams('PATCH', at, { blocked: true }), 200)
  const agent = await loggedIn(operator, { client_id: 'desk', audience: ADMIN })
  t.match(agent.tokens.scope, 'admin:read', 'no tenant can lock an administrator out')
  t.equal((await agent.open('/console')).title, 'Overview')
  t.equal(await silently(agent, { client_id: 'desk', audience: ADMIN, organization: other }), 'access_denied')
})

const ENDINGS = {
  removed: (tenant, user) => admin('DELETE', `tenants/${tenant}/members/${user.id}`),
  deleted: (tenant) => admin('DELETE', `tenants/${tenant}`),
}

t.test('a membership whose role has since got admin scopes never becomes the default', async (t) => {
  for (const [name, end] of Object.entries(ENDINGS)) {
    const [{ home, client, user }, third] = [await consultant(), await newTenant()]
    // As if the file had given the role its admin scopes after the tenant gave the role.
    await server.parts.memberships.write(client, user.id, 'staff operator')
    await join(third, user, 'customer')
    await end(home, user)
    t.has(await admin('GET', `users/${user.id}`), { tenant_id: third, role: 'customer' }, name)
    await end(third, user)
    t.has(await admin('GET', `users/${user.id}`), { tenant_id: null, role: null }, name)
    const { tokens } = await loggedIn(user)
    t.equal(decodeJwt(tokens.access_token).tenant_id, client, 'it still works in its tenant')
  }
})

t.test('a grant of 0.1.0 ends with the default membership, and never passes to the next', async (t) => {
  for (const [name, end] of Object.entries(ENDINGS)) {
    const [one, other] = [await consultant(), await consultant()]
    await join(one.home, other.user, 'customer')
    const held = []
    for (const { user, home } of [one, other]) {
      const { tokens } = await loggedIn(user, { organization: home })
      const { grant_id } = decodeJwt(tokens.access_token)
      await sql`update grants set terms = terms - 'tenant_id' where id = ${grant_id}`.execute(
        server.parts.db.tables(),
      )
      held.push(tokens.refresh_token)
    }
    for (const { user } of name === 'removed' ? [one, other] : [one]) await end(one.home, user)
    t.equal((await server.refresh(held[0])).status, 400, name)
    t.equal((await server.refresh(held[1])).status, 200, 'one whose default is another tenant lives')
  }
})
