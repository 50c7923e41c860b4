import { authTypeDefs, createGuard, generatedRules } from 'fieldgate-guard'
import { createTestGuard } from 'fieldgate-guard/testing'
import { GraphQLFloat, GraphQLObjectType, GraphQLSchema, GraphQLString, graphql } from 'graphql'
import { createHandler } from 'graphql-http/lib/use/fetch'
import { createSchema } from 'graphql-yoga'
import { Agent } from '../support/agent.ts'
import { ORDERS, SECRETS } from '../support/settings.ts'
import { runExample } from './manual.ts'

const schemaOf = (typeDefs, resolvers?) => createSchema({ typeDefs: [authTypeDefs, typeDefs], resolvers })
const outcome = ({ data, errors = [] }) => [
  JSON.parse(JSON.stringify(data)),
  ...errors.map((error) => error.extensions.code),
]

/** Runs the examples in the guard's own pages. `example(path, marker)` gives the code of one. */
export async function runGuardExamples(t, server, example) {
  const user = await server.createUser()
  const { access_token } = await new Agent(server).logIn(user)
  const headers = { authorization: `Bearer ${access_token}`, 'content-type': 'application/json' }
  const orders = [
    { id: 1, tenant_id: 'acme', customer_id: user.id },
    { id: 2, tenant_id: 'other', customer_id: user.id },
    { id: 3, tenant_id: 'acme', customer_id: 'neighbour' },
  ].map((order) => ({ ...order, margin: 0.3, forecast: 2 }))
  const resolvers = { Query: { orders: () => orders } }
  const typeDefs = example('docs/reference/rules.md', 'enum OrderSort')
  const settings = { issuer: server.issuer, audience: ORDERS }

  function tester(t, schema, options = {}) {
    const guard = createTestGuard(options)
    t.teardown(() => guard.close())
    return async (claims, source, rootValue?) => {
      const auth = await guard.as({ sub: user.id, tenant_id: 'acme', scope: 'read:orders', ...claims })
      return outcome(
        await graphql({ schema: guard.protect(schema), source, rootValue, contextValue: { auth } }),
      )
    }
  }
  const optionsIn = (marker) =>
    runExample(`const options = { ${example('docs/reference/rules.md', marker)} }`, {}, 'options')

  await t.test('with the plugin, and without', async (t) => {
    const query = '{ orders { id margin } }'
    const expected = [{ orders: [{ id: '1', margin: null }] }, 'FORBIDDEN']
    const given = { ...settings, typeDefs, id: 'orders-api', secret: SECRETS['orders-api'] }
    for (const [path, scope] of Object.entries({
      'src/guard/README.md': {},
      'docs/reference/guard.md': given,
    })) {
      const code = example(path, 'useGuard')
      const [guard, yoga] = await runExample(code, { ...scope, resolvers }, '[guard, yoga]')
      t.teardown(() => guard.close())
      const body = JSON.stringify({ query })
      const response = await yoga.fetch('http://localhost/graphql', { method: 'POST', headers, body })
      t.same(outcome(await response.json()), expected, path)

      const [schema, contextValue] = await runExample(
        example('docs/reference/guard.md', 'unguarded'),
        { guard, unguarded: schemaOf(typeDefs, resolvers), req: { headers } },
        '[schema, await context({ req })]',
      )
      t.same(outcome(await graphql({ schema, source: query, contextValue })), expected)
    }
  })

  await t.test('graphql-http', async (t) => {
    const guard = createGuard(settings)
    t.teardown(() => guard.close())
    const scope = { guard, createHandler, schema: schemaOf(typeDefs, resolvers) }
    const handler = await runExample(
      example('docs/guides/graphql-servers.md', 'createHandler'),
      scope,
      'handler',
    )
    const body = JSON.stringify({ query: '{ orders { id } }' })
    const post = (headers) => handler(new Request('http://localhost/', { method: 'POST', headers, body }))
    t.same(outcome(await (await post(headers)).json()), [{ orders: [{ id: '1' }] }])
    const refused = await post({ ...headers, authorization: 'Bearer bad' })
    t.equal(refused.status, 401)
    t.match(refused.headers.get('www-authenticate'), 'invalid_token')
    t.equal((await refused.json()).errors[0].extensions.code, 'UNAUTHENTICATED')
  })

  await t.test("drizzle-graphql's types", async (t) => {
    const schema = schemaOf(
      `type Query { orders(where: OrdersFilters): [OrdersSelectItem], written: [OrdersItem] }
      type OrdersSelectItem { margin: Float } type OrdersItem { margin: Float } input OrdersFilters { margin: Float }`,
      { Query: { written: () => orders } },
    )
    const scope = { ...settings, schema, createGuard, generatedRules }
    const guard = await runExample(
      example('docs/guides/generated-schemas.md', 'OrdersSelectItem'),
      scope,
      'guard',
    )
    t.teardown(() => guard.close())
    const contextValue = { auth: await guard.authenticate({ headers }) }
    const result = await graphql({
      schema: guard.protect(schema),
      source: '{ written { margin } }',
      contextValue,
    })
    t.same(outcome(result), [{ written: [{ margin: null }, { margin: null }] }, 'FORBIDDEN', 'FORBIDDEN'])
  })

  await t.test('a test guard, and the rules on the first screen', async (t) => {
    const schema = schemaOf(typeDefs, resolvers)
    const result = await runExample(
      example('docs/reference/guard.md', 'createTestGuard'),
      { schema },
      'result',
    )
    t.same(outcome(result), [{ orders: [{ id: '1' }, { id: '3' }] }])
    const ask = tester(t, schema, { strict: true })
    const sorted = '{ orders(sort: MARGIN) { forecast } }'
    t.same(await ask({}, sorted), [{ orders: null }, 'FORBIDDEN'])
    t.same(await ask({ role: 'manager', mfa_verified: true, plan: 'pro' }, sorted), [
      { orders: [{ forecast: 2 }] },
    ])

    const events = []
    const reporting = tester(t, schema, {
      ...(await optionsIn('mode:')),
      onAudit: (event) => events.push(event),
    })
    t.same(await reporting({}, '{ orders { margin } }'), [{ orders: [{ margin: 0.3 }] }])
    await new Promise(setImmediate)
    t.has(events, [{ outcome: 'allowed', would_deny: true }])
  })

  await t.test('policies', async (t) => {
    const code = example('docs/reference/rules.md', 'sameRegion')
    const [{ policies }, store] = await runExample(
      code,
      { ...settings, createGuard: (options) => options },
      '[guard, typeDefs]',
    )
    await createGuard({ ...settings, policies }).close()
    const ask = tester(t, schemaOf(`${store} type Query { stores: [Store] }`), { policies })
    const stores = ['eu', 'us'].map((region) => ({ region, revenue: 5 }))
    t.same(await ask({ region: 'eu' }, '{ stores { revenue } }', { stores }), [
      { stores: [{ revenue: 5 }, { revenue: null }] },
      'FORBIDDEN',
    ])
  })

  await t.test('rules in resolvers', async (t) => {
    const findOrder = (id) => ({ total: Number(id), customer_id: user.id })
    const refund = await runExample(
      example('docs/reference/rules.md', 'function refund'),
      { findOrder },
      'refund',
    )
    const ask = tester(t, schemaOf('type Query { refund(id: ID): ID }', { Query: { refund } }))
    t.same(await ask({}, '{ refund(id: 5) }'), [{ refund: null }])
    t.same(await ask({ sub: 'neighbour' }, '{ refund(id: 5) }'), [{ refund: null }, 'FORBIDDEN'])
    t.same(await ask({}, '{ refund(id: 5000) }'), [{ refund: null }, 'STEP_UP_REQUIRED'])
  })

  await t.test('code first', async (t) => {
    const fields = {}
    const [margin, version, Order] = await runExample(
      example('docs/reference/rules.md', 'extensions:'),
      { GraphQLFloat, GraphQLString, GraphQLObjectType, fields },
      '[margin, version, Order]',
    )
    fields.cost = margin
    const query = new GraphQLObjectType({ name: 'Query', fields: { version, order: { type: Order } } })
    const ask = tester(t, new GraphQLSchema({ query }))
    t.same(await ask({}, '{ version order { cost } }', { version: '1', order: { org: 'acme' } }), [
      { version: '1', order: { cost: null } },
      'FORBIDDEN',
    ])
  })

  await t.test('rules by coordinate, and the doubt that one of them ends', async (t) => {
    const schema = schemaOf(
      `type Query { health: Int, orders(where: OrderWhere, raw: String): [Order] }
       type Mutation { deleteOrders: Int }
       type Order { id: ID, margin: Float @auth(role: "manager") }
       input OrderWhere { margin: Float }`,
      resolvers,
    )
    const ask = tester(t, schema, { strict: true, ...(await optionsIn("'nobody'")) })
    t.same(await ask({}, '{ orders { id } }'), [{ orders: [{ id: '1' }, { id: '3' }] }])
    for (const args of ['where: { margin: 1 }', 'raw: "x"'])
      t.same(await ask({}, `{ orders(${args}) { id } }`), [{ orders: null }, 'FORBIDDEN'])

    const warnings = []
    await tester(t, schema, { onWarning: (text) => warnings.push(`FieldgateWarning: ${text} `) })(
      {},
      '{ health }',
    )
    t.same(warnings, [example('docs/reference/guard.md', 'FieldgateWarning').replaceAll('\n', ' ')])
  })
}
