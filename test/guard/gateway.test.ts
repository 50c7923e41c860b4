import { EventEmitter, on } from 'node:events'
import { createServer } from 'node:http'
import { buildSubgraphSchema } from '@apollo/subgraph'
import { createGatewayRuntime } from '@graphql-hive/gateway-runtime'
import { makeExecutableSchema } from '@graphql-tools/schema'
import { composeServices } from '@theguild/federation-composition'
import * as fc from 'fast-check'
import { buildSchema, defaultFieldResolver, GraphQLError, isObjectType, parse } from 'graphql'
import { createYoga } from 'graphql-yoga'
import t from 'tap'
import { useGuard } from '../../src/guard/envelop.ts'
import { authTypeDefs } from '../../src/guard/index.ts'
import { beginAnswers, policiesForGateways } from '../../src/guard/plugins/gateway/policies.ts'
import { createTestGuard } from '../../src/guard/testing.ts'
import { listen } from '../interop/graphql-requests.ts'
import { until } from '../support/wait.ts'
import { bearer, codesOf, startGuard } from './guarded-api.ts'
import { operationsOn } from './random-operations.ts'
import { client, startIssuer } from './stand-in-issuer.ts'

const post = (server, token, request, accept = 'application/json') =>
  server.fetch('http://api.test/graphql', {
    method: 'POST',
    headers: { 'content-type': 'application/json', accept, ...(token && bearer(token).headers) },
    body: JSON.stringify(request),
  })
const ask = async (server, token, query, variables?) =>
  (await post(server, token, { query, variables })).json()

/** A gateway whose requests go to `apis`, by host name, and never to a socket. `asked` gathers them. */
function gatewayTo(t, apis, guard, config, options = {}) {
  const asked = []
  const toApi = (url, init) => {
    asked.push(init.body ? JSON.parse(init.body) : Object.fromEntries(new URL(url).searchParams))
    return apis[new URL(url).hostname].fetch(url, init)
  }
  const plugins = () => [useGuard(guard, options), { onFetch: ({ setFetchFn }) => setFetchFn(toApi) }]
  const gateway = createGatewayRuntime({ logging: false, plugins, ...config })
  t.teardown(() => gateway.dispose())
  return Object.assign(gateway, { asked })
}
const proxy = { endpoint: 'http://orders.test/graphql' }
const apiOf = (schema) => ({ 'orders.test': createYoga({ schema, logging: false }) })

const typeDefs = `
  type Query {
    version: Int @public
    orders(filter: Filter, by: Sort): [Order!] @auth(scopes: ["read"])
    order(last: Boolean): Order
    first: Order!
    things: [Thing]
    found: [Found!]
    page: Page
    report(region: String): Int @auth(policy: "inRegion")
  }
  type Mutation { pay(filter: Filter): Order, refund: Order! @auth(role: "manager"), count: Int, audit: Part! }
  input Filter { id: ID, secret: Boolean @auth(role: "manager") }
  enum Sort { ID, MARGIN @auth(role: "manager") }
  interface Thing { id: ID!, price: Int, next: Thing }
  union Found = Order | Part | Note
  type Order implements Thing @tenant {
    id: ID!, price: Int, next: Thing, label: String, customer_id: ID, parts: [Part!], notes: [Note], broken: Int, sort: Sort
    tenant_id: ID @auth(role: "manager")
    margin: Int! @auth(role: "manager")
    card: Int @auth(mfa: true)
    address: String @auth(any: [{ owner: "customer_id" }, { role: "manager" }])
  }
  type Part implements Thing { id: ID! @public, price: Int @auth(role: "manager"), next: Thing, cost: Int! @auth(mfa: true) }
  type Note @auth(owner: "author") { author: ID, text: String }
  type Page { edges: [OrderEdge!] }
  type OrderEdge { cursor: String, node: Order! }`

const notes = ['ann', 'bob'].map((author) => ({ __typename: 'Note', author, text: `by ${author}` }))
const part = { __typename: 'Part', id: 'p', price: 1, cost: 2, next: null }
const orders = [
  ['rival', 'ann'],
  ['acme', 'ann'],
  ['acme', 'bob'],
].map(([tenant_id, customer_id], id) => ({
  ...{
    __typename: 'Order',
    id,
    price: 5,
    margin: 2,
    card: 4,
    address: 'here',
    parts: [part],
    notes,
    next: part,
  },
  ...{
    tenant_id,
    customer_id,
    label: tenant_id === 'acme' ? 'ann' : 'acme',
    sort: id === 1 ? 'ID' : 'MARGIN',
  },
  broken() {
    throw new GraphQLError(`Order ${id} is broken.`, { extensions: { code: 'BROKEN' } })
  },
}))
part.next = orders[0]
const roots = {
  ...{ version: 1, orders, first: orders[1], things: [...orders, part], found: [...orders, part, ...notes] },
  ...{
    order: ({ last }) => orders.at(last ? -1 : 0),
    page: { edges: orders.map((node) => ({ node, cursor: `at ${node.id}` })) },
  },
  ...{ report: 7, pay: orders[1], refund: orders[2], count: 3, audit: part },
}

