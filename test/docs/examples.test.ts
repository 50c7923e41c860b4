import { once } from 'node:events'
import { createServer } from 'node:http'
import { makeExecutableSchema } from '@graphql-tools/schema'
import { build } from 'esbuild'
import express from 'express'
import { authTypeDefs, createGuard } from 'fieldgate-guard'
import * as graphql from 'graphql'
import { createYoga } from 'graphql-yoga'
import { decodeJwt, exportSPKI, generateKeyPair } from 'jose'
import * as openid from 'openid-client'
import pg from 'pg'
import { RateLimiterPostgres } from 'rate-limiter-flexible'
import t from 'tap'
import { guardedGateway } from '../../examples/servers/guarded-gateway.ts'
import { startReceiver } from '../audit/receiver.ts'
import { enterPassword, enterTotp, giveTotp } from '../browser/sdk-app.ts'
import { listen } from '../interop/graphql-requests.ts'
import { Agent } from '../support/agent.ts'
import { launchChromium, needsChromium } from '../support/chromium.ts'
import { needsPostgres } from '../support/postgres.ts'
import { spawnProgram } from '../support/process.ts'
import { needs } from '../support/programs.ts'
import { startFieldgate } from '../support/server.ts'
import { ORDERS, SECRETS } from '../support/settings.ts'
import { freePort, until } from '../support/wait.ts'
import { checkConcepts } from './concepts.ts'
import { runGuardExamples } from './guard-examples.ts'
import { blocks, blockWith, isRecipe, ROOT, runExample } from './manual.ts'

const receiver = await startReceiver(t)
const { publicKey, privateKey } = await generateKeyPair('ES256')
const shop = `http://localhost:${await freePort()}`
const server = await startFieldgate(t, {
  async configure(settings) {
    const client = (id) => settings.clients.find((candidate) => candidate.id === id)
    const app = {
      type: 'spa',
      apis: { [ORDERS]: ['read:orders'] },
      redirect_uris: [shop, `${shop}/callback`],
    }
    client('shop').redirect_uris.push(`${shop}/callback`)
    client('portal').redirect_uris.push('https://portal.example.com/callback')
    settings.apis.push({
      audience: 'stock',
      scopes: ['read:stock'],
      access: { customer: { scopes: ['read:stock'] } },
    })
    settings.alerts = { webhooks: [{ url: receiver.url, secret: receiver.secret }] }
    settings.webhooks = [{ url: receiver.url, secret: receiver.secret, events: ['user.deleted'] }]
    settings.clients.push(
      { ...app, id: 'YOUR_AUTH0_CLIENT_ID' },
      { ...app, id: 'cookie-shop', refresh_token: 'cookie' },
      { id: 'orders-cli', type: 'native', device_flow: true, apis: app.apis },
      { id: 'keyed', type: 'service', public_key: await exportSPKI(publicKey), apis: app.apis },
      { ...client('orders-api'), id: 'gateway', token_exchange: true, apis: { stock: ['read:stock'] } },
    )
  },
})
Object.assign(process.env, {
  ORDERS_API_SECRET: SECRETS['orders-api'],
  ALERT_SECRET: receiver.secret,
  WEBHOOK_SECRET: receiver.secret,
})

// These have tests of their own.
const taken = new Set([
  blockWith('README.md', 'createGuard'),
  ...blocks.filter(({ path }) =>
    ['docs/guides/tutorial.md', 'docs/guides/graphql-clients.md'].includes(path),
  ),
])

/** The example, with this server's address. */
function example(path, marker) {
  const block = blockWith(path, marker)
  taken.add(block)
  const { origin } = new URL(server.issuer)
  return block.code
    .replace(/http:\/\/localhost:8400|(https:\/\/)?login\.example\.com/g, origin)
    .replaceAll('https://shop.example.com', shop)
}

const { access_token: token } = await new Agent(server).logIn(await server.createUser())
const req = { headers: { authorization: `Bearer ${token}` } }
const rows = [1, 2].map((id) => ({ id, margin: 0.3, tenant_id: id === 1 ? 'acme' : 'other', org: 'acme' }))
const resolvers = { Query: { orders: () => rows } }
const typeDefs = 'type Query { orders: [Order!] } type Order @tenant { id: ID, margin: Float }'

function startGuard(t, options = {}) {
  const guard = createGuard({ issuer: server.issuer, audience: ORDERS, ...options })
  t.teardown(() => guard.close())
  return guard
}

async function ask(guard, schema, source, rootValue?) {
  const contextValue = { auth: await guard.authenticate(req) }
  const { data, errors = [] } = await graphql.graphql({
    schema: guard.protect(schema),
    source,
    contextValue,
    rootValue,
  })
  return { data: JSON.parse(JSON.stringify(data)), codes: errors.map((error) => error.extensions.code) }
}

