import { EventEmitter, on } from 'node:events'
import { createServer } from 'node:http'
import { makeExecutableSchema } from '@graphql-tools/schema'
import { buildSchema, execute, parse, versionInfo } from 'graphql'
import { createClient } from 'graphql-ws'
import { useServer } from 'graphql-ws/use/ws'
import { createYoga, envelop } from 'graphql-yoga'
import t from 'tap'
import { WebSocket, WebSocketServer } from 'ws'
import { useGuard } from '../../src/guard/envelop.ts'
import { createTestGuard } from '../../src/guard/testing.ts'
import { until } from '../support/wait.ts'
import { bearer, codesOf, plain, startGuard } from './guarded-api.ts'
import { asking, setUp, testPlugin } from './plugin-behaviour.ts'
import { client, startIssuer } from './stand-in-issuer.ts'

function yogaWith(options) {
  const yoga = createYoga({ batching: true, logging: false, ...options })
  return async (token, body) => {
    const headers = { 'content-type': 'application/json', ...(token && bearer(token).headers) }
    const response = await yoga.fetch('http://api/graphql', {
      method: 'POST',
      headers,
      body: JSON.stringify(body),
    })
    return { status: response.status, headers: response.headers, body: await response.json() }
  }
}

testPlugin(t, (_t, guard, schema, options) => yogaWith({ schema, plugins: [useGuard(guard, options)] }))

const margins = '{ orders { margin } }'
const denied = [{ orders: [{ margin: null }] }, ['FORBIDDEN']]

t.test('no other plugin gets round it, before or after it in the list', async (t) => {
  class Private {
    #seen = 0
    onSchemaChange() {
      this.#seen += 1
    }
    onExecute() {}
  }
  const others = {
    'sets the schema at start': (schema) => ({ onPluginInit: ({ setSchema }) => setSchema(schema) }),
    'sets it for each request': (schema) => ({ onEnveloped: ({ setSchema }) => setSchema(schema) }),
    'swaps it inside the executor': (schema) => ({
      onExecute: ({ executeFn, setExecuteFn }) => setExecuteFn((args) => executeFn({ ...args, schema })),
    }),
    'brings its own executor': () => ({ onExecute: ({ setExecuteFn }) => setExecuteFn(execute) }),
    'sets another auth': () => ({ onContextBuilding: ({ extendContext }) => extendContext({ auth: {} }) }),
    'is a class with private fields': () => new Private(),
  }
  for (const [what, other] of Object.entries(others)) {
    for (const place of ['push', 'unshift']) {
      const { guard, schema, token, events } = setUp()
      const plugins = [useGuard(guard)]
      plugins[place](other(setUp().schema))
      const { data, codes } = await asking(yogaWith({ schema, plugins }))(token(), margins)
      await guard.flush()
      t.same([data, codes, events.length], [...denied, 1], `one that ${what} (${place})`)
    }
  }
  const { guard, schema } = setUp()
  t.throws(() => createYoga({ schema, plugins: [useGuard(guard), useGuard(guard)] }), /twice/)
})

t.test('an executor that ignores the schema gives nothing denied away, and is warned of', async (t) => {
  const warnings = []
  const { guard, schema, token } = setUp({ onWarning: (text) => warnings.push(text) })
  const elsewhere = { onExecute: ({ setExecuteFn }) => setExecuteFn((args) => execute({ ...args, schema })) }
  const ask = asking(yogaWith({ schema, plugins: [useGuard(guard), elsewhere] }))
  for (let round = 0; round < 3; round++)
    t.has(await ask(token(), margins), { status: 403, data: undefined, codes: ['FORBIDDEN'] })
  t.match(await until(() => warnings[0]), /nothing guarded has run/)
})

t.test('a schema with no resolvers is guarded as at a gateway', async (t) => {
  const guard = createTestGuard()
  const typeDefs = `${guard.typeDefs} type Query { a: Int, b: Int @auth(role: "manager") }`
  const ran = []
  const rootValue = { a: () => ran.push('a'), b: () => ran.push('b') }
  const remote = {
    onExecute: ({ setExecuteFn }) =>
      setExecuteFn((args) => execute({ ...args, schema: buildSchema(typeDefs), rootValue })),
  }
  const ask = asking(yogaWith({ schema: buildSchema(typeDefs), plugins: [useGuard(guard), remote] }))
  t.has(await ask(guard.token(), '{ a b }'), { data: { a: 1, b: null }, codes: ['FORBIDDEN'] })
  t.same(ran, ['a'])
})

