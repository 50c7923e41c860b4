import type { OAuthParts } from '../oauth/parts.ts'
import { oauthRoutes } from '../oauth/routes.ts'
import { CodeGrant } from '../sessions/code-grant.ts'
import { RefreshGrant } from '../sessions/refresh-grant.ts'
import { TokenIssuer } from '../tokens/token-issuer.ts'
import { TokenVerifier } from '../tokens/token-verifier.ts'
import type { Feature } from './feature.ts'
import type { Base } from './wire-base.ts'
import type { Keys } from './wire-keys.ts'
import type { People } from './wire-people.ts'

export function wireOAuth(parts: Base & Keys & People): OAuthParts {
  const signing = { ...parts, issuer: new TokenIssuer(parts), verifier: new TokenVerifier(parts) }
  return { ...signing, codeGrant: new CodeGrant(signing), refreshGrant: new RefreshGrant(signing) }
}

export function oauthFeature(parts: OAuthParts): Feature {
  return { routes: (app) => oauthRoutes(app, parts) }
}
