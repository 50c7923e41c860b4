import t from 'tap'
import { CALLBACK, ORDERS } from '../support/settings.ts'
import { cellsOf, configWith, project } from './access-project.ts'

const SCHEMA = `
  type Query { orders: [Order!] @auth(scopes: ["read:orders"]) }
  type Mutation { ship: Order @auth(scopes: ["write:orders"]) }
  interface Person { email: String }
  type Customer implements Person { email: String, name: String }
  type Order { margin: Float, customer: Customer }`

const configOf = (denied) =>
  configWith((settings) => {
    const rights = {
      apis: { [ORDERS]: ['read:orders'] },
      ...(denied && { deny_fields: { [ORDERS]: denied } }),
    }
    settings.apis[0].access.manager.field_permissions = {
      'Order.margin': { read: true },
      'Person.email': { read: true },
    }
    settings.clients = [{ id: 'agent', type: 'spa', redirect_uris: [CALLBACK], ...rights }]
    settings.registration = { dynamic: true, ...rights }
  })

t.test('--client shows what its tokens reach, and --against a denial that went', async (t) => {
  const denied = configOf({ 'Order.margin': ['read'], Customer: ['read', 'write'], 'Person.email': ['read'] })
  const { access, report } = project(t, {
    'schema.graphql': SCHEMA,
    'fieldgate.yaml': denied,
    'open.yaml': configOf(undefined),
    'old/schema.graphql': SCHEMA,
    'old/open.yaml': denied,
  })
  const { status, stdout, stderr } = await access('schema.graphql', '--client', 'registration')
  t.same([status, stderr], [0, ''])
  t.has(cellsOf(stdout), {
    'Query.orders': 'no | yes | yes | yes',
    'Mutation.ship': 'no | no | no | no',
    'Order.margin': 'no | no | no | no',
    'Customer.email': 'no | no | no | no',
  })
  t.match(await access('schema.graphql', '--client', 'nobody'), { status: 2, stderr: /agent, registration/ })
  const { changes } = await report('schema.graphql', '--config', 'open.yaml', '--against', 'old')
  t.same(
    changes
      .filter(({ field }) => field === 'Order.margin')
      .map(({ caller, change }) => [caller.client, caller.role, change]),
    [
      ['agent', 'manager', 'gain'],
      ['registration', 'manager', 'gain'],
    ],
  )
})

t.test("it fails on an interface's key that outranks a denial, and on a denial of nothing", async (t) => {
  const { report } = project(t, {
    'schema.graphql': SCHEMA,
    'fieldgate.yaml': configOf({ Customer: ['read'], 'Order.margn': ['read'] }),
  })
  const { status, errors } = await report('schema.graphql', '--client', 'agent')
  t.same(
    [status, errors],
    [
      1,
      [
        'Person.email bypasses the denial of Customer: read for agent, at Customer.email. Add it to deny_fields.',
        'Nothing in the schema matches the denial of Order.margn: read for agent. Correct its key or its action.',
      ],
    ],
  )
  t.match(
    await report('schema.graphql'),
    { status: 0, warnings: errors },
    'without --client they are warnings',
  )
})
