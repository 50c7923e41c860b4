import { EventEmitter, on } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer, type Server } from 'node:http'
import { type Auth, authTypeDefs, type Guard } from 'fieldgate-guard'
import { createSchema, createYoga } from 'graphql-yoga'

interface Order {
  id: string
  tenant_id: string
  item: string
  total: number
  margin: number
  refunded: boolean
}

interface Context {
  auth: Auth
}

const orders: Order[] = [
  { id: '1041', tenant_id: 'acme', item: 'Standing desk', total: 640, margin: 0.31, refunded: false },
  { id: '1042', tenant_id: 'globex', item: 'Server rack', total: 1890, margin: 0.22, refunded: false },
  { id: '1043', tenant_id: 'acme', item: 'Monitor arm', total: 119, margin: 0.44, refunded: false },
  { id: '1044', tenant_id: 'acme', item: 'Task chair', total: 385.5, margin: 0.27, refunded: false },
  { id: '1045', tenant_id: 'globex', item: 'Label printer', total: 210, margin: 0.38, refunded: false },
  { id: '1046', tenant_id: 'acme', item: 'Desk lamp', total: 74.9, margin: 0.52, refunded: true },
]
const changes = new EventEmitter().setMaxListeners(0)

function viewer(_root: unknown, _args: unknown, { auth }: Context): object {
  const { email, role, tenant_id, mfa_verified } = auth.require()
  return { email, role, tenant: tenant_id, secondFactor: mfa_verified }
}

function refund(_root: unknown, { id }: { id: string }, { auth }: Context): Order | undefined {
  // @tenant filters what is returned. A write must look at the tenant itself.
  const order = orders.find((row) => row.id === id && row.tenant_id === auth.claims?.tenant_id)
  if (!order) return undefined
  order.refunded = true
  changes.emit('order', order)
  return order
}

export function ordersApi(guard: Guard, appOrigin: string): Server {
  const schema = createSchema<Context>({
    typeDefs: [authTypeDefs, readFileSync(new URL('schema.graphql', import.meta.url), 'utf8')],
    resolvers: {
      // Every tenant's orders: the guard drops those that are not the caller's.
      Query: { viewer, orders: () => orders },
      Mutation: { refund },
      Subscription: {
        orderChanged: { subscribe: () => on(changes, 'order'), resolve: ([order]: Order[]) => order },
      },
    },
  })
  const yoga = createYoga({
    schema: guard.protect(schema),
    context: async ({ request }) => ({ auth: await guard.authenticate(request) }),
    cors: { origin: appOrigin },
    graphiql: false,
    landingPage: false,
  })
  return createServer(yoga)
}
