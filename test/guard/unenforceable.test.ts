import { EventEmitter, on } from 'node:events'
import Fastify from 'fastify'
import { buildSchema, parse, subscribe } from 'graphql'
import mercurius from 'mercurius'
import t from 'tap'
import { authTypeDefs } from '../../src/guard/index.ts'
import { codesOf, startGuard } from './guarded-api.ts'
import { startIssuer } from './stand-in-issuer.ts'

const issuer = await startIssuer(t)

t.test("a subscription from Mercurius's `resolvers` is guarded", async (t) => {
  const { guard, api, login } = startGuard(t, issuer)
  const { schema } = api('type Query { a: Int } type Subscription { price: Int @auth(role: "staff") }')
  const bus = new EventEmitter()
  const resolvers = {
    Subscription: { price: { subscribe: () => on(bus, 'price'), resolve: ([price]) => price } },
  }
  const app = Fastify()
  t.teardown(() => app.close())
  await app.register(mercurius, { schema, resolvers, subscription: true })
  const start = async (claims) =>
    subscribe({
      schema: app.graphql.schema,
      document: parse('subscription { price }'),
      contextValue: { auth: await login(claims) },
    })
  t.same(codesOf(await start({ role: 'customer' })), ['FORBIDDEN'])
  t.equal(bus.listenerCount('price'), 0)
  const events = await start({ role: 'staff' })
  bus.emit('price', 7)
  t.same((await events.next()).value, { data: { price: 7 } })
  await guard.close()
  t.same(codesOf((await events.next()).value), ['UNAVAILABLE'])
})

t.test('a directive under a name that the guard does not read is an error', async (t) => {
  const standard = startGuard(t, issuer).guard
  for (const directives of [{ tenant: 'org' }, { auth: 'needs' }]) {
    const renamed = startGuard(t, issuer, { directives }).guard
    const schemaWith = (typeDefs) => buildSchema(`${typeDefs} type Query { a: Int }`)
    t.throws(() => renamed.protect(schemaWith(authTypeDefs)), /Use guard.typeDefs/)
    t.throws(() => standard.protect(schemaWith(renamed.typeDefs)), /Use guard.typeDefs/)
    const ownDirective = `directive @${Object.keys(directives)[0]}(id: ID) on OBJECT`
    t.ok(renamed.protect(schemaWith(renamed.typeDefs + ownDirective)), 'the old name is free for another use')
  }
})

t.test('a guarded input field that a request can give to a directive is an error', async (t) => {
  const { api } = startGuard(t, issuer)
  const typeDefs = (place) => `type Query { a: Int } directive @format(with: [Format]) on ${place}
    input Format { inner: Inner, self: Format } input Inner { raw: Boolean @auth(role: "staff") }`
  t.throws(() => api(typeDefs('FIELD')), /Inner.raw cannot be enforced.*@format/)
  t.ok(api(typeDefs('FIELD_DEFINITION')))
})
