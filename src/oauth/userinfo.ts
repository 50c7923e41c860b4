import type { FastifyInstance } from 'fastify'
import { readParams } from '../http/params.ts'
import { profileClaims } from '../tokens/identity-claims.ts'
import { OAuthError } from '../tokens/oauth-error.ts'
import { requireOwnOrigin } from './cors.ts'
import type { OAuthParts } from './parts.ts'

export function userinfoRoute(app: FastifyInstance, { verifier, users, clients }: OAuthParts): void {
  app.route({
    method: ['GET', 'POST'],
    url: '/userinfo',
    handler: async (request, reply) => {
      const token =
        /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1] ??
        readParams(request.body).access_token
      if (token === undefined)
        throw new OAuthError('invalid_token', 'send an access token as Authorization: Bearer')
      const claims = (await verifier.active(token))?.claims
      if (!claims) throw new OAuthError('invalid_token', 'the access token is invalid, expired or revoked')
      requireOwnOrigin(reply, clients.find(claims.client_id))
      const scopes = claims.scope.split(' ')
      if (claims.sid === undefined || !scopes.includes('openid')) {
        throw new OAuthError('insufficient_scope', "userinfo needs a user's token with the scope openid")
      }
      const user = await users.byId(claims.sub)
      if (!user) throw new OAuthError('invalid_token', 'the user no longer exists')
      return profileClaims(user, scopes)
    },
  })
}
