import { makeExecutableSchema } from '@graphql-tools/schema'
import { buildSchema, GraphQLInt, GraphQLObjectType, GraphQLSchema, graphql, printSchema } from 'graphql'
import t from 'tap'
import { authTypeDefs } from '../../src/guard/index.ts'
import { codesOf, startGuard } from './guarded-api.ts'
import { startIssuer } from './stand-in-issuer.ts'

const issuer = await startIssuer(t)
const { guard, api, serve, login } = startGuard(t, issuer)
const staff = { role: 'staff', roles: ['staff'] }

t.test('a resolver that is null is the default one, as in graphql', async (t) => {
  const fields = { a: { type: GraphQLInt, resolve: null } }
  const schema = guard.protect(new GraphQLSchema({ query: new GraphQLObjectType({ name: 'Query', fields }) }))
  const ask = async (claims) =>
    graphql({ schema, source: '{ a }', rootValue: { a: 1 }, contextValue: { auth: await login(claims) } })
  t.same([(await ask({})).data.a, codesOf(await ask(null))], [1, ['UNAUTHENTICATED']])
})

t.test('without a token only public fields are read, and a denied resolver never runs', async (t) => {
  let runs = 0
  const { ask, run } = api(
    `type Query { open: Page @public, closed: Int, both: Int @public @auth, note: Note @public }
     type Page @public { title: String, draft: String @auth } type Note { text: String }`,
    {
      Query: {
        open: () => ({ title: 't', draft: () => ++runs }),
        closed: () => ++runs,
        both: () => ++runs,
        note: () => ({}),
      },
    },
  )
  const query = '{ open { title draft } closed both note { text } }'
  const forged = { claims: { sub: 'ann' }, require() {} }
  for (const auth of [
    await login(null),
    undefined,
    'x',
    forged,
    login({}),
    await startGuard(t, issuer).login({}),
  ]) {
    const { data, codes } = await run(auth, query)
    t.same(data, { open: { title: 't', draft: null }, closed: null, both: null, note: { text: null } })
    t.same(codes, Array(4).fill('UNAUTHENTICATED'))
  }
  t.equal(runs, 0)
  t.same((await ask({}, query)).codes, [])
  t.equal(runs, 3)
  const { errors } = await graphql({ schema: api('type Query { a: Int }').schema, source: '{ a }' })
  t.match(errors[0].message, /context has no `auth`/)
})

t.test('a rule holds by every way to its field', async (t) => {
  const of = (__typename) => () => ({ __typename, id: 1, code: 2 })
  const { ask } = api(
    `type Query { secret: Secret, any: Any, node: Node, late: Late, child: Child, coded: Coded, plain: Plain }
     interface Node { id: Int } union Any = Secret
     type Secret implements Node @auth(role: "staff") { id: Int }
     type Late { id: Int } extend type Late @auth(role: "staff")
     interface Locked @auth(role: "staff") { id: Int } type Child implements Locked { id: Int, code: Int }
     interface HasCode { code: Int @auth(role: "staff") } type Coded implements HasCode { code: Int }
     type Plain { id: Int } extend type Plain { code: Int @auth @auth(role: "staff") }`,
    {
      Query: {
        secret: of(),
        any: of('Secret'),
        node: of('Secret'),
        late: of(),
        child: of(),
        coded: of(),
        plain: of(),
      },
    },
  )
  for (const query of [
    '{ secret { id } }',
    '{ __proto__: secret { constructor: id } }',
    '{ any { ... on Secret { id } } }',
    '{ any { ...F } } fragment F on Node { id }',
    '{ node { id } }',
    '{ late { id } }',
    '{ child { code } }',
    '{ coded { code } }',
    '{ plain { id: code } }',
  ]) {
    t.same([(await ask(staff, query)).codes, (await ask({}, query)).codes], [[], ['FORBIDDEN']], query)
  }
})

t.test('callers whose rows interleave keep their own verdicts', async (t) => {
  const rows = () =>
    [0, 1, 2].map((turn) => new Promise((resolve) => setTimeout(resolve, turn * 2, { margin: 5 })))
  const { run } = api('type Query { rows: [Row] } type Row { margin: Int @auth(role: "staff") }', {
    Query: { rows },
  })
  const callers = [await login(staff), await login({}), await login(staff)]
  const results = await Promise.all(callers.map((auth) => run(auth, '{ rows { margin } }')))
  t.same(
    results.map(({ data }) => data.rows.map((row) => row.margin)),
    [
      [5, 5, 5],
      [null, null, null],
      [5, 5, 5],
    ],
  )
})

