import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { mock } from 'node:test'
import { decodeJwt } from 'jose'
import t from 'tap'
import { buildProgram } from '../../src/cli/program.ts'
import { Agent } from '../support/agent.ts'
import { runFieldgate, scratchFolder } from '../support/process.ts'
import { startFieldgate } from '../support/server.ts'
import { ORDERS, PASSWORD, SECRETS } from '../support/settings.ts'
import { freePort } from '../support/wait.ts'

const server = await startFieldgate(t)
const env = { FIELDGATE_ADMIN_SECRET: SECRETS.admin }
const run = (args, options = {}) => runFieldgate(args, { cwd: server.folder, env, ...options })

async function json(args, options = {}) {
  const { status, stdout, stderr } = await run([...args, '--json'], options)
  if (status !== 0) throw new Error(stderr)
  return JSON.parse(stdout)
}

/** In this process, which saves a second each time. Returns what it printed. */
async function quickly(line, ...more) {
  Object.assign(process.env, env)
  const out = mock.method(console, 'log', () => {})
  try {
    const args = [...line.split(' '), ...more, '--config', server.configFile]
    await buildProgram().parseAsync(args, { from: 'user' })
    return out.mock.calls.map(({ arguments: [text] }) => text).join('\n')
  } finally {
    out.mock.restore()
  }
}

t.test('token prints a token alone, and revoke ends it', async (t) => {
  const { stdout } = await run(['token', '--client', 'billing', '--scope', 'read:orders'], { env: {} })
  const token = stdout.slice(0, -1)
  t.has(decodeJwt(token), { sub: 'billing', scope: 'read:orders' })
  t.equal(await server.isActive(token), true)
  t.has(await run(['revoke', '--jti', decodeJwt(token).jti]), { status: 0, stderr: '' })
  t.match(await run(['revoke', '--sid', 'typo']), {
    status: 0,
    stdout: 'Revoked.',
    stderr: /^Warning: No token/,
  })
  t.equal(await server.isActive(token), false)

  t.match(await run(['token', '--client', 'shop']), { status: 2, stdout: /^$/, stderr: 'no secret for' })
  t.match(await run(['token', '--client', 'billing', '--audience', 'other']), { status: 1, stdout: /^$/ })
  t.match(await run(['revoke', '--jti', 'a', '--sid', 'b']), { status: 2, stderr: 'exactly one' })
})

t.test('users', async (t) => {
  const email = 'ann+1@example.com'
  const create = ['users', 'create', email, '--role', 'staff', '--department', 'sales', '--password-stdin']
  const { id } = await json(create, { input: `\ufeff${PASSWORD}\r\n` })
  const { claims } = await new Agent(server).logIn({ email, password: PASSWORD })
  t.has(claims, { sub: id, department: 'sales' })
  t.has(await json(['users', 'sessions', email]), [{ id: claims.sid }])
  const updated = await json(['users', 'update', id, '--role', 'customer', '--department', ''])
  t.hasStrict(updated, { role: 'customer', department: null })

  const link = await run(['users', 'reset-link', email])
  t.match((await new Agent(server).open(link.stdout.trim())).html, 'new-password')
  t.match((await run(['users', 'block', email])).stdout, /^blocked +true$/m)
  t.match((await run(['users', 'list', '--search', 'ann'])).stdout, RegExp(`^id +email.*\n${id} .* true\n$`))
  t.has(await run(['users', 'delete', email]), { status: 0 })
  t.match(await run(['users', 'show', email]), { status: 1, stderr: 'There is no user' })
  t.match(await run(create), { status: 2, stderr: 'Standard input must hold the password' })
})

t.test("a user's factors are reset, and their text cannot drive the terminal", async (t) => {
  const user = await server.createUser({ totp: true })
  await server.parts.devices.remember(user.id, 'cookie', 'Browser\u001b[2J\u009b2J\u202e')
  t.match((await run(['users', 'devices', user.id])).stdout, 'Browser\ufffd[2J\ufffd2J\ufffd')
  const { stdout: devices } = await run(['users', 'devices', user.id, '--json'])
  t.notMatch(devices, /[^\n -~]/, 'nor in JSON')
  t.equal(JSON.parse(devices)[0].user_agent, 'Browser\u001b[2J\u009b2J\u202e')
  await run(['users', 'reset-factors', user.id])
  t.strictSame(await server.parts.factors.kindsOf(user.id), [])
})

