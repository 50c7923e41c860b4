import { EventEmitter, on } from 'node:events'
import { buildSubgraphSchema } from '@apollo/subgraph'
import { buildSchema, GraphQLInt, GraphQLObjectType, GraphQLSchema, parse, subscribe } from 'graphql'
import t from 'tap'
import { authTypeDefs } from '../../src/guard/index.ts'
import { until } from '../support/wait.ts'
import { codesOf, failureOf, startGuard } from './guarded-api.ts'
import { startIssuer } from './stand-in-issuer.ts'

const issuer = await startIssuer(t)
const staff = { sub: 'sue', role: 'staff' }
const orders = [
  { id: 1, customer_id: 'ann', tenant_id: 'acme', region: 'eu' },
  { id: 2, customer_id: 'bob', tenant_id: 'acme', region: 'us' },
  { id: 3, customer_id: 'ann', tenant_id: 'rival', region: 'eu' },
  { id: 4, customer_id: null, tenant_id: 'acme', region: 'eu' },
]
const Query = { orders: () => orders, order: (_, { id }) => orders[id - 1] }
const roots = 'type Query { orders: [Order!] @public, order(id: Int): Order }'
const ids = ({ data }) => data.orders.map(({ id }) => id)

t.test('customers see their own orders, and staff those of their tenant', async (t) => {
  const { api, events } = startGuard(t, issuer)
  const { ask } = api(
    `${roots} type Order @tenant @auth(any: [{ owner: "customer_id" }, { role: "staff" }]) { id: Int }`,
    { Query },
  )
  t.same(ids(await ask({}, '{ orders { id } }')), [1])
  await until(() => events.length === 1)
  const rule = 'any: [{ owner: "customer_id" }, { role: "staff" }]'
  t.has(events[0], { outcome: 'allowed', code: null })
  t.same(
    events[0].rules.filter(({ kind }) => kind === 'auth'),
    [
      { target: 'Order', kind: 'auth', rule, result: 'allowed' },
      { target: 'Order', kind: 'auth', rule, result: 'filtered', failed: ['any'] },
    ],
  )
  t.same(ids(await ask(staff, '{ orders { id } }')), [1, 2, 4])
  t.same(await ask({}, '{ order(id: 2) { __typename } }'), { data: { order: null }, codes: [] })
  t.same(await ask(null, '{ orders { id } }'), { data: { orders: [] }, codes: [] })
})

t.test('owner on a field looks at each parent, on an interface too', async (t) => {
  const { api, warnings } = startGuard(t, issuer)
  let runs = 0
  const { ask } = api(
    `${roots} interface Owned { note: Int @auth(owner: "customer_id") }
     type Order implements Owned { note: Int, seven: Int @auth(owner: "id"), lost: Int @auth(owner: "user_id") }`,
    { Query, Order: { note: () => ++runs, seven: () => 7, lost: () => 1 } },
  )
  const column = async (claims, field) =>
    (await ask(claims, `{ orders { v: ${field} } }`)).data.orders.map(({ v }) => v)
  t.same(await column({}, 'note'), [1, null, 2, null])
  t.same(
    await column({ sub: '2' }, 'seven'),
    [null, 7, null, null],
    'an integer is compared as the id that it is',
  )
  t.same(warnings, [])
  t.same(await column({}, 'lost'), [null, null, null, null])
  t.match(warnings, { length: 1, 0: /Order has no "user_id"/ })
})

