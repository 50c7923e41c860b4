import { buildSubgraphSchema } from '@apollo/subgraph'
import { authTypeDefs } from 'fieldgate-guard'
import { type GraphQLSchema, parse } from 'graphql'

const typeDefs = `
  extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])

  type Query {
    order(id: ID!): Order
  }

  # On the type, so that the rules also hold in _entities.
  type Order @key(fields: "id") @auth(scopes: ["read:orders"]) @tenant {
    id: ID!
    margin: Float
  }
`

/** `findOrder` must load `tenant_id`. Serve the schema with any of the recipes above. */
export function ordersSubgraph(findOrder: (id: string) => unknown): GraphQLSchema {
  return buildSubgraphSchema([
    {
      typeDefs: parse(authTypeDefs + typeDefs),
      resolvers: {
        Query: { order: (_root: unknown, { id }: { id: string }) => findOrder(id) },
        Order: { __resolveReference: ({ id }: { id: string }) => findOrder(id) },
      },
    },
  ])
}
