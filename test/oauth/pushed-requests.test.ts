import { decodeJwt } from 'jose'
import * as oidc from 'openid-client'
import t from 'tap'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { APP, CALLBACK, SECRETS } from '../support/settings.ts'

const server = await startFieldgate(t, {
  configure({ clients }) {
    clients.find(({ id }) => id === 'portal').require_par = true
  },
})
const user = await server.createUser()
const agent = new Agent(server)
await agent.logIn(user)

const discover = (id, auth) =>
  oidc.discovery(new URL(server.issuer), id, undefined, auth, { execute: [oidc.allowInsecureRequests] })
const portal = await discover('portal', oidc.ClientSecretBasic(SECRETS.portal))
const REQUEST = { redirect_uri: CALLBACK, scope: 'openid', state: 'pushed' }
const push = (params = {}, options?) =>
  oidc.buildAuthorizationUrlWithPAR(portal, { ...REQUEST, ...params }, options)
const redeem = (end, options?) =>
  oidc.authorizationCodeGrant(portal, end.left, { expectedState: 'pushed' }, undefined, options)
const SPENT = { status: 400, problem: /invalid_request_uri/ }

t.test('only the pushed parameters count, however long the login takes', async (t) => {
  const url = await push()
  const extra = new URLSearchParams({
    state: 'changed',
    scope: 'openid email',
    redirect_uri: APP,
    prompt: 'none',
  })
  const browser = new Agent(server)
  const page = await browser.open(`${url}&${extra}`)
  server.clock.advance(120_000)
  const tokens = await redeem(await browser.walk(page, user))
  t.equal(tokens.scope, 'openid read:orders')
  t.equal(tokens.claims().sub, user.id)
})

t.test('a request_uri works once, for a minute, for its own client', async (t) => {
  const url = await push()
  t.match(await agent.open(url.href.replace('client_id=portal', 'client_id=shop')), SPENT)
  t.match(await agent.open(url.href.replace('client_id=portal', '')), SPENT)
  const answers = await Promise.all(Array.from({ length: 5 }, () => agent.open(url)))
  t.equal(answers.filter(({ params }) => params?.code).length, 1)
  t.match(await agent.open(url), SPENT)
  const late = await push()
  server.clock.advance(61_000)
  t.match(await agent.open(late), SPENT)
})

t.test('require_par refuses a request that was not pushed', async (t) => {
  const { params } = await agent.open(oidc.buildAuthorizationUrl(portal, REQUEST))
  t.match(params, { error: 'invalid_request', error_description: /must push/ })
})

t.test('a request is checked when it is pushed', async (t) => {
  const pkce = { code_challenge: 'a'.repeat(43), code_challenge_method: 'S256' }
  const post = (clientId, params, headers?) =>
    server.post('/oauth/par', clientId, { response_type: 'code', ...REQUEST, ...params }, headers)
  const accepted = await post('shop', { ...pkce, prompt: 'none' }, { origin: APP })
  t.has(accepted, { status: 201, body: { expires_in: 60 } })
  t.equal(accepted.headers.get('cache-control'), 'no-store')
  for (const [error, clientId, params] of [
    ['invalid_client', 'portal', { client_secret: 'not the secret of the portal' }],
    ['invalid_client', 'portal', { client_secret: undefined }],
    ['unauthorized_client', 'billing', {}],
    ['invalid_request', 'shop', {}],
    ['invalid_request', 'portal', { redirect_uri: 'https://other.example/' }],
    ['invalid_request', 'portal', { request_uri: accepted.body.request_uri }],
    ['invalid_target', 'portal', { audience: 'unknown' }],
    ['unsupported_response_type', 'portal', { response_type: 'token' }],
  ]) {
    t.equal((await post(clientId, params)).body.error, error, JSON.stringify(params))
  }
})

t.test('a DPoP key named at the start is needed to redeem the code', async (t) => {
  // Proofs are dated by the client's clock, and earlier tests have moved the server's.
  const auth = oidc.ClientSecretBasic(SECRETS.portal)
  const skew = { [oidc.clockSkew]: Math.round((server.clock.now() - Date.now()) / 1000) }
  const client = new oidc.Configuration(portal.serverMetadata(), 'portal', skew, auth)
  const newKey = async () => oidc.getDPoPHandle(client, await oidc.randomDPoPKeyPair())
  const [DPoP, other] = [await newKey(), await newKey()]
  const dpop_jkt = await DPoP.calculateThumbprint()

  for (const url of [
    await push({}, { DPoP }),
    await push({ dpop_jkt }),
    await push({ dpop_jkt }, { DPoP }),
  ]) {
    const end = await agent.open(url)
    await t.rejects(redeem(end), { status: 400 })
    await t.rejects(redeem(end, { DPoP: other }), { status: 400 })
    t.same(decodeJwt((await redeem(end, { DPoP })).access_token).cnf, { jkt: dpop_jkt })
  }
  await t.rejects(push({ dpop_jkt }, { DPoP: other }), { error: 'invalid_dpop_proof' })

  const direct = await agent.authorize({ dpop_jkt })
  t.match((await direct.redeem(direct.page)).body.error_description, /DPoP/)
})