t.test('a step-up is offered where it would mend a branch', async (t) => {
  const { ask } = startGuard(t, issuer).api(
    `${roots} extend type Query { own: [Own] }
     type Order { a: Int @auth(any: [{ owner: "customer_id", maxAge: 60 }, { role: "staff", mfa: true }]) }
     type Own @auth(any: [{ owner: "customer_id", mfa: true }, { role: "staff", mfa: true }]) { id: Int }`,
    { Query: { ...Query, own: () => orders.slice(0, 2) } },
  )
  const old = { auth_time: issuer.seconds() - 61 }
  const errorOf = async (claims, id) =>
    (await ask(claims, `{ order(id: ${id}) { a } }`)).errors?.[0].extensions
  t.same(await errorOf(old, 1), { code: 'STEP_UP_REQUIRED', max_age: 60 })
  t.same(await errorOf({ ...old, ...staff }, 1), { code: 'STEP_UP_REQUIRED', acr_values: 'mfa' })
  t.same(await errorOf(old, 2), { code: 'FORBIDDEN' })
  t.same(await errorOf({ ...staff, sid: undefined }, 1), { code: 'FORBIDDEN' })
  t.equal(await errorOf({}, 1), undefined)
  t.has(await ask({}, '{ own { id } }'), { data: { own: [null] }, codes: ['STEP_UP_REQUIRED'] })
  t.same(await ask(staff, '{ own { id } }'), { data: { own: [] }, codes: [] }, "others' objects stay hidden")
})

t.test('claim and oneOf', async (t) => {
  const { ask } = startGuard(t, issuer).api(`type Query {
    plan: Int @auth(claim: "plan", oneOf: ["pro", "true", "7"]), nested: Int @auth(claim: "app.plan", oneOf: "pro")
    inherited: Int @auth(claim: "constructor.name", oneOf: "Object") }`)
  for (const plan of ['pro', ['free', 'pro'], true, 7]) t.same((await ask({ plan }, '{ plan }')).codes, [])
  for (const plan of [undefined, null, 'Pro', 'pro team', [], [['pro']], { pro: true }])
    t.same((await ask({ plan }, '{ plan }')).codes, ['FORBIDDEN'], JSON.stringify(plan))
  for (const claims of [{ app: { plan: 'pro' } }, { 'app.plan': 'pro' }])
    t.same((await ask(claims, '{ nested }')).codes, [])
  t.same((await ask({ app: 'pro' }, '{ nested inherited }')).codes, ['FORBIDDEN', 'FORBIDDEN'])
})

t.test('policies', async (t) => {
  const calls = []
  let answer = () => true
  const policies = {
    sameRegion: ({ claims, parent }) => claims.region === parent.region,
    given: (input) => calls.push(input) && answer(),
  }
  const { api, serve, login, errors, events } = startGuard(t, issuer, { policies })
  let runs = 0
  const { ask, run, schema } = api(
    `${roots} type Order @auth(policy: "sameRegion") { id: Int, a: Int @auth(policy: "given") }
     input In { x: Int @auth(policy: "given") }
     extend type Query { find(x: Int, in: In): Int @auth(any: [{ role: "staff" }, { scopes: "find", policy: "given" }]) }`,
    { Query: { ...Query, find: () => ++runs } },
  )
  t.same(ids(await ask({ region: 'us' }, '{ orders { id } }')), [null, 2, null, null])
  await until(() => events.length === 1)
  t.has(events[0].rules[0], { target: 'Order.id', rule: 'policy: "sameRegion"', failed: ['policy'] })

  const auth = await login({ scope: 'find', region: 'eu' })
  t.same((await run(auth, '{ find(x: 1) }')).codes, [])
  t.match(calls.splice(0), [
    { claims: { sub: 'ann' }, args: { x: 1 }, context: { auth }, info: { fieldName: 'find' } },
  ])
  const thrower = () => {
    throw new Error('down')
  }
  runs = 0
  for (answer of [() => 1, () => 'true', async () => ({}), () => undefined, thrower, async () => thrower()]) {
    const { codes, errors: told } = await run(auth, '{ find }')
    t.same(codes, ['FORBIDDEN'], `the same token is judged anew: ${answer}`)
    t.notMatch(told[0].message, /down/)
  }
  t.same([runs, errors], [0, Array(2).fill('The policy "given" threw, and so denied: down')])

  calls.length = 0
  t.same(
    [(await ask(staff, '{ find }')).codes, (await ask({}, '{ find }')).codes, calls],
    [[], ['FORBIDDEN'], []],
    'none is called in vain',
  )
  t.same((await ask(staff, '{ find(in: { x: 1 }) }')).codes, ['FORBIDDEN'])

  answer = async () => true
  const field = schema.getType('Order').getFields().a
  const guarded = field.resolve
  field.resolve = (...given) => guarded(...given)
  calls.length = 0
  await run(auth, '{ orders { a } }')
  t.same(
    calls.map(({ parent }) => parent.id),
    [1, 2, 3, 4],
    'once for each row, though the resolver is guarded twice',
  )

  const fields = {
    a: {
      type: GraphQLInt,
      extensions: { auth: { any: [{ policy: 'given', role: 'x' }, { role: 'staff' }] } },
    },
  }
  const codeFirst = serve(new GraphQLSchema({ query: new GraphQLObjectType({ name: 'Query', fields }) }))
  t.same(
    [(await codeFirst.ask(staff, '{ a }')).codes, (await codeFirst.ask({}, '{ a }')).codes],
    [[], ['FORBIDDEN']],
  )
})

