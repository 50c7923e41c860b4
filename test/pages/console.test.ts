import { randomBytes, randomUUID } from 'node:crypto'
import { parse } from 'csv-parse/sync'
import t from 'tap'
import { HOUR } from '../../src/runtime/clock.ts'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { ORDERS, SECRETS } from '../support/settings.ts'
import { startSmtp } from '../support/smtp.ts'

const smtp = await startSmtp(t)
const server = await startFieldgate(t, {
  configure(settings) {
    Object.assign(settings.roles, { auditor: {}, operator: { inherits: ['auditor'] }, scraper: {} })
    settings.clients.find(({ id }) => id === 'partner').deny_fields = { [ORDERS]: { Order: ['read'] } }
    settings.admin = {
      access: {
        auditor: { scopes: ['admin:read'] },
        operator: { scopes: ['admin:write'] },
        scraper: { scopes: ['metrics:read'] },
      },
    }
  },
})

async function atConsole(role, options) {
  const [agent, user] = [new Agent(server), await server.createUser({ role, totp: true })]
  return { agent, user, home: await agent.walk(await agent.open('/console'), user, options) }
}

/** Posts an action with the CSRF token of the browser's session, whether or not a page offers it. */
async function act(agent, route, fields) {
  const csrf = server.parts.browsers.csrfToken(
    agent.cookies.get('fieldgate_session /')?.pair.split('=')[1] ?? '',
  )
  return agent.open(`/console${route}`, { method: 'POST', body: new URLSearchParams({ csrf, ...fields }) })
}

/** Posts an action, and then sends the page that asks whether it is meant. */
async function confirmed(agent, route, fields, answer = {}) {
  return agent.submit(await act(agent, route, fields), answer)
}

