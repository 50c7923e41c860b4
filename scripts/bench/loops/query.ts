import assert from 'node:assert/strict'
import { createRequire } from 'node:module'
import { setImmediate } from 'node:timers/promises'
import { makeExecutableSchema } from '@graphql-tools/schema'
import { execute, parse } from 'graphql'
import { decodeJwt } from 'jose'
import { authTypeDefs, createGuard } from '../../../src/guard/index.ts'
import { ORDERS, SECRETS } from '../../../test/support/settings.ts'

const FIELDS = ['id', 'item', 'quantity', 'total']
const ROWS = Array.from({ length: 1000 }, (_, n) => ({
  id: `${n}`,
  item: `item ${n}`,
  quantity: n,
  total: n / 4,
}))
const QUERY = parse(`{ orders { ${FIELDS.join(' ')} } }`)
const TYPES = `
  type Query { orders: [Order!]! }
  type Order {
    id: ID @auth(scopes: ["read:orders"])
    item: String @auth(scopes: ["read:orders"])
    quantity: Int @auth(role: "staff")
    total: Float @auth(permission: "orders")
  }`

const RESOLVERS = {
  default: {},
  sync: {
    id: (row) => row.id,
    item: (row) => row.item,
    quantity: (row) => row.quantity,
    total: (row) => row.total,
  },
  async: {
    id: async (row) => row.id,
    item: async (row) => row.item,
    quantity: async (row) => row.quantity,
    total: async (row) => row.total,
  },
}

/** Each gives the schema to run, and how to make a request's context. */
const PROTECTIONS = {
  none: (schema) => ({ schema, context: () => ({}) }),

  // With the revocation feed and audit reports on, and `authenticate` in each request.
  guard(schema, { issuer, token }) {
    const client = { id: 'orders-api', secret: SECRETS['orders-api'] }
    const guard = createGuard({ issuer, audience: ORDERS, client })
    const headers = { authorization: `Bearer ${token}` }
    return {
      schema: guard.protect(schema),
      context: async () => ({ auth: await guard.authenticate({ headers }) }),
    }
  },

  // Its quickest setting that runs the same rules: each once a request. It is handed the claims ready.
  shield(schema, { token }) {
    const require = createRequire(import.meta.url)
    const { rule, shield } = require('graphql-shield')
    const { applyMiddleware } = require('graphql-middleware')
    const once = (test) => rule({ cache: 'contextual' })((_row, _args, { claims }) => test(claims))
    const reads = once(({ scope }) => scope.split(' ').includes('read:orders'))
    const Order = {
      id: reads,
      item: reads,
      quantity: once(({ roles }) => roles.includes('staff')),
      total: once(({ field_permissions }) => field_permissions.orders.read),
    }
    const claims = decodeJwt(token)
    return { schema: applyMiddleware(schema, shield({ Order })), context: () => ({ claims }) }
  },
}

export async function prepare(options) {
  const resolvers = { Query: { orders: () => ROWS }, Order: RESOLVERS[options.resolvers] }
  const plain = makeExecutableSchema({ typeDefs: [authTypeDefs, TYPES], resolvers })
  const { schema, context } = PROTECTIONS[options.protection](plain, options)
  async function query() {
    const { data, errors } = await execute({ schema, document: QUERY, contextValue: await context() })
    if (errors) throw errors[0]
    // As between two requests. The guard ends its operation and queues the report here.
    await setImmediate()
    return data
  }
  assert.equal(JSON.stringify((await query()).orders), JSON.stringify(ROWS))
  return query
}