t.test('a subscription ends when its policy stops passing', async (t) => {
  let isMember = true
  const { api, login } = startGuard(t, issuer, { policies: { member: async () => isMember } })
  const bus = new EventEmitter()
  const { schema } = api('type Query { a: Int } type Subscription { price: Int @auth(policy: "member") }', {
    Subscription: { price: { subscribe: () => on(bus, 'price'), resolve: ([price]) => price } },
  })
  const start = async () =>
    subscribe({ schema, document: parse('subscription { price }'), contextValue: { auth: await login({}) } })
  const events = await start()
  bus.emit('price', 7)
  t.same((await events.next()).value, { data: { price: 7 } })
  isMember = false
  bus.emit('price', 8)
  t.same(codesOf((await events.next()).value), ['FORBIDDEN'])
  t.equal((await events.next()).done, true)
  t.same(codesOf(await start()), ['FORBIDDEN'])
})

t.test('in resolvers', async (t) => {
  const policies = {
    now: ({ claims }) => claims.sub === 'ann',
    later: async () => true,
    sly: () => Promise.resolve(true),
    big: async ({ args }) => args.n > 1,
  }
  const { api, login, events } = startGuard(t, issuer, { policies })
  const [ann, bob] = [await login({}), await login({ sub: 'bob' })]
  t.equal(ann.require({ any: [{ role: 'staff' }, { policy: 'now' }] }).sub, 'ann')
  t.throws(() => bob.require({ policy: 'now' }), { code: 'FORBIDDEN' })
  for (const rule of [
    { owner: 'id' },
    { any: [{ policy: 'now' }, { owner: 'id' }] },
    { policy: 'later' },
    { any: [{ policy: 'now' }, { policy: 'later' }] },
    { policy: 'sly' },
  ])
    t.throws(() => ann.require(rule), { name: 'TypeError', message: /auth\.check/ })
  t.throws(() => ann.require({ policy: 'toString' }), /not in the option "policies"/)

  const own = { owner: 'customer_id' }
  t.equal((await ann.check(own, { parent: orders[0] })).sub, 'ann')
  t.equal((await ann.check({ policy: 'big' }, { args: { n: 2 } })).sub, 'ann')
  for (const subject of [{ parent: orders[1] }, { parent: {} }, { parent: null }, undefined])
    t.has(await failureOf(ann.check(own, subject)), { code: 'FORBIDDEN' })
  t.has(await failureOf(ann.check({ ...own, mfa: true }, { parent: orders[0] })), {
    code: 'STEP_UP_REQUIRED',
  })
  t.has(await failureOf((await login(null)).check(own, { parent: {} })), { code: 'UNAUTHENTICATED' })
  t.type(await failureOf(ann.check({ onwer: 'id' })), TypeError)

  const note = async (parent, args, context, info) =>
    (
      await context.auth.check(
        { any: [own, { policy: 'big', claim: 'plan', oneOf: ['secret'] }] },
        { parent, args, context, info },
      )
    ).sub
  const { ask } = api(`${roots} type Order { note: String, region: String }`, { Query, Order: { note } })
  t.same((await ask({}, '{ order(id: 1) { note } }')).data.order, { note: 'ann' })
  await until(() => events.length === 1)
  const rule = 'any: [{ owner }, { policy: "big", claim, oneOf }]'
  t.same(events[0].rules, [{ target: 'Order.note', kind: 'require', rule, result: 'allowed' }])
  t.same(
    (await ask({}, '{ order(id: 1) { note customer_id: region } }')).codes,
    ['FORBIDDEN'],
    'an alias may have filled it',
  )
})