const textOf = ({ html }) =>
  html
    .replace(/<[^>]*>/g, ' ')
    .replace(/&#(\d+);/g, (_match, code) => String.fromCharCode(code))
    .replace(/\s+/g, ' ')
const storedUser = ({ id }) => server.parts.users.byId(id)
/** Ticks `roles` on a user's page as it is now. */
async function saveRoles(agent, { id }, ...roles) {
  const { role, tenant_id } = await storedUser({ id })
  const ticked = Object.fromEntries(roles.map((name) => [`role:${name}`, 'yes']))
  return act(agent, `/users/view?id=${id}`, {
    do: 'role',
    seen_roles: JSON.stringify([role, tenant_id]),
    ...ticked,
  })
}

const operator = await atConsole('operator')
const subject = await server.createUser({ totp: true, name: '<img src=x onerror=alert(1)>' })
const SUBJECT = `/users/view?id=${subject.id}`
const PROVIDER = {
  issuer: 'https://login.example',
  client_id: 'fieldgate',
  client_secret: 'not-for-any-page',
}
await server.admin('POST', 'tenants/acme/connections', { ...PROVIDER, name: 'acme-sso' })
const TENANT_PAGES = ['/tenants', '/tenants/view?id=acme', '/tenants/connection?id=acme&name=acme-sso']
const FORM_PAGES = [
  `/users/edit?id=${subject.id}`,
  '/clients/view?id=portal',
  '/clients/registered',
  '/revoke',
]
const PAGES = [
  ...TENANT_PAGES,
  ...FORM_PAGES,
  '/apis',
  '',
  '/users',
  SUBJECT,
  '/clients',
  '/keys',
  '/audit',
  '/audit/export',
  '/preview?client=billing',
]

t.test('every page needs a login and admin:read', async (t) => {
  const [customer, scraper, auditor] = [
    await atConsole('customer'),
    await atConsole('scraper'),
    await atConsole('auditor'),
  ]
  for (const route of PAGES) {
    const pages = await Promise.all(
      [new Agent(server), customer.agent, scraper.agent, auditor.agent].map((agent) =>
        agent.open(`/console${route}`),
      ),
    )
    t.same([pages[0].title, ...pages.slice(1).map(({ status }) => status)], ['Log in', 403, 403, 200], route)
    t.notMatch(pages[3].html, /method="post"|>Action</, 'a reader is offered no change')
  }
})

t.test('someone with no admin scope is told so, and is not made to enrol first', async (t) => {
  const [agent, user] = [new Agent(server), await server.createUser()]
  const page = await agent.walk(await agent.open('/console'), user)
  t.same([page.seen, page.status], [['Log in'], 403])
  t.match(page.html, 'href="/oidc/logout"', 'with a way to change the account')
})

t.test('bad input is refused, and never looks like a revocation', async (t) => {
  const { claims, access_token } = await new Agent(server).logIn(await server.createUser())
  for (const [fields, status] of [
    [{ do: 'revoke_token' }, 400],
    [{ do: 'revoke_token', jti: randomBytes(9000).toString('hex') }, 400],
    [{ do: 'revoke_session' }, 404],
    [{ do: 'revoke_session', sid: claims.sid }, 404],
    [{ do: 'revoke_device', device_id: claims.device_id }, 404],
  ]) {
    t.equal((await act(operator.agent, SUBJECT, fields)).status, status, fields.do)
  }
  t.equal(await server.isActive(access_token), true)
  for (const query of ['from=0000-01-01', 'to=9999-12-31', 'before=1e30'])
    t.equal((await operator.agent.open(`/console/audit?${query}`)).status, 400, query)
})

t.test('metadata is edited as JSON, and a stale page undoes nothing', async (t) => {
  const { id } = await server.createUser({ metadata: { note: '</textarea><b>' } })
  const stored = async () => (await server.parts.accounts.get(id)).metadata
  const page = await operator.agent.open(`/console/users/view?id=${id}`)
  const save = (from, metadata) =>
    act(operator.agent, `/users/view?id=${id}`, {
      do: 'metadata',
      seen: /name="seen" value="(.*?)"/.exec(from.html)[1],
      metadata,
    })
  t.notMatch(page.html, '<b>')
  t.match(await save(page, '{plan: typed}'), {
    status: 400,
    problem: /not valid JSON/,
    html: '>{plan: typed}</textarea>',
  })
  t.match(await save(page, '["pro"]'), { status: 400, problem: /JSON object/ })
  t.match(await save(page, '{"__proto__": {}}'), { status: 400, problem: /__proto__/ })

  await server.admin('PATCH', `users/${id}/metadata`, { plan: 'pro' })
  const refused = await save(page, '{"seats": 3}')
  t.match(refused, { status: 409, problem: /"plan":"pro"/ })
  t.has(await stored(), { plan: 'pro' })
  const saved = await save(refused, '\ufeff{\r\n "seats": 3\r\n}')
  t.strictSame(await stored(), { seats: 3 })
  await save(saved, '')
  t.strictSame(await stored(), {})
})

t.test('a change needs admin:write and the CSRF token', async (t) => {
  const { agent } = await atConsole('auditor')
  for (const route of ['', '/users', SUBJECT, ...TENANT_PAGES, ...FORM_PAGES, '/clients', '/keys', '/audit'])
    t.equal((await act(agent, route, { do: 'block' })).status, 403)
  t.equal((await act(new Agent(server), SUBJECT, { do: 'block' })).title, 'Log in')
  t.equal((await act(operator.agent, SUBJECT, { do: 'block', confirm: 'yes', csrf: 'guess' })).status, 403)
  t.equal((await act(operator.agent, SUBJECT, { do: 'constructor' })).status, 400)
  t.equal((await server.parts.accounts.get(subject.id)).blocked, false)
})

t.test('it needs a second factor even on a trusted device, and ends with the role', async (t) => {
  const { agent, user } = await atConsole('operator', { trust: true })
  await agent.open('/v2/logout')
  t.same((await agent.logIn(user)).seen, ['Log in'])
  t.has(await agent.walk(await agent.open('/console'), user), {
    seen: ['Confirm that it is you'],
    title: 'Overview',
  })
  await server.parts.accounts.update(user.id, { role: 'customer' }, 'test')
  t.equal((await agent.open('/console')).status, 403)
})

t.test('a token, a session, a device, a user or a client is revoked once that is confirmed', async (t) => {
  const clicks = {
    revoke_token: ({ jti }) => [`/audit?jti=${jti}`, { jti }],
    revoke_session: ({ sid }) => [SUBJECT, { sid }],
    revoke_device: ({ device_id }) => [SUBJECT, { device_id }],
    revoke: () => [SUBJECT, {}],
    block: () => [SUBJECT, {}],
  }
  for (const [name, click] of [
    ['revoke', () => ['/clients', { client_id: 'shop' }]],
    ...Object.entries(clicks),
  ]) {
    const { claims, access_token } = await new Agent(server).logIn(subject)
    const [route, fields] = click(claims)
    const { html } = await operator.agent.open(`/console${route}`)
    for (const [key, value] of Object.entries({ do: name, ...fields }))
      t.match(html, `name="${key}" value="${value}"`)
    const question = await act(operator.agent, route, { do: name, ...fields })
    t.equal(await server.isActive(access_token), true, question.title)
    t.equal((await operator.agent.submit(question)).status, 200)
    t.equal(await server.isActive(access_token), false, name)
  }
  t.equal((await server.events({ type: 'user.revoked', sub: subject.id }))[0].details.by, operator.user.id)
})

t.test('users are found, changed and invited', async (t) => {
  const { agent } = operator
  t.match((await agent.open(`/console/users?search=${subject.email.slice(0, 8)}`)).html, '&#60;img src=x')
  t.match((await agent.open('/console/users?search=%25')).html, 'No user matches')
  await act(agent, SUBJECT, { do: 'unblock' })
  await agent.submit(await saveRoles(agent, subject, 'staff'))
  await confirmed(agent, SUBJECT, { do: 'reset_factors' })
  t.match((await act(agent, SUBJECT, { do: 'role', 'role:king': 'yes' })).problem, /no role king/)
  t.equal((await act(agent, SUBJECT, { do: 'role' })).status, 400)
  t.hasStrict(await new Agent(server).logIn(subject), { claims: { role: 'staff', mfa_verified: false } })

  t.equal((await act(agent, '/users', { do: 'invite', email: 'nonsense', role: 'staff' })).status, 400)
  t.equal((await act(agent, '/users', { do: 'invite', email: subject.email, role: 'staff' })).status, 409)
  const invited = { email: 'invited@example.com', password: 'the invited choose their own' }
  const { html } = await act(agent, '/users', { do: 'invite', email: invited.email, role: 'staff' })
  const guest = new Agent(server)
  await guest.submit(await guest.open(/<code>(http[^<]*)/.exec(html)[1]), { password: invited.password })
  t.equal((await guest.logIn(invited)).claims.role, 'staff')
})

t.test('long lists go on, page by page', async (t) => {
  const emails = Array.from({ length: 51 }, (_, index) => `paged-${10 + index}@example.com`)
  await server.admin('POST', 'import/users', { users: emails.map((email) => ({ email, role: 'customer' })) })
  for (const count of emails.keys())
    server.parts.audit.note({ type: 'consent.refused', sub: `paged-${10 + count}` })
  for (const [route, next] of [
    ['users?search=paged', /href="([^"]*)">Next page/],
    ['audit?type=consent.refused', /href="([^"]*)">Older entries/],
  ]) {
    const first = await operator.agent.open(`/console/${route}`)
    const second = await operator.agent.open(next.exec(first.html)[1].replaceAll('&#38;', '&'))
    const names = (first.html + second.html).match(/>paged-\d+/g)
    t.same([names.length, new Set(names).size, next.test(second.html)], [51, 51, false], route)
  }
})

