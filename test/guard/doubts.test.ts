import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { makeExecutableSchema } from '@graphql-tools/schema'
import { buildSchema } from 'graphql'
import t from 'tap'
import { policiesFor } from '../../examples/demo/policies.ts'
import { authTypeDefs } from '../../src/guard/index.ts'
import { startGuard } from './guarded-api.ts'
import { startIssuer } from './stand-in-issuer.ts'

const issuer = await startIssuer(t)
const manager = '@auth(role: "manager")'
const doubtsOf = (t, sdl, options = {}) => {
  const { guard, warnings } = startGuard(t, issuer, options)
  guard.protect(buildSchema(authTypeDefs + sdl, { assumeValidSDL: true }))
  return warnings
}

t.test('a doubt is a warning, an error under strict, and gone once accepted', async (t) => {
  const sdl = 'type Query @public { a: Int }'
  t.match(doubtsOf(t, sdl), { length: 1, 0: /All of Query is public.*"accept"/ })
  t.throws(() => doubtsOf(t, sdl, { strict: true }), /strict.*\n- All of Query is public/)
  t.throws(
    () => doubtsOf(t, 'type Query { a: Int }', { strict: true, rules: { Query: 'public' } }),
    /All of Query/,
  )
  t.same(doubtsOf(t, sdl, { strict: true, accept: ['Query'] }), [])
  const emitted = once(process, 'warning')
  const listeners = process.listeners('warning').slice(0, -1)
  for (const listener of listeners) process.off('warning', listener)
  doubtsOf(t, sdl, { onWarning: undefined })
  t.match((await emitted)[0], { name: 'FieldgateWarning', message: /All of Query/ })
  t.doesNotThrow(() => doubtsOf(t, sdl, { onWarning: () => JSON.parse('{') }))
})

t.test('an ordinary hand-written schema has none', async (t) => {
  t.same(
    doubtsOf(t, readFileSync(new URL('../../examples/demo/schema.graphql', import.meta.url), 'utf8'), {
      policies: policiesFor([]),
    }),
    [],
  )
  const shop = `
    interface Node { id: ID! }
    type Query {
      version: String @public, me: User, node(id: ID!): Node, user(email: String): User ${manager}
      users(filter: UserFilter): [User] ${manager}
      orders(where: OrderWhere, orderBy: OrderBy, first: Int, after: String): OrderConnection
    }
    type Mutation { signUp(input: UserCreateInput): User @public, updateOrder(id: ID, input: OrderUpdateInput): Order @auth(scopes: "write"), deleteOrder(id: ID): ID }
    type User implements Node { id: ID!, email: String ${manager} }
    type Order implements Node @tenant @auth(any: [{ owner: "by" }, { role: "staff" }]) { id: ID!, status: String, margin: Float ${manager} }
    type OrderConnection { edges: [OrderEdge], totalCount: Int } type OrderEdge { cursor: String, node: Order }
    input OrderWhere { status: String } input OrderUpdateInput { status: String, margin: Float } enum OrderBy { ID STATUS }
    input UserFilter { email: String } input UserCreateInput { email: String }`
  t.same(doubtsOf(t, shop), [])
})

t.test('@public on an extension opens that block alone', async (t) => {
  const modules = [
    'type Query { a: Int } type Mutation { refund: Int }',
    'extend type Mutation @public { signUp: Int } extend type Mutation { ban: Int }',
    'extend type Mutation @public { reset: Int }',
  ]
  const { serve, warnings } = startGuard(t, issuer)
  for (const schema of [
    buildSchema(authTypeDefs + modules.join(' ')),
    makeExecutableSchema({ typeDefs: [authTypeDefs, ...modules] }),
  ]) {
    const { errors } = await serve(schema).ask(null, 'mutation { refund signUp ban reset }')
    t.same(
      errors.map(({ path }) => path[0]),
      ['refund', 'ban'],
    )
  }
  t.same(warnings, [])
  const whole = `type Query { a: A @public, b: B @public } type A { x: Int } extend type A @public
    type B @public { x: Int } extend type B { y: Int }`
  const { ask } = serve(
    makeExecutableSchema({
      typeDefs: [authTypeDefs, whole],
      resolvers: { Query: { a: () => ({}), b: () => ({}) } },
    }),
  )
  t.same(
    (await ask(null, '{ a { x } b { x y } }')).codes,
    [],
    'the definition, or a block without fields, means the type',
  )
  const parseOptions = { noLocation: true }
  serve(makeExecutableSchema({ typeDefs: [authTypeDefs, ...modules], ...parseOptions }))
  t.match(warnings, [/All of Mutation is public/], 'blocks that were merged without their text are a doubt')
})