/** Every resolver that runs adds its coordinate to `ran`. */
function recordingSchema(ran) {
  const schema = buildSchema(authTypeDefs + typeDefs)
  for (const type of Object.values(schema.getTypeMap()).filter(isObjectType)) {
    for (const field of type.name.startsWith('__') ? [] : Object.values(type.getFields())) {
      field.resolve = (parent, ...rest) => {
        ran.push(`${type}.${field.name}`)
        if (!/Query|Mutation/.test(type.name)) return defaultFieldResolver(parent, ...rest)
        return Promise.resolve(defaultFieldResolver(roots, ...rest))
      }
    }
  }
  return schema
}

const policies = { inRegion: async ({ claims, args }) => args.region === claims.region }
const ann = { sub: 'ann', tenant_id: 'acme', scope: 'read', region: 'north' }
const callers = {
  anonymous: null,
  customer: ann,
  manager: { ...ann, sub: 'max', role: 'manager' },
  'manager with a second factor': { ...ann, role: 'manager', mfa_verified: true },
  'a service': {
    sub: 'billing',
    sid: undefined,
    tenant_id: 'rival',
    field_permissions: { 'Thing.next': { read: false } },
  },
}

/** The resolvers that must never run for each. */
const neverFor = {
  anonymous: /^(?!Query.version)/,
  customer: /margin|card|cost|refund|Part.price/,
  manager: /card|cost/,
  'manager with a second factor': /^$/,
  'a service': /margin|card|cost|refund|Part.price|next|Query.orders/,
}

const wordsOf = ({ path, extensions, message }) => JSON.stringify([path, extensions.code, message])

// Once an object is null, an executor may or may not go on to its other fields. There, one error in common is enough.
function whatCounts(error, all, data, shared) {
  const nullAt = ({ path }) => {
    const depth = [...path, 0].findIndex(
      (_, end) => path.slice(0, end).reduce((value, key) => value[key], data) === null,
    )
    return path.slice(0, depth).join()
  }
  const place = nullAt(error)
  if (place === error.path.join()) return wordsOf(error)
  return all.some((other) => nullAt(other) === place && shared.has(wordsOf(other)))
    ? `null at ${place}`
    : wordsOf(error)
}

t.test('a gateway answers random operations as a guarded schema does', async (t) => {
  const events = []
  const guard = createTestGuard({ policies, strict: true, onAudit: (event) => events.push(event) })
  const [local, remote] = [[], []]
  const guarded = createYoga({ schema: recordingSchema(local), plugins: [useGuard(guard)], logging: false })
  const gateway = gatewayTo(t, apiOf(recordingSchema(remote)), guard, {
    proxy,
    schema: authTypeDefs + typeDefs,
  })
  const values = {
    Boolean: [true, false].map((value) => [String(value), value]),
    String: ['north', 'south'].map((value) => [`"${value}"`, value]),
    Sort: ['ID', 'MARGIN'].map((value) => [value, value]),
    Filter: [
      ['{ id: 1 }', { id: 1 }],
      ['{ secret: true }', { secret: true }],
    ],
  }
  const aliases = [
    'a',
    'b',
    'tenant_id',
    'customer_id',
    'author',
    'node',
    'fieldgateType',
    'fieldgate0_5_Order_tenant_id',
  ]
  const operations = operationsOn(buildSchema(authTypeDefs + typeDefs), values, aliases)
  const seen = new Set()

  async function outcome(server, token, request) {
    const { data, errors = [] } = await (await post(server, token, request)).json()
    await guard.flush()
    const audited = events.splice(0).map(({ outcome, operation }) => ({ outcome, operation }))
    return { data, errors, audited }
  }

  const cases = await fc.sample(fc.tuple(operations, fc.constantFrom(...Object.keys(callers))), {
    seed: Number(process.env.SEED ?? 1),
    numRuns: Number(process.env.RUNS ?? 300),
  })
  for (const [request, who] of cases) {
    const token = callers[who] && guard.token(callers[who])
    for (const ran of [local, remote, gateway.asked]) ran.length = 0
    const expected = await outcome(guarded, token, request)
    const actual = await outcome(gateway, token, request)
    for (const error of expected.errors) seen.add(error.extensions.code)
    const shared = new Set(expected.errors.map(wordsOf)).intersection(new Set(actual.errors.map(wordsOf)))
    const comparable = ({ data, errors, audited }, ran) => ({
      data,
      audited,
      errors: [...new Set(errors.map((error) => whatCounts(error, errors, data, shared)))].sort(),
      mutations: ran.filter((name) => name.startsWith('Mutation.')),
      forbidden: ran.filter((name) => neverFor[who].test(name)),
    })
    const [got, wanted] = [comparable(actual, remote), { ...comparable(expected, local), forbidden: [] }]
    if (JSON.stringify(got) !== JSON.stringify(wanted) || gateway.asked.length > 1)
      return t.strictSame(got, wanted, `as ${who}`, { request, asked: gateway.asked })
  }
  t.same(
    [...seen].sort(),
    ['BROKEN', 'FORBIDDEN', 'STEP_UP_REQUIRED', 'UNAUTHENTICATED'],
    `${cases.length} agree`,
  )
})