t.test('the preview has the claims of the real token', async (t) => {
  const pick = ({ aud, sub, scope, roles, field_permissions, myApplication }) => ({
    aud,
    sub,
    scope,
    roles,
    field_permissions,
    myApplication,
  })
  for (const [client, scope] of [
    ['shop', 'openid'],
    ['partner', 'openid'],
    ['partner', 'write:orders read:sensitive_orders'],
  ]) {
    const { html } = await operator.agent.open(
      `/console/preview?${new URLSearchParams({ user: subject.email, client, scope })}`,
    )
    const shown = JSON.parse(/id="claims">([^<]*)/.exec(html)[1].replaceAll('&#34;', '"'))
    t.strictSame(
      pick(shown),
      pick((await new Agent(server).logIn(subject, { client_id: client, scope })).claims),
    )
  }
  t.match((await operator.agent.open('/console/preview?client=shop&user=nobody')).problem, /no user/)
})

t.test('a tenant is made, staffed, blocked and deleted', async (t) => {
  const { agent } = operator
  const get = async (route) => (await server.admin('GET', `tenants/globex${route}`)).body
  const change = (fields) => act(agent, '/tenants/view?id=globex', fields)
  const create = (id) => act(agent, '/tenants', { do: 'create', id, name: '<b>Globex' })
  t.notMatch((await create('globex')).html, '<b>')
  t.same([(await create('globex')).status, (await create('..')).status], [409, 400])
  t.match((await agent.open('/console/tenants?search=glo')).html, 'id=globex')
  t.match((await agent.open('/console/tenants?search=lobex')).html, 'No tenant matches')

  const [user, other] = [await server.createUser(), await server.createUser()]
  const add = { do: 'add_member', email: user.email, 'role:staff': 'yes' }
  t.match((await change({ ...add, 'role:auditor': 'yes' })).problem, /admin scopes/)
  t.equal((await change({ ...add, email: 'nobody@example.com' })).status, 404)
  t.same([(await change(add)).status, (await change(add)).status], [200, 409])
  const roles = { do: 'member_roles', 'role:staff': 'yes', 'role:customer': 'yes' }
  t.equal((await change({ ...roles, user_id: other.id })).status, 404)
  await change({ ...roles, user_id: user.id })
  t.has(await get('/members'), { items: { length: 1, 0: { roles: ['staff', 'customer'] } } })
  const found = (await agent.open('/console/users?tenant=globex')).html
  t.same(
    [user.email, other.email, 'staff, customer'].map((text) => found.includes(text)),
    [true, false, true],
  )

  const preview = ({ email }) =>
    agent.open(`/console/preview?${new URLSearchParams({ user: email, client: 'shop', tenant: 'globex' })}`)
  const pick = ({ tenant_id, roles, scope, derived_from }) => ({ tenant_id, roles, scope, derived_from })
  const real = await new Agent(server).logIn(user, { organization: 'globex', scope: undefined })
  const shown = JSON.parse(/id="claims">([^<]*)/.exec((await preview(user)).html)[1].replaceAll('&#34;', '"'))
  t.strictSame(pick(shown), pick(real.claims))
  t.match((await preview(other)).problem, /No token/)
  await agent.submit(await change({ do: 'block' }))
  t.equal(await server.isActive(real.access_token), false)
  t.match((await preview(user)).problem, /blocked/)
  await change({ do: 'unblock' })
  await change({ do: 'rename', name: 'Globex', seen: '<b>Globex' })
  t.has(await get(''), { name: 'Globex', blocked: false })

  const { html } = await change({ do: 'invite', email: 'kim@example.com', 'role:staff': 'yes' })
  const link = /<code>(http[^<]*)/.exec(html)[1]
  const withdraw = { do: 'withdraw', invitation_id: (await get('/invitations')).items[0].id }
  t.equal((await act(agent, '/tenants/view?id=acme', withdraw)).status, 404)
  t.equal((await new Agent(server).open(link)).status, 200)
  await agent.submit(await change(withdraw))
  t.not((await new Agent(server).open(link)).status, 200)

  await agent.submit(await change({ do: 'remove_member', user_id: user.id }))
  t.same((await get('/members')).items, [])
  t.has(await change({ do: 'delete', confirm: 'acme' }), { status: 400, title: 'Delete the tenant Globex?' })
  t.has(await change({ do: 'delete', confirm: 'globex' }), { status: 200, title: 'Tenants' })
  t.equal((await agent.open('/console/tenants/view?id=globex')).status, 404)
})