t.test('field_permissions: the most specific key with the action decides', async (t) => {
  const { ask } = api(
    `type Query { orders: Order, again: Mutation } interface Priced { margin: Int }
     type Order implements Priced { id: Int, margin: Int, constructor: Int, query: Query }
     type Mutation { pay: Order, create: Int @auth(permission: "orders") }`,
    {
      Query: { orders: () => ({ constructor: 1, query: {} }), again: () => ({}) },
      Mutation: { pay: () => ({}) },
    },
  )
  const [yes, no] = [{ read: true }, { read: false }]
  for (const [field_permissions, query, allowed] of [
    [{}, '{ orders { margin constructor } }', true],
    [{ 'Order.margin': no }, '{ orders { margin } }', false],
    [{ 'Order.margin': no, margin: no, id: no }, '{ orders { id } }', true],
    [{ Order: no }, '{ orders { id } }', false],
    [{ Order: no, 'Order.id': yes }, '{ orders { id } }', true],
    [{ Order: no, 'Order.id': { write: true } }, '{ orders { id } }', false],
    [{ 'Priced.margin': no, Order: yes }, '{ orders { margin } }', false],
    [{ Priced: no }, '{ orders { id } }', false],
    [{ orders: no, Query: yes }, '{ orders { id } }', false],
    [{ orders: no, 'Query.orders': yes }, '{ orders { id } }', true],
    [{ again: no }, '{ orders { query { again { __typename } } } }', false],
    [{ pay: no, Order: { write: false } }, 'mutation { pay { id } }', true],
    [{ pay: { write: false } }, 'mutation { pay { id } }', false],
    [{ pay: { read: true, write: false } }, '{ again { pay { id } } }', false],
    [{ orders: { write: true } }, 'mutation { create }', true],
    [{ orders: yes }, 'mutation { create }', false],
    [{ orders: yes }, '{ again { create } }', false],
  ]) {
    t.same(
      (await ask({ field_permissions }, query)).codes,
      allowed ? [] : ['FORBIDDEN'],
      `${JSON.stringify(field_permissions)} ${query}`,
    )
  }
})

t.test('a step-up is asked only of a user whom a new login can help', async (t) => {
  const { ask, run } = api(`type Query {
    mfa: Int @auth(mfa: true), recent: Int @auth(maxAge: 60) @auth(maxAge: 300), both: Int @auth(mfa: true, maxAge: 60)
    calm: Int @auth(maxRisk: 20), mixed: Int @auth(mfa: true) @auth(scopes: "refund") }`)
  const errorOf = async (claims, field) => (await ask(claims, `{ ${field} }`)).errors?.[0].extensions
  const code = 'STEP_UP_REQUIRED'
  const old = { auth_time: issuer.seconds() - 61 }
  t.same(await errorOf({}, 'mfa'), { code, acr_values: 'mfa' })
  t.same(await errorOf(old, 'recent'), { code, max_age: 60 })
  t.same(await errorOf({ ...old, mfa_verified: true }, 'both'), { code, acr_values: 'mfa', max_age: 60 })
  t.same(await errorOf({ risk: 21 }, 'calm'), { code, acr_values: 'mfa', max_age: 0 })
  t.same(await errorOf({}, 'mixed'), { code: 'FORBIDDEN' })
  t.same(await errorOf({ sid: undefined }, 'mfa'), { code: 'FORBIDDEN' })
  const auth = await login({ mfa_verified: true, risk: 20, scope: 'refund' })
  t.same((await run(auth, '{ mfa recent both calm mixed }')).codes, [])
  issuer.time += 61_000
  t.same((await run(auth, '{ recent }')).codes, [code], 'maxAge lapses for an auth that is kept')
})

t.test('auth.require decides as the directive does', async (t) => {
  const check = async (_, __, { auth }) => {
    await new Promise(setImmediate)
    return auth.require({ permission: 'orders' }).sub
  }
  const exact = (_, __, { auth }, info) => auth.require({ permission: 'orders' }, info).sub
  const { ask, run } = api(
    'type Query { read: String @public, exact: String } type Mutation { write: String }',
    {
      Query: { read: check, exact },
      Mutation: { write: check },
    },
  )
  const reader = { field_permissions: { orders: { read: true, write: false } } }
  t.same((await ask(reader, '{ read exact }')).data, { read: 'ann', exact: 'ann' })
  t.same((await ask(reader, 'mutation { write }')).codes, ['FORBIDDEN'])
  t.same((await ask(null, '{ read }')).codes, ['UNAUTHENTICATED'])
  const auth = await login(reader)
  const [write, read] = await Promise.all([run(auth, 'mutation { write }'), run(auth, '{ exact }')])
  t.same(
    [write.codes, read.codes],
    [['FORBIDDEN'], []],
    'a query in the same batch does not make a write a read',
  )
  t.throws(() => auth.require({ role: undefined }), /"role" must be/)
  t.throws(() => auth.require({ roles: ['staff'] }), /"roles" is not one of/)
})