t.test("the API's own errors stay with their objects", async (t) => {
  const guard = createTestGuard()
  const typeDefs = `${authTypeDefs} type Query { rows: [Row], plain: [Plain], must: Plain! }
    type Row @tenant { tenant_id: ID, maybe: Int, must: Int! } type Plain { must: Int! }`
  const fail = ({ tenant_id }) => new GraphQLError(`It fails for ${tenant_id}.`)
  const rows = () => [{ tenant_id: 'rival' }, { tenant_id: 'acme' }]
  const resolvers = {
    Query: { rows, plain: rows, must: () => rows()[1] },
    Row: { maybe: fail, must: fail },
    Plain: { must: fail },
  }
  const gateway = gatewayTo(t, apiOf(makeExecutableSchema({ typeDefs, resolvers })), guard, {
    proxy,
    schema: typeDefs,
  })
  const told = async (query) => {
    const { data, errors } = await ask(gateway, guard.token(ann), query)
    return [data, errors.map(({ path, message }) => `${path?.join('.')}: ${message}`)]
  }
  t.same(await told('{ rows { maybe } }'), [
    { rows: [{ maybe: null }] },
    ['rows.0.maybe: It fails for acme.'],
  ])
  t.same((await told('{ plain { must } }'))[1][1], 'plain.1.must: It fails for acme.')
  t.same(await told('{ must { must } }'), [null, ['must.must: It fails for acme.']])
  t.notMatch(
    JSON.stringify(await told('{ rows { must } }')),
    /rival/,
    'an object that became null cannot be judged',
  )

  const down = gatewayTo(t, { 'orders.test': { fetch: () => new Response('no', { status: 502 }) } }, guard, {
    proxy,
    schema: typeDefs,
  })
  t.match(await ask(down, guard.token(ann), '{ rows { maybe } must { must } }'), {
    data: null,
    errors: { length: 1 },
  })
})

t.test("graphql-ruby's refusal of an operation is passed on, though it has a path", async (t) => {
  const guard = createTestGuard()
  const schema = `${authTypeDefs} type Query { row: Row } type Row @tenant { tenant_id: ID, must: Int! }`
  const told = async (query, path, rest = {}) => {
    const fetch = () => Response.json({ errors: [{ message: 'Its own words.', path }], ...rest })
    const gateway = gatewayTo(t, { 'orders.test': { fetch } }, guard, { proxy, schema })
    return (await ask(gateway, guard.token(ann), query)).errors.map(({ message }) => message).join()
  }
  for (const start of ['query', 'query Rows', 'fragment Parts'])
    t.equal(await told('{ row { must } }', [start, 'row', 'must']), 'Its own words.', start)
  const withheld = /^The API failed on an object/
  t.match(await told('{ row { must } }', ['row', 'must']), withheld, 'some servers leave out a null `data`')
  t.match(await told('{ query: row { must } }', ['query', 'must']), withheld, 'an alias')
  t.match(await told('{ row { must } }', ['query', 'must'], { data: null }), withheld, 'it was executed')
})