t.test("a stale page undoes no change to a tenant's name or a member's roles", async (t) => {
  const { id } = await server.createUser({ role: 'staff', tenant_id: 'stale' })
  const route = '/tenants/view?id=stale'
  const valueOn = ({ html }, action, name) =>
    new RegExp(`value="${action}".*?name="${name}"[^>]*? value="([^"]*)"`, 's').exec(html)[1]
  const held = async () => (await server.admin('GET', 'tenants/stale/members')).body.items[0].roles
  const rename = (page) =>
    act(operator.agent, route, { do: 'rename', name: 'Mine', seen: valueOn(page, 'rename', 'seen') })
  const demote = (page) =>
    act(operator.agent, route, {
      do: 'member_roles',
      user_id: id,
      seen_roles: valueOn(page, 'member_roles', 'seen_roles'),
      'role:customer': 'yes',
    })
  const opened = await operator.agent.open(`/console${route}`)
  const question = await demote(opened)
  await server.admin('PATCH', 'tenants/stale', { name: 'Theirs' })
  await server.admin('PUT', `tenants/stale/members/${id}`, { roles: ['manager'] })

  const refused = await rename(opened)
  t.match(refused, { status: 409, title: 'Theirs', problem: /Nothing was saved/ })
  t.equal(valueOn(refused, 'rename', 'name'), 'Mine')
  t.match(await rename(refused), { status: 200, title: 'Mine' })
  for (const page of [await demote(opened), await operator.agent.submit(question)])
    t.match(page, { status: 409, problem: /the roles have changed/ })
  t.same(await held(), ['manager'])
  await operator.agent.submit(await demote(refused))
  t.same(await held(), ['customer'])
})

t.test('a connection is added, saved and deleted, and its secret is never shown', async (t) => {
  const { agent } = operator
  await server.admin('POST', 'tenants', { id: 'initech' })
  const stored = () => server.parts.tenantConnections.byName('sso')
  const fields = { ...PROVIDER, name: 'sso', label: 'Initech', groups: 'cn=a,dc=b = staff, customer\r\n' }
  const form = await agent.open('/console/tenants/connection?id=initech')
  const refused = await agent.submit(form, { ...fields, domains: '@initech.example' })
  t.match(refused, { status: 400, title: 'New connection', html: 'value="@initech.example"' })
  const asked = await agent.submit(refused, { ...fields, domains: 'Initech.example', required: 'yes' })
  t.strictSame(
    [asked.title, await stored()],
    ['Save the connection sso?', undefined],
    'it shuts other ways in',
  )
  const added = await agent.submit(asked)
  t.match(added, { title: 'sso', html: server.url('/login/callback/sso') })
  t.has(await stored(), {
    domains: ['initech.example'],
    groups: { 'cn=a,dc=b': ['staff', 'customer'] },
    required: true,
  })

  const saved = await agent.submit(added, { client_id: 'other', domains: 'B.example' })
  t.hasStrict(await stored(), { ...PROVIDER, client_id: 'other', label: undefined, required: false })
  t.match(saved.html, 'value="b.example"', 'the page shows what is stored')
  t.equal((await agent.submit(added, { client_id: 'stale' })).status, 409)
  for (const page of [refused, asked, added, saved]) t.notMatch(page.html, PROVIDER.client_secret)

  const remove = (id, confirm) =>
    act(agent, `/tenants/connection?id=${id}&name=sso`, { do: 'delete', confirm })
  t.equal((await remove('acme', 'sso')).status, 404)
  t.has(await agent.submit(await remove('initech', '')), { status: 400, title: 'Delete the connection sso?' })
  t.has(await remove('initech', 'sso'), { status: 200, title: 'initech' })
  t.equal(await stored(), undefined)
})

t.test("a user's page shows a company's factor, and a link that waits", async (t) => {
  const identities = [{ connection: 'later', subject: '1', fingerprint: '0'.repeat(32) }]
  const tenant_factors = [{ tenant_id: 'acme', totp_secret: 'A'.repeat(32), recovery_hashes: [] }]
  const user = { id: 'moved', email: 'moved@example.com', role: 'staff', identities, tenant_factors }
  await server.admin('POST', 'import/users', { users: [user] })
  const { html } = await operator.agent.open('/console/users/view?id=moved')
  t.match(html, /totp at acme.*>later<.*awaits its connection/s)
})

