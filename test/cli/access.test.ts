import { spawnSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { stringify } from 'yaml'
import { baseSettings, ORDERS } from '../support/settings.ts'

const MAIN = join(import.meta.dirname, '../../src/cli/main.ts')
const folder = t.testdir()

const SCHEMA = `
  type Query {
    version: String @public
    orders(everyone: Boolean @auth(role: "staff")): [Order!] @auth(scopes: ["read:orders"])
  }
  type Mutation { refund(input: Refund): Order @auth(scopes: ["write:orders"], permission: "orders", mfa: true, maxAge: 60) }
  input Refund { id: ID, force: Boolean @auth(role: "manager") }
  type Order @tenant { id: ID, margin: Float }`

function access(schema, args = [], configure = (_settings) => {}) {
  const settings = baseSettings()
  configure(settings)
  writeFileSync(join(folder, 'fieldgate.yaml'), stringify(settings))
  writeFileSync(join(folder, 'schema.graphql'), schema)
  return spawnSync(process.execPath, [MAIN, 'access', 'schema.graphql', ...args], {
    cwd: folder,
    encoding: 'utf8',
  })
}

function report(schema, args = [], configure?) {
  const { status, stdout } = access(schema, ['--json', ...args], configure)
  return { status, ...JSON.parse(stdout) }
}

t.test('it prints fields against roles', async (t) => {
  const { status, stdout, stderr } = access(SCHEMA)
  t.same([status, stderr], [0, ''])
  t.same(
    stdout
      .trim()
      .split('\n')
      .map((line) => line.split(/ {2,}/)),
    [
      ['(field)', '(action)', '(no token)', 'customer', 'staff', 'manager', '(note)'],
      ['Query.version', 'read', 'yes', 'yes', 'yes', 'yes'],
      ['Query.orders', 'read', 'no', 'yes', 'yes', 'yes'],
      ['Query.orders(everyone:)', 'read', 'no', 'no', 'yes', 'yes'],
      ['Mutation.refund', 'write', 'no', 'no', 'with mfa+maxAge', 'with mfa+maxAge'],
      ['Order.id', 'read', 'no', 'yes', 'yes', 'yes', 'own tenant'],
      ['Order.margin', 'read', 'no', 'no', 'no', 'yes', 'own tenant'],
      ['Refund.id', 'write', 'no', 'no', 'with mfa+maxAge', 'with mfa+maxAge'],
      ['Refund.force', 'write', 'no', 'no', 'no', 'with mfa+maxAge'],
    ],
  )
})

t.test('it fails at rules that nobody can meet, and at permissions that guard nothing', async (t) => {
  const { status, errors } = report(
    `type Query {
       orders: Int @auth(scopes: ["read:order", "email", "export", "unused"])
       a(b: Int @auth(role: "boss")): Int @auth(permission: "invoices")
     }
     type Mutation { createOrder: Int }
     type Order { margins: Float }`,
    [],
    ({ apis, clients }) => {
      apis[0].scopes.push('export', 'unused')
      clients.push({ id: 'backup', type: 'service', secret: 'x'.repeat(20), apis: { [ORDERS]: ['export'] } })
    },
  )
  t.equal(status, 1)
  const expected = [
    /^Query.orders needs the scope read:order,/,
    /^Query.orders needs the scope unused,/,
    /^Query.a needs the permission invoices: read/,
    /^Query.a\(b:\) needs the role boss/,
    /has orders: write, which matches nothing/,
    /has Order.margin: read, which matches nothing/,
  ]
  t.match(errors, expected)
  t.equal(errors.length, expected.length)
})

t.test(
  'it warns of root fields that third-party apps reach with no scope, and of public fields',
  async (t) => {
    const schema = `${SCHEMA.replace('@tenant', '@public')} extend type Query { me: String @auth(scopes: ["openid"]) }`
    const { status, warnings } = report(schema)
    t.equal(status, 0)
    t.match(warnings, { length: 2, 0: /^Query.me needs no scope.*partner/, 1: /^Order.margin is public/ })
    const firstParty = report(schema, [], (settings) => {
      settings.clients = settings.clients.filter(({ consent }) => !consent)
    })
    t.match(firstParty.warnings, { length: 1, 0: /^Order.margin/ })
  },
)

t.test('it reads a subgraph with renamed directives, for one of several APIs', async (t) => {
  const subgraph = `extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])
    ${SCHEMA.replaceAll('@auth', '@needs').replace('type Query', 'extend type Query').replace('@tenant', '@key(fields: "id")')}`
  const twoApis = ({ apis }) => apis.push({ audience: 'stock' })
  t.match(access(subgraph, [], twoApis), { status: 2, stderr: /--audience.*stock/ })
  const { status, fields } = report(subgraph, ['--audience', ORDERS, '--directives', 'auth=needs'], twoApis)
  t.equal(status, 0)
  t.has(fields.find(({ field }) => field === 'Mutation.refund').roles, {
    customer: { access: 'denied', unmet: ['scopes', 'permission', 'mfa', 'maxAge'] },
    staff: { access: 'conditional', unmet: ['mfa', 'maxAge'] },
  })
})

t.test('subgraphs of one API are checked together, each under its own rules', async (t) => {
  const margins = 'type Query { total: Int } type Order @key(fields: "id") { id: ID, margin: Float }'
  writeFileSync(join(folder, 'margins.graphql'), margins)
  const orders = SCHEMA.replace(', margin: Float', '')
  t.match(access(orders, ['margins.graphql']), { status: 1, stderr: /Query is defined twice.*--subgraphs/ })
  const { errors, fields } = report(orders, ['margins.graphql', '--subgraphs'])
  t.same(errors, [])
  t.equal(fields.find(({ field }) => field === 'Order.margin').own_tenant_only, false)
})

t.test('bad input gets a clear error', async (t) => {
  const strayParent = ({ roles }) => Object.assign(roles.staff, { inherits: ['boss'] })
  t.match(access(SCHEMA, [], strayParent), { status: 2, stderr: /yaml:\d+: .*there is no role boss/ })
  t.match(access('type Query {\n a: }'), { status: 1, stderr: /^schema.graphql:2:5: Syntax Error/ })
  t.match(access('type Query { a: Int @auht }'), { status: 1, stderr: /Unknown directive "@auht"/ })
  t.match(access('type Query { a: Int @auth(maxRisk: 500) }'), { status: 1, stderr: /Query.a.*maxRisk/ })
  t.match(access(SCHEMA, ['missing.graphql']), { status: 2, stderr: /missing.graphql does not exist/ })
})
