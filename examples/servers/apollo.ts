import { ApolloServer } from '@apollo/server'
import {
  ApolloServerPluginInlineTraceDisabled,
  ApolloServerPluginUsageReportingDisabled,
} from '@apollo/server/plugin/disabled'
import { startStandaloneServer } from '@apollo/server/standalone'
import type { Guard } from 'fieldgate-guard'
import type { GraphQLSchema } from 'graphql'

export async function startApollo(guard: Guard, schema: GraphQLSchema, port: number): Promise<ApolloServer> {
  const server = new ApolloServer({
    schema: guard.protect(schema),
    // Leave these out to report to Apollo GraphOS. The guard works either way.
    plugins: [ApolloServerPluginUsageReportingDisabled(), ApolloServerPluginInlineTraceDisabled()],
  })
  await startStandaloneServer(server, {
    context: async ({ req }) => ({ auth: await guard.authenticate(req) }),
    listen: { host: '127.0.0.1', port },
  })
  return server
}
