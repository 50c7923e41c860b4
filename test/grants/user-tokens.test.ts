import { decodeJwt } from 'jose'
import t from 'tap'
import { Agent } from '../support/agent.ts'
import { answerOf, startFieldgate } from '../support/server.ts'
import { APP, ORDERS } from '../support/settings.ts'

const server = await startFieldgate(t, {
  configure({ apis, clients }) {
    const scopes = ['address', 'erase']
    apis.push({ audience: 'contacts', scopes, access: { customer: { scopes } } })
    clients[0].apis.contacts = scopes
  },
})
const userinfo = async (token) =>
  answerOf(await fetch(server.url('/userinfo'), { headers: { authorization: `Bearer ${token}` } }))

async function loggedIn(fields) {
  const [agent, user] = [new Agent(server), await server.createUser(fields)]
  return { agent, user, tokens: await agent.logIn(user) }
}

t.test("a user's token has the documented claims", async (t) => {
  const { user, tokens } = await loggedIn({ role: 'manager', totp: true, department: 'sales' })
  const { claims } = tokens
  t.match(claims, {
    sid: String,
    device_id: String,
    auth_time: Number,
    jti: String,
    'custom:device_id': claims.device_id,
  })
  t.hasStrict(claims, {
    sub: user.id,
    aud: ORDERS,
    azp: 'shop',
    scope: 'openid email offline_access read:orders write:orders read:sensitive_orders',
    role: 'manager',
    roles: ['manager', 'staff', 'customer'],
    field_permissions: { orders: { read: true, write: true }, 'Order.margin': { read: true } },
    mfa_verified: true,
    acr: 'mfa',
    amr: ['pwd', 'otp', 'mfa'],
    device_trusted: false,
    tenant_id: 'acme',
    department: 'sales',
    email: user.email,
  })
  t.has(decodeJwt(tokens.id_token), {
    aud: 'shop',
    sub: user.id,
    sid: claims.sid,
    acr: 'mfa',
    email_verified: true,
  })
})

t.test('scopes are what was asked for, narrowed to the client and the role', async (t) => {
  const { agent, user } = await loggedIn()
  const scopeFor = async (scope) => (await agent.logIn(user, { scope })).scope
  t.equal(await scopeFor('openid read:orders write:orders'), 'openid read:orders')
  t.equal(await scopeFor('openid write:orders'), 'openid')
  t.equal(await scopeFor('openid read:ordres'), 'openid', 'a mistyped scope is not a request for all')
  const bare = await agent.logIn(user, { scope: undefined })
  t.same(
    [bare.scope, bare.id_token, bare.refresh_token, bare.claims.email],
    ['read:orders', undefined, undefined, undefined],
  )
  t.equal((await userinfo(bare.access_token)).status, 403)
})

t.test("OpenID Connect's phone and address are passed over, unless the API has such a scope", async (t) => {
  const { agent, user } = await loggedIn()
  const scope = 'offline_access phone address'
  const orders = await agent.logIn(user, { scope })
  t.equal(orders.scope, 'offline_access read:orders')
  t.equal(
    (await server.refresh(orders.refresh_token, { scope: 'phone read:orders' })).body.scope,
    'read:orders',
  )
  t.equal((await agent.logIn(user, { scope, audience: 'contacts' })).scope, 'offline_access address')
  const narrow = await agent.logIn(user, { scope: 'offline_access erase', audience: 'contacts' })
  t.equal((await server.refresh(narrow.refresh_token, { scope: 'address' })).body.error, 'invalid_scope')
})

t.test('a refresh may repeat its API by either name, and name no other', async (t) => {
  const { refresh_token } = (await loggedIn()).tokens
  for (const named of [{ resource: 'contacts' }, { audience: ORDERS, resource: 'contacts' }])
    t.equal((await server.refresh(refresh_token, named)).body.error, 'invalid_target')
  t.equal((await server.refresh(refresh_token, { audience: ORDERS, resource: ORDERS })).status, 200)
})

