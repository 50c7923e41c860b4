import { Neo4jGraphQL } from '@neo4j/graphql'
import type { GraphQLSchema } from 'graphql'
import type { Driver } from 'neo4j-driver'

const typeDefs = String.raw`
  type JWT @jwt {
    tenant_id: String
    roles: [String!]!
    nestedRoles: [String!]! @jwtClaim(path: "myApplication.roles")
    namespacedRoles: [String!]! @jwtClaim(path: "http://www\\.myapplication\\.com.roles")
  }

  type Order @node @authentication(jwt: { roles: { includes: "staff" } }) {
    id: ID!
  }

  type Invoice @node @authentication(jwt: { nestedRoles: { includes: "staff" } }) {
    id: ID!
  }

  type Report @node @authentication(jwt: { namespacedRoles: { includes: "staff" } }) {
    id: ID!
  }

  type Note @node @authorization(filter: [{ where: { node: { tenant: { eq: "$jwt.tenant_id" } } } }]) {
    tenant: String!
  }
`

/** Give the server the context `{ token: request.headers.authorization }`. */
export function neo4jSchema(issuer: string, audience: string, driver: Driver): Promise<GraphQLSchema> {
  const authorization = {
    key: { url: new URL('.well-known/jwks.json', issuer).href },
    verifyOptions: { issuer, audience, typ: 'at+jwt' },
  }
  return new Neo4jGraphQL({ typeDefs, driver, features: { authorization } }).getSchema()
}
