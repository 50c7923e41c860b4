import { createServer, type Server } from 'node:http'
import type { Guard } from 'fieldgate-guard'
import type { GraphQLSchema } from 'graphql'
import { createYoga } from 'graphql-yoga'

export function yogaServer(guard: Guard, schema: GraphQLSchema): Server {
  const yoga = createYoga({
    schema: guard.protect(schema),
    context: async ({ request }) => ({ auth: await guard.authenticate(request) }),
  })
  return createServer(yoga)
}