t.test('renamed directives, and rules in extensions', async (t) => {
  const renamed = startGuard(t, issuer, { directives: { auth: 'requires', public: 'open' } })
  const sdl = renamed.api('type Query { a: Int @requires(role: "staff"), b: Int @open }')
  t.same([(await sdl.ask({}, '{ a }')).codes, (await sdl.ask(null, '{ b }')).codes], [['FORBIDDEN'], []])
  t.throws(
    () => renamed.guard.protect(buildSchema(`${authTypeDefs} type Query { a: Int @auth }`)),
    /guard.typeDefs/,
  )

  const rule = { role: 'staff' }
  const all = [
    { auth: rule },
    { auth: [{}, rule] },
    { directives: { auth: rule } },
    { directives: [{ name: 'auth', args: rule }] },
  ]
  for (const extensions of all) {
    const fields = {
      a: { type: GraphQLInt, extensions },
      b: { type: GraphQLInt, extensions: { public: true } },
    }
    const { ask } = serve(new GraphQLSchema({ query: new GraphQLObjectType({ name: 'Query', fields }) }))
    const results = [await ask({}, '{ a }'), await ask(staff, '{ a }'), await ask(null, '{ b }')]
    t.same(results.map(codesOf), [['FORBIDDEN'], [], []], JSON.stringify(extensions))
  }
})

t.test('protect leaves its schema alone, and guards resolvers that are assigned later', async (t) => {
  const original = makeExecutableSchema({
    typeDefs: [authTypeDefs, 'type Query { a: Int @auth(role: "staff") }'],
    resolvers: { Query: { a: () => 1 } },
  })
  const { schema, ask } = serve(original)
  t.equal(printSchema(schema), printSchema(original))
  t.equal((await graphql({ schema: original, source: '{ a }' })).data.a, 1)
  t.equal(guard.protect(schema), schema)
  t.throws(() => startGuard(t, issuer).guard.protect(schema), /Another guard/)
  schema.getQueryType().getFields().a.resolve = () => 2
  t.same([(await ask({}, '{ a }')).codes, (await ask(staff, '{ a }')).data], [['FORBIDDEN'], { a: 2 }])
  const again = serve(new GraphQLSchema(schema.toConfig()))
  t.same(
    [(await again.ask({}, '{ a }')).codes, (await again.ask(staff, '{ a }')).data],
    [['FORBIDDEN'], { a: 2 }],
  )
})

t.test('a whole field cannot be replaced by an unguarded one', async (t) => {
  const { ask, schema } = api('type Query { a: Int @auth(role: "staff") }', { Query: { a: () => 1 } })
  const fields = schema.getQueryType().getFields()
  t.throws(() => Object.assign(fields, { a: { ...fields.a, resolve: () => 2 } }), /read only/)
  t.same([(await ask({}, '{ a }')).codes, (await ask(staff, '{ a }')).data], [['FORBIDDEN'], { a: 1 }])
})

t.test('a field without a resolver behaves as it does unguarded', async (t) => {
  const row = {
    factor: 3,
    times({ by }, { auth }, info) {
      return `${this.factor * by} ${auth.claims.sub} ${info.fieldName}`
    },
  }
  const { ask } = api('type Query { rows: [Row] } type Row { length: Int, times(by: Int): String }', {
    Query: { rows: () => [row, 'text'] },
  })
  t.same((await ask({}, '{ rows { length times(by: 2) } }')).data.rows, [
    { length: null, times: '6 ann times' },
    { length: null, times: null },
  ])
})

t.test('a rule that cannot be enforced stops the start', async (t) => {
  const protect = (sdl) =>
    guard.protect(buildSchema(`type Query { q: Int } ${sdl}`, { assumeValidSDL: true }))
  for (const [sdl, message] of [
    ['type A { a: Int @auth(roles: ["x"]) }', /A.a: "roles" is not one of/],
    ['type A { a: Int @auth(role: null) }', /"role" must be/],
    ['type A { a: Int @auth(mfa: "yes") }', /"mfa" must be/],
    ['type A { a: Int @auth(scopes: []) }', /"scopes" must be/],
    ['type A { a: Int @auth(scopes: ["a b"]) }', /"scopes" must be/],
    ['type A { a: Int @auth(maxAge: -1) }', /"maxAge" must be/],
    ['type A { a: Int @auth(networks: ["10.0.0.0/33"]) }', /"networks" must be/],
    ['type A { a: Int @auth(countries: ["Germany"]) }', /"countries" must be/],
    [
      'directive @auth(requires: String = "admin") on OBJECT type A @auth { a: Int }',
      /"requires" is not one of/,
    ],
    ['union U @auth = Query', /cannot be enforced on U/],
    ['enum E @auth { A }', /cannot be enforced on E/],
    ['scalar S @auth', /cannot be enforced on S/],
    ['input I @auth { a: Int }', /cannot be enforced on I/],
    ['extend schema @auth', /cannot be enforced on the schema/],
    ['directive @d(a: Int @auth) on FIELD', /cannot be enforced on @d\(a:\)/],
    ['extend type Query @tenant', /cannot be enforced on Query/],
    ['interface I @tenant { a: Int }', /cannot be enforced on I/],
    ['type A @tenant(field: "") { a: Int }', /name of a property/],
    ['interface I { a: Int @public } type A implements I { a: Int }', /A.a must be marked public/],
    ['schema { query: Query, mutation: Query }', /no one action/],
  ]) {
    t.throws(() => protect(sdl), message, sdl)
  }
})