t.test('nothing destructive happens unconfirmed, for a reader, or without the CSRF token', async (t) => {
  const reader = await atConsole('auditor')
  const user = await server.createUser({ role: 'staff' })
  const { claims } = await new Agent(server).logIn(user)
  await server.parts.identities.link(user.id, { connection: 'github', subject: '7' }, 'test')
  const invitation = await server.admin('POST', 'tenants/acme/invitations', {
    email: 'a@example.com',
    roles: ['staff'],
  })
  const [own, tenant] = [`/users/view?id=${user.id}`, '/tenants/view?id=acme']
  const edit = `/users/edit?id=${user.id}`
  const changes = () =>
    server.events().then((all) => all.filter(({ details }) => details.by).map(({ id }) => id))
  const before = await changes()
  for (const [route, fields, confirm = 'yes'] of [
    ...['revoke', 'block', 'reset_factors'].map((name) => [own, { do: name }]),
    [own, { do: 'password', password: 'a password that nobody has' }],
    [own, { do: 'delete' }, user.email],
    [own, { do: 'unlink', connection: 'github', subject: '7' }],
    [own, { do: 'revoke_session', sid: claims.sid }],
    [own, { do: 'revoke_device', device_id: claims.device_id }],
    [own, { do: 'role', seen_roles: '["staff","acme"]', 'role:customer': 'yes' }],
    [edit, { do: 'save', 'seen:tenant_id': 'acme' }],
    ['/audit', { do: 'revoke_token', jti: claims.jti }],
    ['/revoke', { do: 'revoke', claim: 'sid', id: claims.sid }],
    ['/clients/view?id=shop', { do: 'revoke', client_id: 'shop' }],
    ['/keys', { do: 'rotate', force: 'yes' }],
    [tenant, { do: 'block' }],
    [tenant, { do: 'delete' }, 'acme'],
    [tenant, { do: 'remove_member', user_id: user.id }],
    [tenant, { do: 'member_roles', user_id: user.id, 'role:customer': 'yes' }],
    [tenant, { do: 'withdraw', invitation_id: invitation.body.id }],
    ['/tenants/connection?id=acme&name=acme-sso', { do: 'delete' }, 'acme-sso'],
  ]) {
    const question = await act(operator.agent, route, fields)
    const refused = [
      await operator.agent.submit(question, { confirm: 'no' }),
      await operator.agent.submit(question, { confirm, posted: 'damaged' }),
      await operator.agent.submit(question, { confirm, csrf: '' }),
      await act(reader.agent, route, { ...fields, confirm }),
    ]
    t.match(question, { status: 200, title: /\?$/, html: /<li>.*>Cancel</s }, question.title)
    t.notMatch(question.html, /your own account|a password that nobody has/)
    t.same(
      refused.map(({ status }) => status),
      [400, 400, 403, 403],
    )
  }
  t.same(await changes(), before)
})

t.test(
  'an administrator is told when it is their own account, and then sees only what they may',
  async (t) => {
    const { agent, user } = await atConsole('operator')
    const route = `/users/view?id=${user.id}`
    for (const [name, words] of [
      ['block', /your own account.*cannot log in again/],
      ['delete', /your own account.*cannot log in again/],
      ['revoke', /your own account.*logged out/],
    ])
      t.match(textOf(await act(agent, route, { do: name })), words)
    t.match(textOf(await saveRoles(agent, user, 'staff')), /your own account.*lose access to the console/)
    // A move into a tenant where they are a member brings the roles that they have there.
    await server.admin('POST', 'tenants', { id: 'side' })
    await server.admin('PUT', `tenants/side/members/${user.id}`, { roles: ['customer'] })
    const move = { do: 'save', 'seen:tenant_id': 'acme', tenant_id: 'side' }
    t.match(textOf(await act(agent, `/users/edit?id=${user.id}`, move)), /lose access to the console/)

    const demotion = await saveRoles(agent, user, 'auditor')
    t.match(textOf(demotion), /read-only for you/)
    t.notMatch((await agent.submit(demotion)).html, 'method="post"')
    await server.parts.accounts.update(user.id, { role: 'operator' }, 'test')
    const gone = await confirmed(agent, route, { do: 'delete' }, { confirm: user.email })
    t.equal(gone.title, 'Your console session has ended')
    t.notMatch(gone.html, subject.email)
  },
)