t.test('what the gateway cannot enforce is refused at start', async (t) => {
  const api = apiOf(recordingSchema([]))
  const start = async (options, schema?) =>
    gatewayTo(t, api, createTestGuard(options), { proxy, schema }).getSchema()
  const sdl = (order) => `${authTypeDefs} type Query { order: Order } type Order ${order}`
  await t.rejects(
    start({}, sdl('@tenant { id: ID }')),
    /Order compares "tenant_id", which the gateway cannot ask for/,
  )
  await t.rejects(start({}, sdl('{ user: Order, id: ID @auth(owner: "user") }')), /compares "user"/)
  await t.rejects(start({ strict: true }), /no rule at all/)
  await t.resolves(start({ strict: true, accept: ['Query'] }))
  await t.resolves(start({ strict: true, rules: { 'Order.margin': { role: 'manager' } } }))

  const warnings = []
  const guard = createTestGuard({ onWarning: (text) => warnings.push(text) })
  const bare = gatewayTo(t, api, guard, { proxy })
  t.same(codesOf(await ask(bare, undefined, '{ version }')), ['UNAUTHENTICATED'])
  t.match(warnings, { length: 1, 0: /introspection drops directives/ })

  const failing = gatewayTo(t, api, guard, { proxy, schema: sdl('@tenant { id: ID }') })
  for (let round = 0; round < 2; round++)
    t.notOk((await ask(failing, guard.token(ann), '{ order { id } }')).data)
  t.same(failing.asked, [], 'one that was started all the same forwards nothing')
})

t.test('policies are asked once, before the fetch, and get no parent', async (t) => {
  const calls = []
  const inRegion = ({ parent, args }) => calls.push([parent, args.region]) && args.region === 'north'
  const guard = createTestGuard({ policies: { inRegion }, rules: { 'Order.price': { policy: 'inRegion' } } })
  const gateway = gatewayTo(t, apiOf(recordingSchema([])), guard, { proxy, schema: authTypeDefs + typeDefs })
  const { data } = await ask(gateway, guard.token(ann), '{ report(region: "north") orders { price } }')
  t.same(data, { report: 7, orders: [{ price: null }, { price: null }] })
  t.strictSame(calls, [
    [undefined, 'north'],
    [undefined, undefined],
  ])
  t.notMatch(gateway.asked[0].query, /price/)
})

t.test('a policy shares an answer only between equal arguments, whatever their scalars', async (t) => {
  const values = () => [
    ...[1, '1', 1n, '1n', null, Number.NaN, new Date(0), new Date(0).toJSON(), {}, [], [1n], { a: 1n }],
    ...['a', 'b'].flatMap((text) => [new Map([[text, 1]]), new Set([text]), new URL(`urn:${text}`)]),
  ]
  const [context, asked] = [{}, []]
  const { passes } = policiesForGateways({ passes: ({ args }) => asked.push(args.value) > 0 })
  beginAnswers(context)
  for (const value of values()) passes({ context, args: { value } })
  for (const value of values()) passes({ context, args: Object.assign(Object.create(null), { value }) })
  t.strictSame(asked, values())
})

t.test("the gateway's cache, and the plugin's options", async (t) => {
  const events = []
  const guard = createTestGuard({ policies, onAudit: (event) => events.push(event) })
  const stored = new Map()
  const cache = {
    get: (key) => stored.get(key),
    set: (key, value) => void stored.set(key, value),
    delete: (key) => stored.delete(key),
    getKeysByPrefix: () => [],
  }
  const config = { proxy, schema: authTypeDefs + typeDefs, cache, responseCaching: { session: () => null } }
  const gateway = gatewayTo(t, apiOf(recordingSchema([])), guard, config, {
    rejectOperation: true,
    hideDenied: true,
  })
  const [acme, rival] = ['acme', 'rival'].map((tenant_id) => guard.token({ ...ann, tenant_id }))
  for (let round = 0; round < 2; round++) {
    t.same((await ask(gateway, acme, '{ orders { id } }')).data, { orders: [{ id: '1' }, { id: '2' }] })
    t.same((await ask(gateway, rival, '{ orders { id } }')).data, { orders: [{ id: '0' }] })
  }
  t.equal((await post(gateway, acme, { query: 'mutation { count refund { id } }' })).status, 403)
  t.notMatch(
    JSON.stringify(await ask(gateway, acme, '{ __type(name: "Order") { fields { name } } }')),
    /margin/,
  )
  await guard.flush()
  t.same([gateway.asked.length, events.length], [2, 5])
})