t.test('making a guard', async (t) => {
  const given = { resolvers, makeExecutableSchema, typeDefs, createGuard, authTypeDefs }
  const code = example('docs/guides/graphql-servers.md', 'process.env.ORDERS_API_SECRET')
  const [guard, schema] = await runExample(code.replace('await guard.close()', ''), given, '[guard, schema]')
  const expected = { data: { orders: [{ id: '1', margin: null }] }, codes: ['FORBIDDEN'] }
  t.same(await ask(guard, schema, '{ orders { id margin } }'), expected)
  await guard.close()
})

t.test("the guard's own pages", (t) => runGuardExamples(t, server, example))

t.test('a guard in a gateway', async (t) => {
  const sdl = 'type Query { orders: [Order!] } type Order { id: ID, margin: Float, tenant_id: ID }'
  const api = createYoga({ schema: makeExecutableSchema({ typeDefs: sdl, resolvers }) })
  const scope = { createGuard, guardedGateway, endpoint: await listen(t, createServer(api)) }
  const [guard, gateway] = await runExample(
    example('docs/guides/gateway.md', 'rules: {'),
    scope,
    '[guard, gateway]',
  )
  t.teardown(() => Promise.all([gateway.dispose(), guard.close()]))
  const answer = await gateway.fetch('http://gateway.test/graphql?query={orders{id,margin}}', req)
  t.same((await answer.json()).data, { orders: [{ id: '1', margin: null }] })
})

const optionsText = `${example('docs/reference/guard.md', 'tokenFrom')}, ${example('docs/reference/guard.md', 'rateLimits')}`

t.test('where the guard finds a token, and its rate limits', needsPostgres, async (t) => {
  const pool = new pg.Pool({ connectionString: server.env.DATABASE_URL })
  const options = await runExample(
    `const options = { ${optionsText} }`,
    { RateLimiterPostgres, pool },
    'options',
  )
  await until(() => options.rateLimits.client.tableCreated, "the limiter's table")
  const { claims } = await startGuard(t, options).authenticate({
    headers: { 'x-api-token': `Token ${token}` },
  })
  t.equal(claims.client_id, 'shop')
  t.has(await options.rateLimits.client.get('client:shop'), { consumedPoints: 1 })
  await pool.end()
})

t.test("Auth0's middleware", async (t) => {
  const app = express().set('env', 'test')
  await runExample(example('docs/guides/from-auth0.md', 'app.use'), { app })
  const listener = app.use((_request, response) => response.end()).listen(0, '127.0.0.1')
  await once(listener, 'listening')
  t.teardown(() => listener.close().closeAllConnections())
  const url = `http://127.0.0.1:${listener.address().port}`
  t.same([(await fetch(url, req)).status, (await fetch(url)).status], [200, 401])
})

t.test('checking a webhook', async (t) => {
  await server.parts.audit.record({ type: 'refresh_token.reused', sub: 'someone', client_id: 'shop' })
  const request = await until(() => receiver.requests[0], 'the alert')
  const alert = await runExample(
    example('docs/guides/monitoring.md', 'new Webhook'),
    { rawBody: request.raw, request },
    'alert',
  )
  t.equal(alert.type, 'alert.refresh_token_reuse')

  await server.parts.accounts.delete((await server.createUser()).id, 'test')
  const deletion = await until(() => receiver.requests[1], 'the event')
  const scope = { rawBody: deletion.raw, request: deletion }
  t.equal(
    await runExample(example('docs/guides/webhooks.md', 'new Webhook'), scope, 'event.type'),
    'user.deleted',
  )
})

t.test('a token hook', async (t) => {
  const { url, secret } = receiver
  const code = example('docs/guides/app-data.md', 'new Webhook').replace(
    'process.env.HOOK_SECRET',
    `'${secret}'`,
  )
  const hooked = await startFieldgate(t, {
    configure: ({ apis }) => Object.assign(apis[0], { token_hook: { url, secret } }),
  })
  const account = { region: 'eu' }
  receiver.answer = async (response, request) => {
    const scope = { rawBody: receiver.requests.at(-1).raw, request, accounts: { find: () => account } }
    response.end(JSON.stringify(await runExample(code, scope, 'answer')))
  }
  t.equal(decodeJwt(await hooked.serviceToken()).region, 'eu')
  account.overdue = true
  await t.rejects(hooked.serviceToken(), /access_denied.*overdue/)
  receiver.answer = (response) => response.end()
})

t.test('openid-client', async (t) => {
  const overHttp = { execute: [openid.allowInsecureRequests] }
  const client = { ...openid, discovery: (...args) => openid.discovery(...args, overHttp) }
  const scope = { client, issuer: server.issuer }
  const signed = example('docs/guides/services.md', 'PrivateKeyJwt')
    .replace(/^import .*/, '')
    .replace('billing', 'keyed')
  const [config, plain] = await runExample(signed, { ...scope, privateKey }, '[config, access_token]')
  t.equal(decodeJwt(plain).sub, 'keyed')
  const bound = await runExample(
    example('docs/guides/services.md', 'getDPoPHandle'),
    { client, config },
    'access_token',
  )
  t.match(decodeJwt(bound), { cnf: { jkt: String } })

  const user = await server.createUser()
  async function approve(instruction) {
    const [, address, user_code] = /^Open (\S+) and enter (\S+)$/.exec(instruction)
    const agent = new Agent(server)
    const form = await agent.walk(await agent.open(address), user)
    await agent.walk(await agent.submit(form, { user_code }), user)
  }
  const device = example('docs/guides/services.md', 'initiateDeviceAuthorization')
  const tokens = await runExample(device, { ...scope, console: { log: approve } }, 'tokens')
  t.equal(decodeJwt(tokens.access_token).sub, user.id)
})