t.test("a user is edited without undoing someone else's change, and deleted", async (t) => {
  const { agent } = operator
  const user = await server.createUser({ nickname: 'Nick', department: 'sales' })
  const open = () => agent.open(`/console/users/edit?id=${user.id}`)
  /** As a browser: with what each field shows. */
  const save = (page, fields) => {
    const inputs = page.html.matchAll(
      /<input name="(\w+)" type="text" value="(.*?)"|name="(\w+)" value="yes" checked/g,
    )
    const shown = [...inputs].map(([, name, value, box]) => (box ? [box, 'yes'] : [name, value]))
    return agent.submit(page, { ...Object.fromEntries(shown), ...fields })
  }
  const page = await open()
  await server.admin('PATCH', `users/${user.id}`, { department: 'legal' })
  t.match(await save(page, { locale: 'no such' }), {
    status: 400,
    problem: /^locale/,
    html: 'value="no such"',
  })
  t.equal((await save(page, { email: '' })).status, 400)
  t.equal((await save(page, { name: ' Ann ', locale: 'de_de', nickname: '' })).title, user.email)
  t.hasStrict(await storedUser(user), { name: 'Ann', locale: 'de-DE', nickname: null, department: 'legal' })

  const refused = await save(page, { department: 'support' })
  t.match(refused, { status: 409, problem: /department is now "legal"/ })
  await save(refused, {})
  t.has(
    await storedUser(user),
    { name: 'Ann', department: 'support' },
    'saving again replaces it, and only it',
  )

  t.equal((await agent.submit(await save(await open(), { email: subject.email }))).status, 409)
  const overtaken = await save(await open(), { email: 'second@example.com' })
  await server.admin('PATCH', `users/${user.id}`, { email: 'first@example.com' })
  t.equal((await agent.submit(overtaken)).status, 409, 'also while the question is open')
  await agent.submit(await save(await open(), { email: 'Second@example.com', email_verified: '' }))
  t.has(await storedUser(user), { email: 'second@example.com', email_verified: false })

  const route = `/users/view?id=${user.id}`
  t.equal(
    (await act(agent, route, { do: 'role', seen_roles: '["staff","acme"]', 'role:customer': 'yes' })).status,
    409,
  )
  t.equal(
    (await saveRoles(agent, user, 'customer', 'staff')).title,
    'second@example.com',
    'adding one asks nothing',
  )
  const weak = await confirmed(agent, route, { do: 'password' }, { password: 'short' })
  t.match(weak, { status: 400, title: /^Set a new password/ })
  const login = { email: 'second@example.com', password: 'what the administrator chose' }
  await agent.submit(weak, { password: login.password })
  await server.admin('PATCH', `users/${user.id}`, { email_verified: true })
  const { access_token } = await new Agent(server).logIn(login)

  t.equal((await confirmed(agent, route, { do: 'delete' }, { confirm: 'yes' })).status, 400)
  t.equal((await confirmed(agent, route, { do: 'delete' }, { confirm: login.email })).title, 'Users')
  t.same([await storedUser(user), await server.isActive(access_token)], [undefined, false])
})

t.test('revoking by an id says when it may be mistyped', async (t) => {
  const { claims } = await new Agent(server).logIn(await server.createUser())
  for (const [claim, id, doubt] of [
    ['jti', 'typo', 'random UUIDs'],
    ['sid', randomUUID(), 'No session'],
    ['device_id', randomUUID(), 'No device'],
    ['sid', claims.sid],
  ]) {
    const question = await act(operator.agent, '/revoke', { do: 'revoke', claim, id })
    const done = await operator.agent.submit(question)
    t.match(done, { status: 200, html: 'is revoked' })
    for (const { html } of [question, done])
      t.equal(/random UUIDs|No session|No device/.exec(html)?.[0], doubt)
  }
})

t.test("a client's page has its settings, scopes and activity, and no secret", async (t) => {
  await server.serviceToken()
  const page = await operator.agent.open('/console/clients/view?id=billing')
  t.match(textOf(page), /1 client secret.*read:orders write:orders.*role staff.*token\.issued/)
  for (const secret of [SECRETS.billing, server.parts.clients.find('billing').secrets[0].hash])
    t.notOk(page.html.includes(secret))
  t.match(textOf(await operator.agent.open('/console/clients/view?id=partner')), /public client.*Order read/)
  const url = 'https://agent.example/client.json?v=1&w=%3C'
  const metadata = { client_name: '<b>Agent', redirect_uris: ['https://agent.example/cb'], grant_types: [] }
  await server.parts.registrations.save({ id: url, metadata, secret_hash: 'hash-of-its-secret' }, {})
  const own = await operator.agent.open(linkTo(await operator.agent.open('/console/clients/registered'), url))
  t.match(textOf(own), /<b>Agent \(unverified\).*registration closed.*client\.registered/)
  t.notMatch(own.html, /<b>|hash-of-its-secret/)
  t.match(textOf(await operator.agent.submit(await operator.agent.submit(own))), `${url} is blocked`)
  for (const id of ['', 'nobody', 'https://app.example/client.json'])
    t.equal((await operator.agent.open(`/console/clients/view?id=${id}`)).status, 404)
})

t.test('keys are rotated and revoked', async (t) => {
  const token = await server.serviceToken()
  const { kid } = server.parts.keyRing.keys.find(({ state }) => state === 'active')
  t.equal((await act(operator.agent, '/keys', { do: 'rotate' })).status, 409)
  t.match((await confirmed(operator.agent, '/keys', { do: 'rotate', force: 'yes' })).html, '>retired<')
  t.equal(await server.isActive(token), true)
  const question = await act(operator.agent, '/keys', { do: 'revoke', kid })
  t.equal(await server.isActive(token), true, 'it must be confirmed')
  await operator.agent.submit(question)
  t.equal(await server.isActive(token), false)
})

t.test('the audit log is filtered, exported as text, and shows tampering', async (t) => {
  const { agent } = operator
  server.parts.audit.note({ type: 'login.failed', sub: '=cmd|calc' })
  const { html } = await agent.open(`/console/audit?sub=${subject.email}&type=mfa.reset`)
  t.same(html.match(/(?<=<summary>)[^<]*/g), ['mfa.reset'])
  t.equal((await agent.open('/console/audit?from=yesterday')).status, 400)
  const rows = parse((await agent.open('/console/audit/export?type=login.failed')).html, { columns: true })
  t.same(
    rows.map(({ sub }) => sub),
    ["'=cmd|calc"],
  )

  t.match((await act(agent, '/audit', { do: 'verify' })).html, '>verified<')
  await server.sql("delete from audit_events where type = 'mfa.reset'")
  t.equal((await act(agent, '/audit', { do: 'verify' })).status, 409)
  t.match((await agent.open('/console/audit')).html, '>tampered with<')
})

