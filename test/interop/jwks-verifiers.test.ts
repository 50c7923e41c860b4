import { createServer } from 'node:http'
import { useForwardedJWT } from '@graphql-mesh/plugin-jwt-auth'
import express from 'express'
import { graphql } from 'graphql'
import { createSchema, createYoga } from 'graphql-yoga'
import t from 'tap'
import { verifyWithJwks, verifyWithPem } from '../../examples/servers/express-jwt.ts'
import { hiveGateway } from '../../examples/servers/hive-gateway.ts'
import { neo4jSchema } from '../../examples/servers/neo4j.ts'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { ORDERS } from '../support/settings.ts'
import { ask, listen } from './graphql-requests.ts'

const fieldgate = await startFieldgate(t)
const { issuer } = fieldgate
const user = await fieldgate.createUser({ role: 'staff' })
const staff = await new Agent(fieldgate).logIn(user)
const customer = await new Agent(fieldgate).logIn(await fieldgate.createUser())

const [header, , signature] = customer.access_token.split('.')
const badTokens = {
  'no token': undefined,
  'changed claims': [header, staff.access_token.split('.')[1], signature].join('.'),
  'an ID token': staff.id_token,
  "another API's token": await fieldgate.serviceToken('admin'),
}

const supergraphFor = (url) => `
  schema
    @link(url: "https://specs.apollo.dev/link/v1.0")
    @link(url: "https://specs.apollo.dev/join/v0.3", for: EXECUTION) { query: Query }
  directive @link(url: String, for: link__Purpose) repeatable on SCHEMA
  directive @join__graph(name: String!, url: String!) on ENUM_VALUE
  directive @join__type(graph: join__Graph!) repeatable on OBJECT
  enum link__Purpose { SECURITY EXECUTION }
  enum join__Graph { PEOPLE @join__graph(name: "people", url: "${url}") }
  type Query @join__type(graph: PEOPLE) { me: Me, authorization: String }
  type Me @join__type(graph: PEOPLE) { sub: ID, email: String, role: String, tenant_id: String }`

t.test('Hive Gateway forwards the claims to a subgraph', async (t) => {
  let calls = 0
  const schema = createSchema({
    typeDefs: `type Query { me: Me, authorization: String }
      type Me { sub: ID, email: String, role: String, tenant_id: String }`,
    resolvers: {
      Query: {
        me: (_root, _args, { jwt }) => ++calls && jwt.payload,
        authorization: (_root, _args, { request }) => request.headers.get('authorization'),
      },
    },
  })
  const subgraph = await listen(t, createServer(createYoga({ schema, plugins: [useForwardedJWT({})] })))
  const gateway = hiveGateway(issuer, ORDERS, supergraphFor(subgraph))
  t.teardown(() => gateway.dispose())
  const url = await listen(t, createServer(gateway))
  const query = '{ me { sub email role tenant_id } authorization }'
  const extensions = { jwt: { payload: { role: 'manager' } } }
  t.same((await ask(url, staff.access_token, query, { extensions })).data, {
    me: { sub: user.id, email: user.email, role: 'staff', tenant_id: 'acme' },
    authorization: `Bearer ${staff.access_token}`,
  })
  for (const [name, token] of Object.entries(badTokens))
    t.equal((await ask(url, token, query, { extensions })).status, 401, name)
  t.equal(calls, 1)
})

t.test('@neo4j/graphql reads roles at the top level, nested and under a namespace', async (t) => {
  const queries = []
  const run = async (cypher, params) => {
    if (cypher.includes('dbms.components')) return { records: [['5.26.0', 'community']] }
    queries.push({ cypher, params })
    return { records: [], summary: { counters: { updates: () => ({}) } } }
  }
  const driver = { session: () => ({ executeRead: (work) => work({ run }), close: async () => {} }) }
  const schema = await neo4jSchema(issuer, ORDERS, driver)
  const query = async (token, source) => {
    const { errors } = await graphql({ schema, source, contextValue: { token: token && `Bearer ${token}` } })
    return [errors?.[0].message, queries.splice(0)]
  }
  for (const field of ['orders', 'invoices', 'reports']) {
    const source = `{ ${field} { id } }`
    t.match(await query(staff.access_token, source), [undefined, [{ cypher: /MATCH/ }]], field)
    for (const token of [customer.access_token, ...Object.values(badTokens)])
      t.same(await query(token, source), ['Unauthenticated', []])
  }
  t.match(await query(customer.access_token, '{ notes { tenant } }'), [
    undefined,
    [{ cypher: /tenant = \$jwt.tenant_id/, params: { isAuthenticated: true, jwt: { tenant_id: 'acme' } } }],
  ])
})

t.test('express-jwt, with jwks-rsa and with the PEM', async (t) => {
  const serve = async (verify) => {
    const app = express().use(verify, (request, response) => response.json({ data: request.auth }))
    app.use((error, _request, response, _next) => response.status(error.status ?? 500).json({}))
    return listen(t, createServer(app))
  }
  const [jwks, pem] = [
    await serve(verifyWithJwks(issuer, ORDERS)),
    await serve(await verifyWithPem(issuer, ORDERS)),
  ]
  for (const url of [jwks, pem]) {
    t.same((await ask(url, staff.access_token)).data, staff.claims)
    for (const [name, token] of Object.entries(badTokens)) t.equal((await ask(url, token)).status, 401, name)
  }
  await fieldgate.parts.keyRotation.rotate(true, 'test')
  const rotated = await fieldgate.serviceToken()
  t.equal((await ask(jwks, rotated)).status, 200, 'the JWKS follows a rotation')
  t.equal((await ask(pem, rotated)).status, 401, 'a pinned PEM does not')
})