t.test('curl', needs('curl'), async (t) => {
  const env = {
    SECRET: SECRETS.portal,
    BILLING_SECRET: SECRETS.billing,
    GATEWAY_SECRET: SECRETS['orders-api'],
    TOKEN: token,
  }
  const npx = `npx() { echo ${await server.serviceToken('admin')}; }\n`
  for (const [path, marker, answer] of [
    ['docs/guides/apps.md', '/oauth/par', { request_uri: String }],
    ['docs/guides/services.md', 'grant_type=client_credentials', { scope: 'read:orders' }],
    ['docs/guides/services.md', 'subject_token=', { scope: 'read:stock' }],
    ['docs/reference/admin-api.md', 'curl', { email: 'ann@example.com', id: String }],
  ]) {
    const { stdout } = await spawnProgram('bash', ['-ec', npx + example(path, marker)], { env }).ended
    t.match(JSON.parse(stdout), answer, marker)
  }
})

const [setUp, onCallback] = example('docs/guides/apps.md', 'new UserManager').split(
  'await manager.signinRedirect()',
)
const stepUp = example('docs/guides/apps.md', 'signinPopup')
const byCookie = example('docs/guides/apps.md', "credentials: 'include'").replace("'shop'", "'cookie-shop'")
const provider = example('docs/guides/from-auth0.md', '<Auth0Provider')

t.test('in a browser', needsChromium, async (t) => {
  let script = ''
  const listener = express()
    .get('/app.js', (_request, response) => response.type('js').send(script))
    .use((_request, response) =>
      response.send('<!doctype html><script type="module" src="/app.js"></script>'),
    )
    .listen(new URL(shop).port)
  t.teardown(() => listener.close().closeAllConnections())
  const browser = await launchChromium(t)

  /** Gives the token that the app leaves in `window.token` once `user` has logged in. */
  async function logIn(contents, user) {
    const options = { stdin: { contents, loader: 'jsx', resolveDir: ROOT }, jsx: 'automatic', format: 'esm' }
    script = (await build({ ...options, bundle: true, write: false })).outputFiles[0].text
    const page = await browser.newPage()
    page.setDefaultTimeout(90_000)
    await page.goto(shop, { waitUntil: 'commit' })
    await enterPassword(page, user)
    return { page, token: await (await page.waitForFunction('window.token')).jsonValue() }
  }
  const app = (setUp, afterLogin) => `${setUp}
    window.stepUp = async (error) => { ${stepUp}; return (await manager.getUser()).access_token }
    if (location.pathname === '/') await manager.signinRedirect()
    else if (opener) await manager.signinCallback()
    else { ${afterLogin}; window.token = access_token }`

  const user = await server.createUser()
  const { page, token } = await logIn(app(setUp, onCallback), user)
  t.has(decodeJwt(token), { sub: user.id, mfa_verified: false })
  await giveTotp(server, user)
  const [stepped] = await Promise.all([
    page.evaluate("stepUp({ extensions: { acr_values: 'mfa' } })"),
    page.waitForEvent('popup').then(enterTotp),
  ])
  t.has(decodeJwt(stepped), { mfa_verified: true })

  const withCookie = setUp.replace("'shop',", "'cookie-shop', fetchRequestCredentials: 'include',")
  const refreshed = await logIn(
    app(withCookie, `await manager.signinCallback()\n${byCookie}`),
    await server.createUser(),
  )
  t.equal(decodeJwt(refreshed.token).client_id, 'cookie-shop')
  t.equal(await server.isActive(refreshed.token), false, 'its last line revokes it')

  const react = `import { Auth0Provider, useAuth0 } from '@auth0/auth0-react'
    import { createRoot } from 'react-dom/client'
    function App() {
      const auth0 = useAuth0()
      if (auth0.isAuthenticated) auth0.getAccessTokenSilently().then((token) => { window.token = token })
      else if (!auth0.isLoading) window.leaving ??= auth0.loginWithRedirect()
    }
    createRoot(document.createElement('main')).render(${provider}<App /></Auth0Provider>)`
  t.equal(decodeJwt((await logIn(react, await server.createUser())).token).client_id, 'YOUR_AUTH0_CLIENT_ID')
})

t.test('the worked examples of the concepts', (t) => checkConcepts(t, server))

t.test('no script in the manual is left out', async (t) => {
  const scripts = blocks.filter((block) => /^[jt]sx?$/.test(block.language) && !isRecipe(block.above))
  t.same(
    scripts.filter((block) => !taken.has(block)).map(({ path, code }) => `${path}: ${code.split('\n')[0]}`),
    [],
  )
})