t.test('the audit list says who acted, and from where', async (t) => {
  const user = await server.createUser()
  const agent = new Agent(server)
  await agent.submit((await agent.authorize()).page, { email: user.email, password: 'wrong' })
  await agent.logIn(user)
  await agent.logIn(user, { client_id: 'partner', scope: undefined, acr_values: 'mfa' })
  await agent.logIn(user)
  await server.admin('PATCH', `users/${user.id}`, { name: 'Ann' })
  await confirmed(operator.agent, `/users/view?id=${user.id}`, { do: 'revoke' })
  for (const [type, actor] of [
    ['login.failed', 'Not authenticated'],
    ['login.succeeded', user.email],
    ['mfa.enrolled', user.email],
    ['consent.granted', user.email],
    ['token.issued', 'shop'],
    ['user.updated', 'admin'],
    ['user.revoked', operator.user.email],
  ]) {
    const { html } = await operator.agent.open(`/console/audit?sub=${user.id}&type=${type}`)
    const cell = (name) => new RegExp(`data-label="${name}">(?:<[^>]*>)?([^<]*)`).exec(html)?.[1]
    t.equal(cell('Actor'), actor, type)
    t.match(cell('IP address'), /^(127\.0\.0\.1|::1)$/)
  }
})

/** A row's heading to its cells, in the order of the roles. */
async function matrixOf(query = '') {
  const { html } = await operator.agent.open(`/console/apis?${query}`)
  const rows = [...html.matchAll(/<th scope="row">(.*?)<\/tr>/g)].map(([, row]) =>
    row.split(/<td[^>]*>/).map((cell) => textOf({ html: cell }).trim()),
  )
  return Object.fromEntries(rows.map(([heading, ...cells]) => [heading, cells.slice(0, 4)]))
}

t.test("an API's page shows what each role's tokens hold", async (t) => {
  const no = 'denied not granted'
  t.strictSame(await matrixOf(), {
    'read:orders': ['allowed', 'allowed from customer', 'allowed from customer', no],
    'write:orders': [no, 'allowed', 'allowed from staff', no],
    'read:sensitive_orders': [no, no, 'allowed', no],
    'Order.margin read': ['denied', 'denied from customer', 'allowed', no],
    'orders read': ['allowed', 'allowed from customer', 'allowed from customer', no],
    'orders write': ['denied', 'allowed', 'allowed from staff', no],
  })
  t.has(await matrixOf('client=partner'), {
    'Order read': { 2: 'denied by the client', 3: 'denied no token' },
    'Order.margin read': { 2: 'denied by the client' },
    'orders read': { 2: 'allowed from customer' },
  })
  t.has(await matrixOf('client=billing'), { 'write:orders': ['allowed'], 'read:sensitive_orders': [no] })
  t.has(await matrixOf('audience=urn:fieldgate:admin'), { 'admin:read': [no, no, no, 'allowed'] })
  t.match(textOf(await operator.agent.open('/console/apis')), /denied to clients.*partner Order read/)
  for (const [query, status] of [
    ['audience=other', 404],
    ['client=admin', 404],
    ['period=ever', 400],
  ])
    t.equal((await operator.agent.open(`/console/apis?${query}`)).status, status)
})

function noteOperation(rules, more = {}) {
  const denied = rules.some(({ result, would_deny }) => result === 'denied' && !would_deny)
  const details = {
    audience: ORDERS,
    denied,
    rules,
    ...(rules.some((one) => one.would_deny) && { would_deny: true }),
    ...more,
  }
  server.parts.audit.note({ type: 'graphql.operation', details })
}
const failing = (target, more = {}) => ({
  target,
  kind: 'auth',
  rule: 'mfa: true',
  result: 'denied',
  ...more,
})
const linkTo = (page, text) =>
  [...page.html.matchAll(/href="([^"]*)">(.*?)<\/a>/g)]
    .find(([, , html]) => textOf({ html }).trim() === text)[1]
    .replaceAll('&#38;', '&')
const entriesOn = ({ html }) => html.match(/<summary>/g)?.length ?? 0