t.test('tenants, with their members and invitations', async (t) => {
  const user = { email: 'member@example.com', password: PASSWORD }
  const logIn = () => new Agent(server).logIn(user, { organization: 'a/b' })
  await quickly('tenants create a/b --name Globex')
  await t.rejects(quickly('tenants create a/b'), /Another tenant/)
  await quickly('tenants update a/b --metadata {"plan":"pro"}')
  t.has(JSON.parse(await quickly('tenants show a/b --json')), { name: 'Globex', metadata: { plan: 'pro' } })
  t.match(await quickly('tenants list --search glo'), /^id .*\na\/b +Globex +false +\S+$/)

  await quickly(`users create ${user.email} --role staff --role customer --password`, PASSWORD)
  t.match(await quickly('users list --search member'), ' staff,customer ')
  await t.rejects(logIn())
  await t.rejects(quickly(`tenants set-member a/b ${user.email} --role king`), /no role king/)
  await quickly(`tenants set-member a/b ${user.email} --role customer`)
  const { claims, access_token } = await logIn()
  t.has(claims, { tenant_id: 'a/b', role: 'customer' })
  for (const line of ['tenants members a/b', 'users list --tenant-id a/b'])
    t.match(JSON.parse(await quickly(line, '--json')), { length: 1, 0: { email: user.email } })
  t.match(await quickly(`users memberships ${user.email}`), /^a\/b +Globex +\["customer"\] +false$/m)
  await quickly('tenants block a/b')
  t.equal(await server.isActive(access_token), false)
  await quickly('tenants unblock a/b')
  await t.resolves(logIn())
  await quickly(`tenants remove-member a/b ${user.email}`)
  await t.rejects(logIn())

  t.match(
    await quickly('tenants invite a/b kim@example.com --role staff --client shop'),
    '/invitation?token=',
  )
  t.match(await quickly('tenants invitations a/b'), 'kim@example.com')
  await t.rejects(quickly('tenants withdraw acme kim@example.com'), /no invitation/)
  await quickly('tenants withdraw a/b KIM@example.com')
  t.notMatch(await quickly('tenants invitations a/b'), 'kim@example.com')
  await quickly('tenants delete a/b')
  await t.rejects(quickly('tenants show a/b'), /no tenant/)
})

t.test("a tenant's connections", async (t) => {
  const stored = () => server.parts.tenantConnections.byName('sso')
  const file = join(server.folder, 'secret.txt')
  const add =
    'tenants add-connection initech sso --issuer https://login.example --client-id 007 --role customer'
  await quickly('tenants create initech')
  await t.rejects(quickly(add, '--secret-file', file), /no such file/)
  const args = [...add.split(' '), '--required', '--group', 'cn=a,dc=b = staff, customer', '--secret-stdin']
  t.has(await json(args, { input: 'first-secret\r\n' }), { redirect_uri: server.url('/login/callback/sso') })
  const kept = { client_id: '007', groups: { 'cn=a,dc=b': ['staff', 'customer'] } }
  t.hasStrict(await stored(), { ...kept, client_secret: 'first-secret', required: true })

  writeFileSync(file, '\ufeffsecond-secret\r\n')
  const update = 'tenants update-connection initech sso'
  await quickly(
    `${update} --no-required --domain a.example --set trust_mfa=true --role=`,
    '--secret-file',
    file,
  )
  t.hasStrict(await stored(), { ...kept, client_secret: 'second-secret', required: false, trust_mfa: true })
  t.same([(await stored()).roles, (await stored()).domains], [[], ['a.example']])
  await quickly(`${update} --label Initech`)
  t.equal((await stored()).label, 'Initech')
  await quickly(`${update} --label=`)
  t.equal((await stored()).label, undefined)
  await t.rejects(quickly(`${update} --set issuer=https://other.example`), /cannot be changed/)
  t.notMatch(await quickly('tenants connections initech --json'), '-secret')
  await t.rejects(quickly('tenants delete-connection acme sso'), /no connection/)
  await quickly('tenants delete-connection initech sso')
  t.equal(await stored(), undefined)
})

t.test('clients', async (t) => {
  const settings = ['--type', 'service', '--api', `${ORDERS} read:orders`, '--set', 'tenant_id=007']
  const created = await json(['clients', 'create', 'reports', ...settings, '--set', 'rate_limit=600/1m'])
  const updated = await json(['clients', 'update', 'reports', '--name', 'Reports', '--set', 'rate_limit='])
  t.same([updated.name, updated.rate_limit], ['Reports', undefined])
  const { secret } = await json(['clients', 'add-secret', 'reports'])
  await run(['clients', 'remove-secret', 'reports', created.secrets[0].id])
  await t.rejects(server.serviceToken('reports', { client_secret: created.secret }))
  const token = await server.serviceToken('reports', { client_secret: secret })
  t.hasStrict(decodeJwt(token), { tenant_id: '007', scope: 'read:orders' })
  t.match((await run(['clients', 'list'])).stdout, /^reports +service +api +Reports$/m)
  await run(['clients', 'delete', 'reports'])
  t.equal(await server.isActive(token), false)
})

t.test('from another machine, a command needs only the issuer and its own secret', async (t) => {
  const cwd = scratchFolder(t, {
    'fieldgate.yaml': `issuer: \${ISSUER}\nclients:\n  - { id: billing, secret: \${BILLING_SECRET} }\n`,
  })
  const show = (more) =>
    run(['clients', 'show', 'shop'], { cwd, env: { ...env, ISSUER: server.issuer, ...more } })
  t.match(await show({}), { status: 0, stdout: /^type +spa$/m })
  t.match(await show({ ISSUER: '' }), { status: 2, stderr: 'fieldgate.yaml:1: ISSUER is not set' })
  t.match(await show({ FIELDGATE_ADMIN_SECRET: '' }), { status: 2, stderr: 'Set FIELDGATE_ADMIN_SECRET' })
  t.match(await show({ FIELDGATE_ADMIN_SECRET: 'wrong' }), {
    status: 1,
    stderr: /admin got no token.*reload.* the old one/,
  })
  t.match(await show({ ISSUER: `http://localhost:${await freePort()}/` }), {
    status: 1,
    stderr: 'Is it running?',
  })
  t.match(await run(['token', '--client', 'billing'], { cwd, env: { ISSUER: server.issuer } }), {
    status: 2,
    stderr: 'fieldgate.yaml:3: BILLING_SECRET is not set',
  })
})
