import { readFileSync } from 'node:fs'
import { join as joinPath } from 'node:path'
import t from 'tap'
import { exportUsers } from '../../../src/cli/transfer/export-users.ts'
import { Agent } from '../../support/agent.ts'
import { startFieldgate } from '../../support/server.ts'
import { SECRETS, TOTP_SECRET } from '../../support/settings.ts'
import { companiesOf, startCompanyProvider } from '../../tenants/companies.ts'
import { exported, importFiles } from './importing.ts'

const configure = (settings) => {
  settings.roles.careful = { inherits: ['customer'], mfa: 'always' }
}
const [old, next] = [await startFieldgate(t, { configure }), await startFieldgate(t, { configure })]
const [there, here] = [companiesOf(old), companiesOf(next)]
const provider = await startCompanyProvider(t, old)

/** The lines of an export that name the tenant, as a file of tenants and one of users. */
async function filesOf(server, id, format = 'jsonl') {
  process.env.FIELDGATE_ADMIN_SECRET = SECRETS.admin
  const path = joinPath(server.folder, `users.${format}`)
  await exportUsers(path, { config: server.configFile })
  const lines = readFileSync(path, 'utf8').split('\n')
  const header = format === 'csv' ? lines.splice(0, 1) : []
  const fileOf = (ofTenants) =>
    [
      ...header,
      ...lines.filter((line) => line.includes(id) && /^(,|\{"tenant")/.test(line) === ofTenants),
    ].join('\n')
  return { tenants: fileOf(true), users: fileOf(false) }
}

/** A tenant with a required connection, and a member with a password whose default tenant is another. */
async function company(fields = {}) {
  const id = await there.newTenant('Globex, "Inc"', { metadata: { seats: 3 } })
  const connection = await provider.connect(id, { required: true, ...fields })
  const user = await old.createUser()
  await there.join(id, user, 'staff', 'customer')
  return { id, connection, user }
}

const enters = (server, user, organization) =>
  new Agent(server).logIn(user, { organization }).then(Boolean, () => false)
const isBlocked = async (server, id) => (await server.parts.tenants.get(id)).blocked
const viaCompany = (connection, person) => provider.logIn(connection, person, new Agent(next))

for (const [format, order] of [
  ['jsonl', ['users', 'tenants']],
  ['csv', ['tenants', 'users']],
]) {
  t.test(`a company moves as ${format}, its ${order[0]} first`, async (t) => {
    const { id, connection, user } = await company({ roles: ['careful'], label: 'Zoë' })
    const [person, enrolled] = [connection.person(), {}]
    const first = await provider.logIn(connection, person)
    const { sub } = (await first.tokensOf(await first.agent.walk(first.page, enrolled))).claims
    const files = await filesOf(old, id, format)
    const inOrder = order.map((kind) => files[kind])

    const clean = { status: 0, created: 2, tenants: { created: 1 }, no_way_to_log_in: 0, stderr: '' }
    t.has(await importFiles(next, inOrder, { dryRun: true }), clean)
    await t.rejects(next.parts.tenants.get(id))
    for (const file of inOrder) {
      t.equal((await importFiles(next, [file])).status, 0)
      t.equal(await enters(next, user, id), false, 'the password is never a way in')
    }
    t.equal(await enters(next, user, 'acme'), true)
    const stateAt = async (server) => [
      (await exported(server)).filter((one) => [sub, user.id].includes(one.id)),
      { ...(await server.parts.tenants.get(id)), updated_at: undefined },
      { ...(await server.parts.tenantConnections.forDomain(connection.domains[0])), created_at: undefined },
    ]
    t.strictSame(await stateAt(next), await stateAt(old))

    for (const code of [() => next.nextTotp(enrolled.totp_secret), () => enrolled.recoveryCodes[0]]) {
      const { agent, page, tokensOf } = await viaCompany(connection, person)
      t.equal((await agent.submit(page, { code: '000000' })).status, 400)
      t.has((await tokensOf(await agent.submit(page, { code: code() }))).claims, { sub, tenant_id: id })
    }
    t.same(await next.parts.factors.kindsOf(sub), [], "the factor is still the company's alone")

    for (const member of [sub, user.id]) await here.admin('DELETE', `tenants/${id}/members/${member}`)
    await here.admin('DELETE', connection.route)
    t.match(await importFiles(next, inOrder), { created: 0, no_way_to_log_in: 1, stderr: 'deleted here' })
    const { memberships, tenantConnections, factors } = next.parts
    t.same(
      [
        await memberships.userIdsOf(id, 9),
        await tenantConnections.ofTenant(id),
        await factors.ofTenants.tenantsOf(sub),
      ],
      [[], [], []],
      'running it again brings nothing back',
    )
    t.equal(await isBlocked(next, id), false)
  })
}

t.test('only a row with all of its protection opens a tenant that waits', async (t) => {
  const { id } = await company()
  const { users, tenants } = await filesOf(old, id)
  t.match(await importFiles(next, [users]), { stderr: `the tenant ${id} is blocked until` })
  for (const [file, stderr] of [
    [tenants.replace('"customer"', '"king"'), /no role king/],
    [tenants.slice(0, -9), /not valid JSON/],
    [[{ tenant: { id, name: 'From an older export' } }], /stays blocked/],
  ]) {
    t.match(await importFiles(next, [file]), { stderr })
    t.equal(await isBlocked(next, id), true)
  }
  t.has(await importFiles(next, [tenants]), { status: 0, stderr: '' })
  t.equal(await isBlocked(next, id), false)
})

t.test('an older row opens nothing by coming first, and a block made here stays', async (t) => {
  const { id } = await company()
  const { users, tenants } = await filesOf(old, id)
  t.match(await importFiles(next, [[{ tenant: { id } }], users]), { stderr: 'is blocked until' })
  t.equal(await isBlocked(next, id), true)
  for (const blocked of [false, true]) await here.admin('PATCH', `tenants/${id}`, { blocked })
  t.match(await importFiles(next, [tenants]), { stderr: 'stays blocked' })
  t.equal(await isBlocked(next, id), true)
})

t.test("a tenant's block holds from a broken row, and is not taken for a user's", async (t) => {
  await importFiles(next, [[{ id: '1001', email: 'namesake@example.com' }]])
  const files = [
    ['{"tenant":{"id":"1001","blocked":true,', '{"tenant":{"id":"open","blocked":false,'],
    'email,tenant\n,"{""id"":""1002"",""connections"":[{""required"":true"',
  ]
  t.match(await importFiles(next, files), {
    status: 1,
    problems: Array(3).fill({ reason: /not valid JSON/ }),
  })
  t.same([await isBlocked(next, '1001'), await isBlocked(next, '1002')], [true, true])
  t.equal((await next.parts.users.byId('1001')).blocked, false)
  await importFiles(next, [[{ tenant: { id: 'open' } }, { tenant: { id: '1001', blocked: true } }]])
  t.same([await isBlocked(next, 'open'), await isBlocked(next, '1001')], [false, true])
})

t.test('a link works at no other provider of its name, and no domain gets two tenants', async (t) => {
  const { id, connection } = await company()
  const person = connection.person()
  await provider.logIn(connection, person)
  const { name, domains } = connection
  const other = await here.newTenant()
  await here.admin('POST', `tenants/${other}/connections`, { ...provider.connection, name })
  const { users, tenants } = await filesOf(old, id)
  t.match(await importFiles(next, [tenants, users]), {
    refused: 1,
    no_way_to_log_in: 1,
    stderr: 'has the name',
  })
  t.equal(await next.parts.identities.userIdOf(name, person.sub), undefined)

  await here.admin('DELETE', `tenants/${other}/connections/${name}`)
  await here.admin('POST', `tenants/${other}/connections`, { ...provider.connection, name: 'rival', domains })
  t.match(await importFiles(next, [tenants]), { refused: 1, stderr: 'belongs to the connection rival' })
  t.equal(await isBlocked(next, id), true)
  await here.admin('DELETE', `tenants/${other}`)
  await importFiles(next, [tenants])
  t.equal((await viaCompany(connection, person)).claims.tenant_id, id)
})

t.test('its own export brings back no connection and no member, unless the tenant is gone', async (t) => {
  const { id, connection, user } = await company()
  await importFiles(next, Object.values(await filesOf(old, id)))
  const later = { ...provider.connection, name: 'made-here' }
  await here.admin('POST', `tenants/${id}/connections`, later)
  const ofNext = await filesOf(next, id)
  t.has(await importFiles(next, Object.values(ofNext)), { tenants: { unchanged: 1 }, stderr: '' })
  await here.admin('DELETE', `tenants/${id}/connections/made-here`)
  t.match(await importFiles(next, [ofNext.tenants]), { stderr: 'made-here was left out' })
  t.equal(await isBlocked(next, id), false)

  const { tenants, users } = await filesOf(old, id)
  await there.admin('DELETE', connection.route)
  await there.admin('DELETE', `tenants/${id}/members/${user.id}`)
  t.match(await importFiles(old, [tenants, users]), {
    stderr: 'lacks the connection that the file requires',
  })
  t.same([await isBlocked(old, id), await there.rolesAt(id, user)], [true, undefined])
  await there.admin('PATCH', `tenants/${id}`, { blocked: false })
  await importFiles(old, [tenants])
  t.same([await isBlocked(old, id), await old.parts.tenantConnections.ofTenant(id)], [false, []])

  await there.admin('DELETE', `tenants/${id}`)
  await importFiles(old, [tenants.replace('"customer"', '"king"'), tenants])
  t.has(await old.parts.tenants.live(id), { blocked: false, required: [connection.name] })
})

t.test("a company's factor that cannot be read is awaited, in either order", async (t) => {
  const factor = { tenant_id: 'acme', totp_secret: TOTP_SECRET, recovery_hashes: [] }
  for (const order of [
    ['broken', 'bare', 'whole'],
    ['whole', 'broken'],
  ]) {
    const bare = { id: order[0], email: `${order[0]}@example.com`, tenant_id: 'acme' }
    const rows = {
      bare,
      whole: { ...bare, tenant_factors: [factor] },
      broken: { ...bare, tenant_factors: [{}] },
    }
    for (const name of order) {
      await importFiles(next, [[rows[name]]])
      const user = (await exported(next)).find(({ id }) => id === bare.id)
      t.equal(user?.missing_factor, name === 'bare' ? 'awaited' : undefined, name)
    }
  }
})

t.test('a row gives roles in the tenants that it names, and in no other', async (t) => {
  const who = { id: 'mixed', email: 'mixed@example.com' }
  await importFiles(next, [[{ ...who, tenant_id: 'one' }], [{ ...who, tenant_id: 'two', role: 'manager' }]])
  t.has(await next.parts.users.byId('mixed'), { tenant_id: 'one', role: 'customer' })
  await importFiles(next, [[{ ...who, tenant_id: 'one', role: 'staff' }]])
  t.equal((await next.parts.users.byId('mixed')).role, 'staff')

  await next.reload((settings) => {
    settings.admin = { access: { manager: { scopes: ['admin:read'] } } }
  })
  const row = { ...who, memberships: [{ tenant_id: 'two', roles: ['boss'] }] }
  const as = (role) => importFiles(next, [[row]], { renameRole: new Map([['boss', role]]) })
  t.match(await as('manager'), { refused: 1, stderr: 'admin scopes' })
  await as('staff')
  t.same(await here.rolesAt('two', who), ['staff'])
})

t.test('a tenant with many groups fits into a row', async (t) => {
  const groups = Object.fromEntries(
    Array.from({ length: 500 }, (_, n) => [`${n}`.padEnd(80, 'x'), ['staff']]),
  )
  const { id } = await company({ groups })
  await provider.connect(id, { groups })
  t.has(await importFiles(next, [(await filesOf(old, id, 'csv')).tenants]), { status: 0 })
  t.has(await next.parts.tenantConnections.ofTenant(id), [{ groups }, { groups }])
})

t.test(
  "a tenant's row may have remarks and a local time, and a user's may have a field tenant",
  async (t) => {
    const files = [
      'email;Tenant;Remarks\n;"{""id"":""noted"",""created_at"":""2020-01-31 12:00:00+05:30""}";checked',
      [{ email: 'foreign@example.com', tenant: { id: 'foreign' } }],
    ]
    t.hasStrict(await importFiles(next, files), { status: 0, created: 1, left_out: ['remarks', 'tenant.id'] })
    t.same((await next.parts.tenants.get('noted')).created_at, new Date('2020-01-31T06:30:00Z'))
    await t.rejects(next.parts.tenants.get('foreign'))
  },
)

t.test('the audit log counts the rows that a page of an export gave', async (t) => {
  for (const [kind, count] of [
    ['users', 'count'],
    ['tenants', 'tenants'],
  ]) {
    const first = await there.admin('GET', `export/${kind}?limit=1`)
    const second = await there.admin('GET', `export/${kind}?limit=2&after=${encodeURIComponent(first.next)}`)
    t.same([...first.items, ...second.items], (await there.admin('GET', `export/${kind}?limit=3`)).items)
    const { items } = await there.admin('GET', 'audit?type=users.exported&limit=3')
    t.same(
      items.map(({ details }) => details[count]),
      [3, 2, 1],
    )
  }
})
