import { EventEmitter, on } from 'node:events'
import { parse, subscribe } from 'graphql'
import t from 'tap'
import { until } from '../support/wait.ts'
import { bearer, codesOf, plain, startGuard } from './guarded-api.ts'
import { client, startIssuer } from './stand-in-issuer.ts'

async function start(t, options = {}) {
  const issuer = await startIssuer(t)
  const started = startGuard(t, issuer, { client, ...options })
  if (!options.revocation) await started.connected()
  const bus = new EventEmitter()
  const field = { subscribe: () => on(bus, 'order'), resolve: ([order]) => order }
  const { schema } = started.api(
    `type Query { a: Int } type Order @tenant { id: Int, margin: Int @auth(maxAge: 30) }
     type Subscription { orders(all: Boolean @auth(role: "staff")): Order @auth(scopes: ["read"], maxAge: 50) }`,
    { Subscription: { orders: field } },
  )
  const open = (auth, source = 'subscription { orders { id } }') =>
    subscribe({ schema, document: parse(source), contextValue: { auth } })
  const publish = (tenant_id = 'acme') => bus.emit('order', { id: 1, margin: 2, tenant_id })
  return { ...started, issuer, open, publish, listeners: () => bus.listenerCount('order') }
}

t.test('rules are checked before subscribe runs', async (t) => {
  const { open, login, listeners } = await start(t)
  t.same(codesOf(await open(await login(null))), ['UNAUTHENTICATED'])
  t.same(codesOf(await open(await login({}))), ['FORBIDDEN'])
  t.same(codesOf(await open(await login({ scope: 'read' }), 'subscription { orders(all: true) { id } }')), [
    'FORBIDDEN',
  ])
  t.equal(listeners(), 0)
})

t.test('and for every event, with one audit event in all', async (t) => {
  const { issuer, open, login, publish, listeners, events } = await start(t, { rateLimits: { sub: '1/1h' } })
  const stream = await open(await login({ scope: 'read' }), 'subscription Watch { orders { id margin } }')
  const next = async (tenant) => {
    publish(tenant)
    return plain((await stream.next()).value)
  }
  t.same(await next(), { data: { orders: { id: 1, margin: 2 } } })
  t.same(await next('rival'), { data: { orders: null } })
  issuer.time += 31_000
  t.match(await next(), {
    data: { orders: { id: 1, margin: null } },
    errors: [{ extensions: { code: 'STEP_UP_REQUIRED' } }],
  })
  issuer.time += 20_000
  t.match(await next(), { data: { orders: null }, errors: [{ extensions: { code: 'STEP_UP_REQUIRED' } }] })
  t.ok((await stream.next()).done)
  await until(() => events.length > 0 && listeners() === 0)
  t.same(
    events.map((event) => event.operation),
    [{ type: 'subscription', name: 'Watch' }],
  )
  t.same(
    events[0].rules.filter(({ target }) => target === 'Order.margin').map(({ result }) => result),
    ['allowed', 'denied'],
  )
})

for (const [cause, code, options, act] of [
  ['its token is revoked', 'UNAUTHENTICATED', {}, ({ issuer }) => issuer.revoke('sid', 'session')],
  [
    'its token expires',
    'UNAUTHENTICATED',
    {},
    ({ issuer }) => Object.assign(issuer, { time: issuer.time + 20_000 }),
  ],
  ['the guard closes', 'UNAVAILABLE', {}, ({ guard }) => guard.close()],
  [
    'introspection says no',
    'UNAUTHENTICATED',
    { revocation: 'introspection' },
    ({ issuer }, token) => {
      issuer.inactive.add(token)
      issuer.time += 5000
    },
  ],
  [
    'the feed goes stale',
    'UNAVAILABLE',
    { maxFeedSilence: '5s' },
    async ({ issuer, errors }) => {
      issuer.faults['oauth/revocations'] = 503
      issuer.cut()
      await until(() => errors.length > 0)
      issuer.time += 6000
    },
  ],
]) {
  t.test(`an idle subscription ends with ${code} when ${cause}`, async (t) => {
    const started = await start(t, options)
    const token = await started.issuer.token({ scope: 'read', exp: started.issuer.seconds() + 20 })
    const stream = await started.open(await started.guard.authenticate(bearer(token)))
    const pending = stream.next()
    await act(started, token)
    t.same(codesOf((await pending).value), [code])
    t.ok((await stream.next()).done)
    await until(() => started.listeners() === 0)
  })
}

t.test('a client that leaves releases the source, and others go on', async (t) => {
  const { open, login, publish, listeners } = await start(t)
  const auth = await login({ scope: 'read' })
  const [leaving, staying] = [await open(auth), await open(auth)]
  const pending = leaving.next()
  await leaving.return()
  t.ok((await pending).done)
  await until(() => listeners() === 1)
  publish()
  t.same(plain((await staying.next()).value), { data: { orders: { id: 1 } } })
})