t.test("userinfo takes a user's token with openid, and nothing else", async (t) => {
  const { user, tokens } = await loggedIn({ name: 'Hidden without profile' })
  t.strictSame((await userinfo(tokens.access_token)).body, {
    sub: user.id,
    ...{ tenant_id: 'acme', org_id: 'acme', org_name: 'acme' },
    email: user.email,
    email_verified: true,
  })
  t.equal((await userinfo(await server.serviceToken('billing', { scope: 'openid' }))).status, 403)
  for (const other of [tokens.id_token, tokens.refresh_token, 'a.b.c']) {
    const { status, headers } = await userinfo(other)
    t.match([status, headers.get('www-authenticate')], [401, /invalid_token/])
  }
  const { status, headers } = await fetch(server.url('/userinfo'))
  t.same([status, headers.get('www-authenticate')], [401, 'Bearer realm="fieldgate"'], 'no token is no error')
})

t.test(
  'a code needs its own client, verifier and redirect_uri, and a wrong try does not use it up',
  async (t) => {
    const { page, redeem } = await (await loggedIn()).agent.authorize()
    const wrongs = [
      { code_verifier: 'x'.repeat(43) },
      { code_verifier: undefined },
      { redirect_uri: APP },
      { client_id: 'partner' },
      { code: 'x' },
    ]
    for (const wrong of wrongs)
      t.equal((await redeem(page, wrong)).body.error, 'invalid_grant', Object.keys(wrong)[0])
    t.equal((await redeem(page, { audience: 'another' })).body.error, 'invalid_target')
    t.equal((await redeem(page)).status, 200)
  },
)

t.test('a web client may leave PKCE out, but cannot be downgraded', async (t) => {
  const { agent } = await loggedIn()
  const without = await agent.authorize({
    client_id: 'portal',
    code_challenge: undefined,
    code_challenge_method: undefined,
  })
  t.equal((await without.redeem(without.page, { code_verifier: without.verifier })).status, 400)
  t.equal((await without.redeem(without.page, { redirect_uri: undefined })).status, 400)
  t.equal((await without.redeem(without.page, { client_secret: undefined })).status, 401)
  t.equal((await without.redeem(without.page)).status, 200)
  const withPkce = await agent.authorize({ client_id: 'portal' })
  t.equal((await withPkce.redeem(withPkce.page, { code_verifier: undefined })).status, 400)
})

t.test('a code is redeemed once, and its reuse revokes what it gave', async (t) => {
  const { agent, tokens: other } = await loggedIn()
  const { page, redeem } = await agent.authorize()
  const { body } = await redeem(page)
  t.equal((await redeem(page, { code_verifier: 'x'.repeat(43) })).status, 400)
  t.equal(
    await server.isActive(body.access_token),
    true,
    'someone who has only seen the code revokes nothing',
  )
  t.equal((await redeem(page)).body.error, 'invalid_grant')
  t.equal(await server.isActive(body.access_token), false)
  t.equal((await server.refresh(body.refresh_token)).status, 400)
  t.equal(await server.isActive(other.access_token), true)

  const raced = await agent.authorize()
  const answers = await Promise.all(Array.from({ length: 20 }, () => raced.redeem(raced.page)))
  t.same(answers.map(({ status }) => status).sort(), [200, ...Array(19).fill(400)])
})

t.test('a code lasts a minute', async (t) => {
  const { page, redeem } = await (await loggedIn()).agent.authorize()
  server.clock.advance(61_000)
  t.equal((await redeem(page)).body.error, 'invalid_grant')
})

t.test('a third-party app gets only what was asked for and approved', async (t) => {
  const { agent, user } = await loggedIn({ role: 'staff' })
  const partner = { client_id: 'partner', scope: 'openid read:orders' }
  t.equal((await agent.authorize({ ...partner, prompt: 'none' })).page.params.error, 'consent_required')
  const { page } = await agent.authorize(partner)
  t.equal(page.title, 'Allow Partner app?')
  t.equal((await agent.submit(page, { answer: 'deny' })).params.error, 'access_denied')

  t.hasStrict(await agent.logIn(user, partner), { scope: 'openid read:orders', seen: [page.title] })
  t.same((await agent.logIn(user, partner)).seen, [], 'it is remembered')
  t.same((await agent.logIn(user, { ...partner, prompt: 'consent' })).seen, [page.title])
  t.same((await agent.logIn(user, { ...partner, scope: 'openid write:orders' })).seen, [page.title])

  const identityOnly = await agent.logIn(user, { ...partner, scope: 'openid' })
  t.strictSame(
    [identityOnly.claims.aud, identityOnly.claims.field_permissions],
    [server.url('/userinfo'), {}],
  )
  t.equal(await server.isActive(identityOnly.access_token), false)
  t.equal((await userinfo(identityOnly.access_token)).status, 200)
})
