import { EventEmitter, on, once } from 'node:events'
import { createServer } from 'node:http'
import { ApolloServer } from '@apollo/server'
import { startStandaloneServer } from '@apollo/server/standalone'
import Fastify from 'fastify'
import { createClient } from 'graphql-ws'
import { useServer } from 'graphql-ws/use/ws'
import { createYoga } from 'graphql-yoga'
import mercurius from 'mercurius'
import t from 'tap'
import { WebSocket, WebSocketServer } from 'ws'
import { bearer, codesOf, startGuard, until } from './guarded-api.ts'
import { client, startIssuer } from './stand-in-issuer.ts'

const issuer = await startIssuer(t)
const orders = [
  { id: 1, margin: 5, tenant_id: 'acme' },
  { id: 2, tenant_id: 'rival' },
]
const bus = new EventEmitter()

async function start(t) {
  const started = startGuard(t, issuer, { client, rateLimits: { sub: '3/1m' } })
  await started.connected()
  const { schema } = started.api(
    `type Query { orders(filter: Filter): [Order!], streamed: [Order!] } type Subscription { order: Order }
     input Filter { all: Boolean = false @auth(role: "staff") }
     type Order @tenant { id: Int, margin: Int @auth(role: "staff"), fresh: Int @auth(maxAge: 10) }`,
    {
      Query: { orders: () => orders, streamed: () => ReadableStream.from(orders) },
      Subscription: { order: { subscribe: () => on(bus, 'order'), resolve: ([order]) => order } },
    },
  )
  return { ...started, schema }
}

async function listen(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}/graphql`
}

function post(url, token, query, variables, accept = 'application/json') {
  const headers = { ...bearer(token).headers, 'content-type': 'application/json', accept }
  return fetch(url, { method: 'POST', headers, body: JSON.stringify({ query, variables }) })
}

const servers = {
  async 'Apollo Server'(t, { guard, schema }) {
    const server = new ApolloServer({ schema })
    const context = async ({ req }) => ({ auth: await guard.authenticate(req) })
    t.teardown(() => server.stop())
    return (await startStandaloneServer(server, { context, listen: { port: 0, host: '127.0.0.1' } })).url
  },
  Yoga(t, { guard, schema }) {
    const context = async ({ request }) => ({ auth: await guard.authenticate(request) })
    return listen(t, createServer(createYoga({ schema, context, logging: false })))
  },
  async 'Mercurius, compiled and with a loader'(t, { guard, schema }) {
    const app = Fastify({ forceCloseConnections: true })
    const loaders = { Order: { margin: async (queries) => queries.map(({ obj }) => obj.margin) } }
    await app.register(mercurius, {
      schema,
      loaders,
      jit: 1,
      context: async (request) => ({ auth: await guard.authenticate(request) }),
    })
    t.teardown(() => app.close())
    return `${await app.listen({ port: 0, host: '127.0.0.1' })}/graphql`
  },
}

for (const [name, serve] of Object.entries(servers)) {
  t.test(name, async (t) => {
    const started = await start(t)
    const url = await serve(t, started)
    const [user, staff] = [await issuer.token(), await issuer.token({ sub: 'sam', role: 'staff' })]
    const query = 'query ($filter: Filter) { orders(filter: $filter) { id margin } }'
    const ask = async (token, filter) => {
      const response = await post(url, token, query, { filter })
      const body = await response.json()
      return [response.status, body.data, codesOf(body)]
    }
    for (let round = 0; round < 2; round++) {
      t.same(await ask(staff, { all: true }), [200, { orders: [{ id: 1, margin: 5 }] }, []])
      t.same(await ask(user, {}), [200, { orders: [{ id: 1, margin: null }] }, ['FORBIDDEN']])
    }
    t.same(await ask(user, { all: true }), [200, { orders: null }, ['FORBIDDEN']])
    const refusal = async (token, header) => {
      const response = await post(url, token, query)
      const body = await response.json()
      return [response.status, body.code ?? codesOf(body)[0], response.headers.get(header)]
    }
    t.same(await refusal('bad', 'www-authenticate'), [401, 'UNAUTHENTICATED', 'Bearer error="invalid_token"'])
    t.same(await refusal(user, 'retry-after'), [429, 'RATE_LIMITED', '60'])
    await started.guard.close()
    t.equal(started.events.length, 6)
    t.same(await refusal(staff, 'retry-after'), [503, 'UNAVAILABLE', '1'])
  })
}

t.test("Yoga's own executor: streamed lists, and rules that lapse between events", async (t) => {
  const started = await start(t)
  const url = await servers.Yoga(t, started)
  const token = await issuer.token({ jti: 'yoga' })
  t.same(await (await post(url, token, '{ streamed { id } }')).json(), { data: { streamed: [{ id: 1 }] } })

  const response = await post(url, token, 'subscription { order { fresh } }', {}, 'text/event-stream')
  let received = ''
  const ended = response.body.pipeThrough(new TextDecoderStream()).pipeTo(
    new WritableStream({
      write: (text) => {
        received += text
      },
    }),
  )
  bus.emit('order', { ...orders[0], fresh: 7 })
  await until(() => received.includes('"fresh":7'))
  issuer.time += 11_000
  bus.emit('order', { ...orders[0], fresh: 8 })
  await until(() => received.includes('STEP_UP_REQUIRED'))
  issuer.revoke('jti', 'yoga')
  await ended
  t.match(received, /UNAUTHENTICATED/)
  await started.guard.close()
  t.equal(started.events.length, 2)
})

t.test('graphql-ws', async (t) => {
  const { guard, schema } = await start(t)
  const server = createServer()
  const context = async (connection) => ({ auth: await guard.authenticate(connection) })
  const sockets = useServer({ schema, context }, new WebSocketServer({ server }))
  const url = (await listen(t, server)).replace('http', 'ws')
  const connectionParams = { authorization: `Bearer ${await issuer.token({ jti: 'socket' })}` }
  const socket = createClient({ url, connectionParams, webSocketImpl: WebSocket })
  const results = socket.iterate({ query: 'subscription { order { id } }' })
  await until(() => bus.listenerCount('order') === 1)
  bus.emit('order', orders[0])
  t.same((await results.next()).value, { data: { order: { id: 1 } } })
  issuer.revoke('jti', 'socket')
  t.same((await Array.fromAsync(results)).map(codesOf), [['UNAUTHENTICATED']])
  await socket.dispose()
  await sockets.dispose()
})
