import type { Server } from 'node:http'
import type { Guard } from 'fieldgate-guard'
import type { GraphQLError, GraphQLSchema } from 'graphql'
import type { Disposable } from 'graphql-ws'
import { useServer } from 'graphql-ws/use/ws'
import { WebSocketServer } from 'ws'

/** Clients send `connectionParams: { authorization: 'Bearer …' }`. */
export function addSubscriptions(guard: Guard, schema: GraphQLSchema, server: Server): Disposable {
  const contexts = new WeakMap<object, object>()
  return useServer(
    {
      schema: guard.protect(schema),
      // An error thrown in `context` would close the socket, and the client would not get its code.
      async onSubscribe(connection, _id, operation): Promise<GraphQLError[] | undefined> {
        try {
          contexts.set(operation, { auth: await guard.authenticate(connection) })
        } catch (refusal) {
          return [refusal as GraphQLError]
        }
      },
      context: (_connection, _id, operation) => contexts.get(operation),
    },
    new WebSocketServer({ server, path: '/graphql' }),
  )
}
