import { identityRoutes } from '../admin/identities.ts'
import type { OAuthParts } from '../oauth/parts.ts'
import { oauthRoutes } from '../oauth/routes.ts'
import { deviceRoutes } from '../pages/device/routes.ts'
import { CodeGrant } from '../sessions/code-grant.ts'
import { DeviceApprovals } from '../sessions/device/device-approvals.ts'
import { DeviceGrant } from '../sessions/device/device-grant.ts'
import { OutsideIssuers } from '../sessions/exchange/outside-issuers.ts'
import { RefreshGrant } from '../sessions/refresh-grant.ts'
import { TokenIssuer } from '../tokens/token-issuer.ts'
import { TokenVerifier } from '../tokens/token-verifier.ts'
import type { Feature } from './feature.ts'
import type { Base } from './wire-base.ts'
import type { Keys } from './wire-keys.ts'
import type { People } from './wire-people.ts'

export function wireOAuth(parts: Base & Keys & People): OAuthParts {
  const signing = { ...parts, issuer: new TokenIssuer(parts), verifier: new TokenVerifier(parts) }
  const grants = { ...signing, codeGrant: new CodeGrant(signing), refreshGrant: new RefreshGrant(signing) }
  return {
    ...grants,
    deviceGrant: new DeviceGrant(grants),
    deviceApprovals: new DeviceApprovals(grants),
    outsideIssuers: new OutsideIssuers(grants),
  }
}

export function oauthFeature(parts: OAuthParts & People): Feature {
  return {
    routes(app): void {
      oauthRoutes(app, parts)
      deviceRoutes(app, parts)
    },
    adminRoutes: (api) => identityRoutes(api, parts),
  }
}
