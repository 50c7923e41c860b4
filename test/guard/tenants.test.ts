import { buildSubgraphSchema } from '@apollo/subgraph'
import { parse } from 'graphql'
import t from 'tap'
import { authTypeDefs } from '../../src/guard/index.ts'
import { startGuard } from './guarded-api.ts'
import { startIssuer } from './stand-in-issuer.ts'

const { api, serve } = startGuard(t, await startIssuer(t))
const mine = { id: 1, tenant_id: 'acme' }
const theirs = { id: 2, tenant_id: 'rival' }
const later = (value) => Promise.resolve(value)
let result = null
const give = () => result
const { ask } = api(
  `type Query @public { one: Order, list: [Order!], loose: [Order], grid: [[Order]], found: [Found], node: Node, team: Team }
   interface Node { id: Int } union Found = Order | Page
   type Order implements Node @tenant @public { id: Int } type Page { id: Int }
   type Team { id: Int } extend type Team @tenant(field: "org")`,
  {
    Query: { one: give, list: give, loose: give, grid: give, found: give, node: give, team: give },
    Found: { __resolveType: async (value) => (value.isPage ? 'Page' : 'Order') },
    Order: { __isTypeOf: () => true },
  },
)

t.test("another tenant's object, or one of none, is dropped from lists and null elsewhere", async (t) => {
  const kept = { id: 1 }
  for (const [field, value, expected] of [
    ['one', mine, kept],
    ['one', theirs, null],
    ['one', later(theirs), null],
    ['one', { id: 3 }, null],
    ['one', 'a bare id', null],
    ['one', { id: 3, tenant_id: ['acme'] }, null],
    ['node', mine, kept],
    ['node', theirs, null],
    ['team', { id: 1, org: 'acme' }, kept],
    ['team', mine, null],
    ['list', [theirs, mine, { id: 3, tenant_id: null }], [kept]],
    ['list', later([later(theirs), later(mine)]), [kept]],
    ['list', new Set([mine, theirs]).values(), [kept]],
    ['loose', [null, theirs, mine], [null, kept]],
    ['grid', [[theirs], later([later(mine), theirs]), null], [[], [kept], null]],
  ]) {
    result = value
    const { data, codes } = await ask({}, `{ ${field} { id } }`)
    t.same([data[field], codes], [expected, []], field)
  }
})

t.test('a union is filtered by the type of each item, also for __typename alone', async (t) => {
  result = [theirs, { isPage: true }, later(mine)]
  t.same((await ask({}, '{ found { __typename } }')).data.found, [
    { __typename: 'Page' },
    { __typename: 'Order' },
  ])
})

t.test('an item that fails does not take its neighbours with it', async (t) => {
  const { ask } = api('type Query { all: [Order] } type Order @tenant { id: Int }', {
    Query: { all: () => [Promise.reject(new Error('lost')), theirs, mine] },
  })
  t.match(await ask({}, '{ all { id } }'), { data: { all: [null, { id: 1 }] }, codes: ['lost'] })
})

t.test('a caller without a tenant sees nothing, and a numeric id matches', async (t) => {
  result = [mine, { id: 3 }, { id: 4, tenant_id: '' }, { id: 5, tenant_id: 42 }]
  for (const claims of [null, { tenant_id: undefined }, { tenant_id: '' }])
    t.same((await ask(claims, '{ list { id } }')).data.list, [])
  t.same((await ask({ tenant_id: '42' }, '{ list { id } }')).data.list, [{ id: 5 }])
})

t.test('a query builder runs once', async (t) => {
  let queries = 0
  // biome-ignore lint/suspicious/noThenProperty: a query builder is a thenable
  const builder = () => ({ then: (resolve) => resolve([mine, theirs], queries++) })
  const { ask } = api(
    'type Query { a: [Order], b: [Page] } type Order @tenant { id: Int } type Page { id: Int }',
    {
      Query: { a: builder, b: builder },
    },
  )
  t.same((await ask({}, '{ a { id } b { id } }')).data, { a: [{ id: 1 }], b: [{ id: 1 }, { id: 2 }] })
  t.equal(queries, 2)
})

t.test('a subgraph', async (t) => {
  const loaded = []
  const load = async (reference) => {
    loaded.push(reference.__typename)
    return { ...[mine, theirs].find(({ id }) => id === reference.id) }
  }
  const subgraph = (extra) => {
    const typeDefs = parse(`${authTypeDefs} ${extra} type Query { a: Int }
      type Order @key(fields: "id") @tenant { id: Int }
      type Salary @key(fields: "id") @auth(role: "manager") { id: Int }
      type Stub @key(fields: "id") @tenant { id: Int }
      type Keyed @key(fields: "tenant_id id") @tenant { id: Int, tenant_id: String }
      type Product @key(fields: "id") @public { id: Int }`)
    const resolvers = { Order: { __resolveReference: load }, Salary: { __resolveReference: load } }
    return serve(buildSubgraphSchema([{ typeDefs, resolvers }]))
  }
  const { ask } = subgraph('')
  const entities = async (claims, ...given) => {
    const query = 'query ($given: [_Any!]!) { _entities(representations: $given) { __typename } }'
    const { data, codes } = await ask(claims, query, { given })
    return [data._entities.map((entity) => entity?.__typename ?? null), codes]
  }
  const ref = (__typename, id, more) => ({ __typename, id, ...more })

  t.same(await entities({}, ref('Order', 2), ref('Salary', 1), ref('Order', 1)), [
    [null, null, 'Order'],
    ['FORBIDDEN'],
  ])
  t.same(await entities(null, ref('Order', 1), ref('Product', 1)), [[null, 'Product'], ['UNAUTHENTICATED']])
  t.same(await entities({}, ref(['Salary'], 1), 7), [
    [null, null],
    ['BAD_USER_INPUT', 'BAD_USER_INPUT'],
  ])
  t.same(loaded, ['Order', 'Order'], 'no denied reference is resolved')
  t.same(await entities({ role: 'manager' }, ref('Salary', 1)), [['Salary'], []])
  const claimed = { tenant_id: 'acme' }
  t.same(await entities({}, ref('Stub', 2, claimed), ref('Keyed', 2, claimed)), [[null, 'Keyed'], []])

  t.same((await ask(null, '{ _service { sdl } }')).codes, ['UNAUTHENTICATED'])
  t.same((await ask({}, '{ _service { sdl } }')).codes, [])
  t.same(
    (await subgraph('type _Service @public { sdl: String }').ask(null, '{ _service { sdl } }')).codes,
    [],
  )
})
