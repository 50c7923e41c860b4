import { type FastifyInstance, fastify } from 'fastify'
import type { Guard } from 'fieldgate-guard'
import type { GraphQLSchema } from 'graphql'
import mercurius from 'mercurius'

export function mercuriusServer(guard: Guard, schema: GraphQLSchema): FastifyInstance {
  const app = fastify()
  app.register(mercurius, {
    schema: guard.protect(schema),
    context: async (request) => ({ auth: await guard.authenticate(request) }),
    jit: 1,
  })
  return app
}