t.test('a way in by id', async (t) => {
  const relay = ({ type = '', field = '', node = '', more = '' } = {}) => `interface Node { id: ID! }
    type Query { node(id: ID!): Node ${node}, salaries: [Salary] ${manager}, posts: [Post] ${more} }
    type Mutation { suggest: Salary }
    type Salary implements Node ${type} { id: ID!, amount: Int ${field} } type Post implements Node { id: ID!, about: Node }`
  t.match(doubtsOf(t, relay()), { length: 1, 0: /^Salary can be read through Query.node,/ })
  t.match(doubtsOf(t, relay({ type: '@tenant @auth' })), { length: 1 })
  for (const change of [
    { type: manager },
    { type: '@auth(owner: "by")' },
    { field: manager },
    { node: manager },
    { more: ', mine: Salary' },
  ])
    t.same(doubtsOf(t, relay(change)), [], JSON.stringify(change))
  for (const accept of [['Salary'], ['Query.node']]) t.same(doubtsOf(t, relay(), { accept }), [])
  const subgraph = `scalar _Any union _Entity = Salary | Stub type Salary { id: ID, amount: Int } type Stub { id: ID, a: Int }
    type Query { _entities(representations: [_Any!]!): [_Entity]!, salaries: [Salary] ${manager} }`
  t.match(doubtsOf(t, subgraph), { length: 1, 0: /^Salary can be read through Query._entities,/ })
})

t.test("a way in by id to a part of another caller's object", async (t) => {
  const relay = (order, line = '', more = '') => `interface Node { id: ID! }
    type Query { node(id: ID!): Node, orders: [Order] ${more} }
    type Order implements Node ${order} { id: ID!, lines: [Line] } type Line implements Node ${line} { id: ID!, price: Int }`
  for (const rule of ['@tenant', '@auth(owner: "by")']) {
    t.match(doubtsOf(t, relay(rule)), { length: 1, 0: /^Line can be read through Query.node,/ }, rule)
    t.same(doubtsOf(t, relay(rule, rule)), [])
    t.same(doubtsOf(t, relay(rule, '', ', lines: [Line]')), [])
    t.same(doubtsOf(t, relay(rule), { accept: ['Line'] }), [])
  }
})

t.test('a filter or sort on a guarded field', async (t) => {
  const sdl = `type Query { orders(filter: Search, orderBy: By): [Order] @auth(scopes: "read") }
    type Order { id: ID, netMargin: Int ${manager}, netMargin_note: Int }
    input Search { id: ID, netMargin_gt: Int, netMargin_note_eq: Int } enum By { ID, NET_MARGIN_DESC }`
  t.match(doubtsOf(t, sdl), {
    length: 1,
    0: /Order.netMargin can be bypassed through Search.netMargin_gt, By.NET_MARGIN_DESC\. /,
  })
  const like = { like: 'Order.netMargin' }
  t.match(doubtsOf(t, sdl, { rules: { 'Search.netMargin_gt': like } }), {
    length: 1,
    0: /through By.NET_MARGIN_DESC\. /,
  })
  for (const options of [
    { rules: { 'Search.netMargin_gt': like, 'By.NET_MARGIN_DESC': { role: 'analyst' } } },
    { rules: { 'Query.orders': { role: 'manager' } } },
    { accept: ['Order.netMargin'] },
    { accept: ['Search', 'By.NET_MARGIN_DESC'] },
  ])
    t.same(doubtsOf(t, sdl, options), [], JSON.stringify(options))
})
