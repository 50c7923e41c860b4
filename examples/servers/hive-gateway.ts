import { createGatewayRuntime, type GatewayPlugin, type GatewayRuntime } from '@graphql-hive/gateway-runtime'
import { createRemoteJwksSigningKeyProvider, useJWT } from '@graphql-mesh/plugin-jwt-auth'

export function hiveGateway(issuer: string, audience: string, supergraph: string): GatewayRuntime {
  const jwksUri = new URL('.well-known/jwks.json', issuer).href
  const jwt = useJWT({
    signingKeyProviders: [createRemoteJwksSigningKeyProvider({ jwksUri })],
    tokenVerification: { issuer, audience, algorithms: ['RS256'] },
    reject: { missingToken: true, invalidToken: true },
    // Subgraphs get the claims in the request's `extensions.jwt.payload`.
    forward: { payload: true },
  })
  return createGatewayRuntime({
    supergraph,
    plugins: () => [jwt as GatewayPlugin],
    // For subgraphs that verify the token themselves, with the guard.
    propagateHeaders: {
      fromClientToSubgraphs: ({ request }) => ({ authorization: request.headers.get('authorization') }),
    },
  })
}
