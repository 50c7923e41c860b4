import { createRemoteJWKSet, decodeProtectedHeader, jwtVerify } from 'jose'
import * as oidc from 'openid-client'
import t from 'tap'
import { Agent } from '../support/agent.ts'
import { BOTH_DATABASES } from '../support/postgres.ts'
import { startFieldgate } from '../support/server.ts'
import { APP, CALLBACK, ORDERS, SECRETS } from '../support/settings.ts'

for (const [database, options] of BOTH_DATABASES) {
  t.test(`openid-client logs in, refreshes, revokes and logs out, on ${database}`, options, async (t) => {
    const server = await startFieldgate(t, { database })
    const discover = (id, auth) =>
      oidc.discovery(new URL(server.issuer), id, undefined, auth, { execute: [oidc.allowInsecureRequests] })
    const billing = await discover('billing', oidc.ClientSecretBasic(SECRETS.billing))
    const api = await discover('orders-api', oidc.ClientSecretPost(SECRETS['orders-api']))
    const shop = await discover('shop', oidc.None())
    oidc.enableNonRepudiationChecks(shop)
    const verify = async (token) => {
      const keys = createRemoteJWKSet(new URL(shop.serverMetadata().jwks_uri))
      const options = {
        issuer: server.issuer,
        audience: ORDERS,
        typ: 'at+jwt',
        currentDate: new Date(server.parts.clock.now()),
      }
      return (await jwtVerify(token, keys, options)).payload
    }

    const service = await oidc.clientCredentialsGrant(billing)
    t.has(await verify(service.access_token), {
      sub: 'billing',
      scope: 'read:orders write:orders',
      mfa_verified: false,
    })

    const user = await server.createUser({ role: 'manager', name: 'A Manager' })
    const checks = {
      pkceCodeVerifier: oidc.randomPKCECodeVerifier(),
      expectedNonce: oidc.randomNonce(),
      expectedState: oidc.randomState(),
    }
    const url = oidc.buildAuthorizationUrl(shop, {
      redirect_uri: CALLBACK,
      scope: 'openid profile email offline_access',
      code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
      code_challenge_method: 'S256',
      nonce: checks.expectedNonce,
      state: checks.expectedState,
    })
    const agent = new Agent(server)
    const end = await agent.walk(await agent.open(url), user)
    t.same(end.seen, ['Log in', 'Set up two-factor authentication', 'Save your recovery codes'])
    const tokens = await oidc.authorizationCodeGrant(shop, end.left, checks)
    t.has(await verify(tokens.access_token), {
      sub: user.id,
      role: 'manager',
      mfa_verified: true,
      acr: 'mfa',
    })
    t.has(await oidc.fetchUserInfo(shop, tokens.access_token, user.id), {
      email: user.email,
      name: 'A Manager',
    })

    await server.parts.keyRotation.rotate(true, 'test')
    await server.restart()
    const refreshed = await oidc.refreshTokenGrant(shop, tokens.refresh_token)
    t.not(decodeProtectedHeader(refreshed.access_token).kid, decodeProtectedHeader(tokens.access_token).kid)
    for (const { access_token } of [service, tokens, refreshed]) {
      t.ok(await verify(access_token))
      t.equal((await oidc.tokenIntrospection(api, access_token)).active, true)
    }

    await oidc.tokenRevocation(billing, service.access_token)
    t.strictSame(await oidc.tokenIntrospection(api, service.access_token), { active: false })

    const logout = oidc.buildEndSessionUrl(shop, {
      id_token_hint: tokens.id_token,
      post_logout_redirect_uri: APP,
      state: 'bye',
    })
    t.equal((await agent.open(logout)).left.href, `${APP}/?state=bye`)
    t.equal((await oidc.tokenIntrospection(api, refreshed.access_token)).active, false)
    await t.rejects(oidc.refreshTokenGrant(shop, refreshed.refresh_token), { error: 'invalid_grant' })
  })
}