t.test('a supergraph', async (t) => {
  const link = (...imports) =>
    `extend schema @link(url: "https://specs.apollo.dev/federation/v2.5", import: ${JSON.stringify(imports)})`
  const ran = []
  const subgraphs = {
    orders: {
      typeDefs: `${link('@key', '@composeDirective')} @link(url: "https://fieldgate.test/guard/v1.0", import: ["@auth", "@tenant"])
          @composeDirective(name: "@auth") @composeDirective(name: "@tenant")
        ${authTypeDefs} type Query { things: [Thing] } interface Thing { id: ID!, price: Int }
        type Order implements Thing @key(fields: "id") @tenant { id: ID!, price: Int, tenant_id: ID, label: String }
        type Part implements Thing { id: ID!, price: Int @auth(role: "manager") }`,
      resolvers: { Query: { things: () => [...orders, part] }, Part: { price: () => ran.push('price') } },
    },
    billing: {
      typeDefs: `${link('@key', '@requiresScopes')}
        type Order @key(fields: "id") { id: ID!, card: Int @requiresScopes(scopes: [["cards"]]), address: String, customer_id: ID }`,
      resolvers: { Order: { __resolveReference: ({ id }) => orders[id], card: () => ran.push('card') && 4 } },
    },
  }
  const services = Object.entries(subgraphs).map(([name, { typeDefs, resolvers }]) => ({
    name,
    url: `http://${name}.test/graphql`,
    typeDefs: parse(typeDefs),
    resolvers,
  }))
  const { supergraphSdl: supergraph, errors } = composeServices(services)
  t.same(errors, undefined)
  const apis = Object.fromEntries(
    services.map(({ name, typeDefs, resolvers }) => [
      `${name}.test`,
      createYoga({ schema: buildSubgraphSchema([{ typeDefs, resolvers }]) }),
    ]),
  )
  const guard = createTestGuard({ strict: true, rules: { 'Order.address': { owner: 'customer_id' } } })
  const gateway = gatewayTo(t, apis, guard, { supergraph })
  const query = '{ things { id price ... on Order { tenant_id: label card address } } }'
  const answer = await ask(gateway, guard.token(ann), query)
  t.same(answer.data.things, [
    { id: '1', price: 5, tenant_id: 'ann', card: null, address: 'here' },
    { id: '2', price: 5, tenant_id: 'ann', card: null, address: null },
    { id: 'p', price: null },
  ])
  t.same([codesOf(answer), ran], [Array(4).fill('FORBIDDEN'), []])
  const { data } = await ask(gateway, guard.token({ ...ann, scope: 'cards', role: 'manager' }), query)
  t.match(data.things, [{ card: 4 }, { card: 4 }, { price: Number }])

  const toSubgraph = gatewayTo(t, apis, guard, { proxy: { endpoint: 'http://billing.test/graphql' } })
  const lookup = '{ _entities(representations: [{ __typename: "Order", id: 1 }]) { ... on Order { id } } }'
  t.same(codesOf(await ask(toSubgraph, guard.token(ann), lookup)), ['FORBIDDEN'])
})

t.test('a subscription is filtered, and ends with its token', async (t) => {
  const issuer = await startIssuer(t)
  const { guard } = startGuard(t, issuer, { client })
  const bus = new EventEmitter()
  const typeDefs = `${authTypeDefs} type Query { a: Int } type Subscription { order: Order }
    type Order @tenant { id: ID, tenant_id: ID, margin: Int @auth(role: "manager") }`
  const resolvers = {
    Subscription: { order: { subscribe: () => on(bus, 'order'), resolve: ([order]) => order } },
  }
  // Over a socket, since Yoga hears of a client's leaving only there.
  const url = await listen(
    t,
    createServer(createYoga({ schema: makeExecutableSchema({ typeDefs, resolvers }) })),
  )
  const api = { 'orders.test': { fetch: (asked, init) => fetch(url + new URL(asked).search, init) } }
  const gateway = gatewayTo(t, api, guard, { proxy, schema: typeDefs })
  const request = { query: 'subscription { order { id margin } }' }
  const { body } = await post(gateway, await issuer.token({ jti: 'watched' }), request, 'text/event-stream')
  let received = ''
  const ended = (async () => {
    for await (const bytes of body) received += Buffer.from(bytes)
  })()
  await until(() => bus.listenerCount('order') === 1)
  for (const order of orders.slice(0, 2)) bus.emit('order', order)
  await until(() => received.includes('FORBIDDEN'))
  issuer.revoke('jti', 'watched')
  await ended
  const results = received.match(/(?<=^data: ).+/gm).map((line) => JSON.parse(line))
  t.same(
    results.map((result) => [result.data.order, codesOf(result)]),
    [
      [null, []],
      [{ id: '1', margin: null }, ['FORBIDDEN']],
      [null, ['UNAUTHENTICATED']],
    ],
  )
  t.notMatch(gateway.asked[0].query, /margin/)
  await until(() => bus.listenerCount('order') === 0, 'the API to be told', 10_000)
})