t.test('a representation cannot name its own owner', async (t) => {
  const typeDefs = parse(`${authTypeDefs} type Query { a: Int }
    type Stub @key(fields: "id") @auth(owner: "by") { id: Int }
    type Card @key(fields: "id") { id: Int, by: String, pin: Int @auth(owner: "by") }
    type User @key(fields: "id") @auth(owner: "id") { id: ID }`)
  const { ask } = startGuard(t, issuer).serve(buildSubgraphSchema([{ typeDefs }]))
  const claimed = { id: 1, by: 'ann', fieldgate0_4_Stub_by: 'ann', fieldgate0_4_Card_by: 'ann', pin: 5 }
  const given = [
    { __typename: 'Stub', ...claimed },
    { __typename: 'Card', ...claimed },
    ...['ann', 'bob'].map((id) => ({ __typename: 'User', id })),
  ]
  const query =
    'query ($given: [_Any!]!) { _entities(representations: $given) { __typename ... on Card { pin } } }'
  t.same((await ask({}, query, { given })).data._entities, [
    null,
    { __typename: 'Card', pin: null },
    { __typename: 'User' },
    null,
  ])
})

t.test('errors at start', async (t) => {
  const { guard } = startGuard(t, issuer)
  const owner = '@auth(any: [{ role: "a" }, { owner: "by" }])'
  for (const [sdl, message] of [
    ['type A { a: Int @auth(any: []) }', /"any" must be one or more rules/],
    ['type A { a: Int @auth(any: [{ role: "a" }, {}]) }', /none of them empty/],
    ['type A { a: Int @auth(any: [{ rol: "a" }]) }', /"rol" is not one of/],
    ['type A { a: Int @auth(reportOnly: true) }', /"reportOnly" is not one of/],
    ['type A { a: Int @auth(claim: "plan") }', /need each other/],
    ['type A { a: Int @auth(oneOf: ["pro"]) }', /need each other/],
    ['type A { a: Int @auth(claim: "plan", oneOf: []) }', /"oneOf" must be/],
    ['type A { a: Int @auth(any: [{ policy: "constructor" }]) }', /A.a names the policy "constructor"/],
    [`extend type Query { a: Int ${owner} }`, /"owner" cannot be enforced on Query.a/],
    [`extend type Query ${owner}`, /"owner" cannot be enforced on Query/],
    [`interface I ${owner} { q: Int } extend type Query implements I`, /"owner" cannot be enforced on Query/],
    [`interface I { q: Int ${owner} } extend type Query implements I`, /"owner" cannot be enforced on I.q/],
    [`type A { a(x: Int ${owner}): Int }`, /"owner" cannot be enforced on A.a\(x:\)/],
    [`input I { a: Int ${owner} }`, /"owner" cannot be enforced on I.a/],
    [`enum E { A ${owner} }`, /"owner" cannot be enforced on E.A/],
  ]) {
    t.throws(
      () => guard.protect(buildSchema(`type Query { q: Int } ${sdl}`, { assumeValidSDL: true })),
      message,
      sdl,
    )
  }
  for (const options of [
    { policies: { a: true } },
    { mode: 'audit' },
    { mode: { report: 'A' } },
    { accept: 'A' },
    { strict: 1 },
  ])
    t.throws(() => startGuard(t, issuer, options), /must be/, JSON.stringify(options))
})