t.test('denied fields are counted, apart from report mode, and link to their entries', async (t) => {
  const odd = '<img src=x> &field=%'
  noteOperation([failing('Old.field')])
  server.clock.advance(2 * HOUR)
  noteOperation([
    failing('Order.margin'),
    failing('Order.margin', { rule: 'another' }),
    failing('Order.note', { would_deny: true }),
  ])
  noteOperation([failing('Order.margin'), failing(odd), failing('Order.id', { result: 'allowed' })])
  noteOperation([failing('Order.note', { would_deny: true }), failing(null, { would_deny: true })])
  noteOperation([failing('Order.margin')], { audience: 'https://other.example' })
  const page = await operator.agent.open('/console/apis?period=1+hour')
  const [, denied, reported] = textOf(page).split(/Most denied fields|Fields that report mode would deny/)
  t.match(
    denied,
    /^ 2 operations reported since .* Order\.margin 2 auth \(mfa: true\) .* <img src=x> &field=% 1 /,
  )
  t.notMatch(denied, /Order\.(note|id)|Old|less than/)
  t.match(reported, /^ 2 operations .* Order\.note 2 .* \(no field\) 1 /)
  t.notMatch(page.html, '<img src=x')
  for (const [field, count] of [
    ['Order.margin', 2],
    [odd, 1],
    ['Order.note', 2],
    ['(no field)', 1],
  ])
    t.equal(entriesOn(await operator.agent.open(linkTo(page, field))), count, field)
  t.match(textOf(await operator.agent.open('/console/apis')), /Old\.field 1/)
})

t.test('operations that are stored as rows, as by version 0.1.0, count with those in batches', async (t) => {
  const { audit, db } = server.parts
  const row = (rules, more = {}) =>
    audit.record({ type: 'graphql.operation', details: { audience: ORDERS, denied: true, rules, ...more } })
  server.clock.advance(2 * HOUR)
  await row([failing('Row.old')])
  server.clock.advance(2 * HOUR)
  await row([failing('Row.both'), failing('Row.only'), failing('Row.fine', { result: 'allowed' })])
  await row([failing('Row.both')], { audience: 'https://other.example' })
  await row([failing('Row.both', { result: 'allowed' })], { denied: false })
  await row(undefined)
  server.clock.advance(1000)
  noteOperation([failing('Row.both', { rule: 'latest' })])
  const page = await operator.agent.open('/console/apis?period=1+hour')
  const rows = db.tables().selectFrom('audit_events').select('id').where('type', '=', 'graphql.operation')
  t.equal((await rows.execute()).length, 5)
  const [, denied, reported] = textOf(page).split(/Most denied fields|Fields that report mode would deny/)
  t.match(denied, /^ 3 operations .* Row\.both 2 auth \(latest\) .* Row\.only 1 /)
  t.notMatch(denied, /Row\.(old|fine)/)
  t.match(reported, /^ 0 operations/)
  t.equal(entriesOn(await operator.agent.open(linkTo(page, 'Row.both'))), 2)
})

t.test('in a flood the page stops early and says so, and a rare field is still found', async (t) => {
  noteOperation([failing('Rare.field', { would_deny: true }), failing('Rare.field')])
  const rules = [failing('Busy.field'), ...Array(199).fill({ result: 'allowed' })]
  for (let second = 0; second < 4; second++) {
    server.clock.advance(1000)
    for (let count = 0; count < 200; count++) noteOperation(rules)
    await server.parts.audit.flush()
  }
  const page = await operator.agent.open('/console/apis')
  const [, denied, reported] = textOf(page).split(/Most denied fields|Fields that report mode would deny/)
  t.match(denied, /less than the period you chose/)
  t.notMatch(denied, /Rare/)
  const since = new Date(new URLSearchParams(linkTo(page, 'Busy.field')).get('since'))
  const { length } = await server.events({ type: 'graphql.operation', since })
  t.match(denied, `Busy.field ${length} `, 'the count is exact for the period that is named')
  t.match(reported, /Rare\.field 1/)
  t.notMatch(reported, /less than/)
  t.equal(entriesOn(await operator.agent.open(`/console/audit?api=${ORDERS}&field=Rare.field`)), 1)
})

t.test('a search for a field that stops early goes on where it stopped', async (t) => {
  // Each batch has one match, and all of it is read to find that.
  const rules = [failing('Deep.field'), ...Array(199).fill({ result: 'allowed' })]
  const others = [failing('Other.field'), ...rules.slice(1)]
  for (let second = 0; second < 4; second++) {
    server.clock.advance(1000)
    noteOperation(rules)
    for (let count = 0; count < 170; count++) noteOperation(others)
    await server.parts.audit.flush()
  }
  const first = await operator.agent.open(`/console/audit?api=${ORDERS}&field=Deep.field`)
  const second = await operator.agent.open(linkTo(first, 'Older entries'))
  t.match(first.html, 'searched back to')
  t.notMatch(second.html, 'Older entries')
  t.equal(entriesOn(first) + entriesOn(second), 4)
})

t.test('with mail, a link goes to its user and is not shown to the administrator', async (t) => {
  await server.restart((settings) => Object.assign(settings, { mail: smtp.settings }))
  for (const [route, fields, email] of [
    ['/users', { do: 'invite', email: 'mailed@example.com', role: 'staff' }, 'mailed@example.com'],
    [SUBJECT, { do: 'reset_link' }, subject.email],
  ]) {
    const { html } = await act(operator.agent, route, fields)
    const { link } = await smtp.next(email)
    t.notMatch(html, new URL(link).searchParams.get('token'))
    t.equal((await new Agent(server).open(link)).title, 'Choose a new password')
  }
})

t.test('it asks for a new login after 12 hours', async (t) => {
  server.clock.advance(12 * HOUR)
  t.equal((await operator.agent.open('/console')).title, 'Log in')
})