t.test(
  "a fragment's own variables reach no API",
  { skip: versionInfo.major < 17 && 'graphql 16 has none' },
  async (t) => {
    const guard = createTestGuard()
    const typeDefs = `${guard.typeDefs} type Query { a: Int }
    type Mutation { count: Int, pay(free: Boolean @auth(role: "manager")): Int }`
    const ran = []
    const rootValue = { count: () => 1, pay: (args) => ran.push(args) }
    const remote = {
      onPluginInit: ({ setSchema }) => setSchema(buildSchema(typeDefs)),
      onExecute: ({ setExecuteFn }) =>
        setExecuteFn((args) => execute({ ...args, schema: buildSchema(typeDefs), rootValue })),
    }
    async function ask(source) {
      const enveloped = envelop({ plugins: [remote, useGuard(guard)] })({ req: bearer(guard.token()) })
      const document = parse(source, { experimentalFragmentArguments: true })
      const contextValue = await enveloped.contextFactory()
      return codesOf(await enveloped.execute({ schema: enveloped.schema, document, contextValue }))
    }
    const codes = await ask(
      'mutation { count ...F(x: true) } fragment F($x: Boolean) on Mutation { pay(free: $x) }',
    )
    t.same([codes, ran], [['GRAPHQL_VALIDATION_FAILED'], []])
    t.same([await ask('mutation { count ...F } fragment F on Mutation { pay }'), ran.length], [[], 1])
  },
)

t.test('a context function that still authenticates is not counted twice', async (t) => {
  const { guard, schema, token } = setUp({ rateLimits: { sub: '1/1h' } })
  const context = async ({ request }) => ({ auth: await guard.authenticate(request) })
  const ask = asking(yogaWith({ schema, context, plugins: [useGuard(guard)] }))
  t.same([(await ask(token(), '{ me }')).status, (await ask(token(), '{ me }')).status], [200, 429])
})

t.test('Envelop without Yoga', async (t) => {
  const { guard, schema, token } = setUp()
  const engine = {
    onPluginInit: ({ setSchema }) => setSchema(schema),
    onExecute: ({ setExecuteFn }) => setExecuteFn(execute),
  }
  const getEnveloped = envelop({ plugins: [engine, useGuard(guard)] })
  async function ask(context) {
    const enveloped = getEnveloped(context)
    const contextValue = await enveloped.contextFactory()
    const result = plain(await enveloped.execute({ schema, document: parse(margins), contextValue }))
    return [result.data, codesOf(result)]
  }
  const allowed = [{ orders: [{ margin: 5 }] }, []]
  const reused = { req: bearer(token({ role: 'manager' })) }
  t.same(await ask(reused), allowed)
  await getEnveloped(reused).contextFactory()
  t.same(await ask(Object.assign(reused, { req: bearer(token()) })), denied, 'a context that is used again')
  t.same(await ask({ auth: await guard.as({ role: 'manager', tenant_id: 'acme' }) }), allowed)
  t.same(await ask({ auth: { claims: { role: 'manager' } } }), [{ orders: null }, ['UNAUTHENTICATED']])
  t.same(await ask({ req: bearer('bad') }), [undefined, ['UNAUTHENTICATED']])
})

t.test("subscriptions over Yoga's graphql-ws set-up end with their token", async (t) => {
  const issuer = await startIssuer(t)
  const { guard } = startGuard(t, issuer, { client })
  const bus = new EventEmitter()
  const schema = makeExecutableSchema({
    typeDefs: [
      guard.typeDefs,
      'type Query { a: Int } type Subscription { tick: Int, staff: Int @auth(role: "staff") }',
    ],
    resolvers: { Subscription: { tick: { subscribe: () => on(bus, 'tick'), resolve: ([tick]) => tick } } },
  })
  const yoga = createYoga({ schema, plugins: [useGuard(guard)] })
  const server = createServer().listen(0, '127.0.0.1')
  const sockets = useServer(
    {
      subscribe: (args) => args.rootValue.subscribe(args),
      async onSubscribe(connection, _id, params) {
        const { schema, subscribe, contextFactory } = yoga.getEnveloped({
          ...connection,
          req: connection.extra.request,
        })
        return {
          schema,
          document: parse(params.query),
          contextValue: await contextFactory(),
          rootValue: { subscribe },
        }
      },
    },
    new WebSocketServer({ server }),
  )
  const { port } = await until(() => server.address())
  const connectionParams = bearer(await issuer.token({ jti: 'watched' })).headers
  const socket = createClient({
    url: `ws://127.0.0.1:${port}`,
    connectionParams,
    webSocketImpl: WebSocket,
    lazy: false,
  })
  const all = async (field) =>
    (await Array.fromAsync(socket.iterate({ query: `subscription { ${field} }` }))).map(codesOf)

  t.same(await all('staff'), [['FORBIDDEN']])
  const ticks = socket.iterate({ query: 'subscription { tick }' })
  await until(() => bus.listenerCount('tick') === 1)
  bus.emit('tick', 7)
  t.same((await ticks.next()).value, { data: { tick: 7 } })
  issuer.revoke('jti', 'watched')
  t.same((await Array.fromAsync(ticks)).map(codesOf), [['UNAUTHENTICATED']])
  t.same(await all('tick'), [['UNAUTHENTICATED']], 'a new one is told why, on the same socket')
  await socket.dispose()
  await sockets.dispose()
  server.close()
})
