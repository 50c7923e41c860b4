import { makeExecutableSchema } from '@graphql-tools/schema'
import { createYoga } from 'graphql-yoga'
import { Webhook } from 'standardwebhooks'
import t from 'tap'
import { authTypeDefs, createGuard } from '../../src/guard/index.ts'
import { startReceiver } from '../audit/receiver.ts'
import { Agent } from '../support/agent.ts'
import { inspectPage, launchChromium, needsChromium } from '../support/chromium.ts'
import { runFieldgate } from '../support/process.ts'
import { startFieldgate } from '../support/server.ts'
import { ORDERS, SECRETS } from '../support/settings.ts'
import { until } from '../support/wait.ts'

const MARKUP = '<script>document.title = "run"</script><b>Bold</b>'

function guardedApi(t, server) {
  const guard = createGuard({
    issuer: server.issuer,
    audience: ORDERS,
    client: { id: 'orders-api', secret: SECRETS['orders-api'] },
  })
  t.teardown(() => guard.close())
  const typeDefs = `type Query {
    inGermany: String @auth(countries: ["DE"], networks: ["203.0.113.0/24"], languages: ["de"], maxRisk: 20)
    inFrance: String @auth(countries: ["FR"])
    atOffice: String @auth(networks: ["198.51.100.0/24"])
    inFrench: String @auth(languages: ["fr"])
    trusted: String @auth(trustedDevice: true)
    calm: String @auth(maxRisk: 10)
  }`
  const fields = ['inGermany', 'inFrance', 'atOffice', 'inFrench', 'trusted', 'calm']
  const resolvers = { Query: Object.fromEntries(fields.map((field) => [field, () => 'yes'])) }
  const yoga = createYoga({
    schema: guard.protect(makeExecutableSchema({ typeDefs: [authTypeDefs, typeDefs], resolvers })),
    context: async ({ request }) => ({ auth: await guard.authenticate(request) }),
    logging: false,
  })
  return async (token) => {
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' }
    const response = await yoga.fetch('http://localhost/graphql', {
      method: 'POST',
      headers,
      body: JSON.stringify({ query: `{ ${fields} }` }),
    })
    const { data } = await response.json()
    return { status: response.status, allowed: fields.filter((field) => data?.[field]) }
  }
}

t.test('a replayed refresh token is alerted, found in the console and answered', needsChromium, async (t) => {
  const receiver = await startReceiver(t)
  const server = await startFieldgate(t, {
    configure(settings) {
      settings.roles.operator = {}
      settings.trusted_proxies = ['127.0.0.1', '::1']
      settings.clients.find(({ id }) => id === 'partner').deny_fields = { [ORDERS]: { Order: ['read'] } }
      settings.sessions = { refresh_grace: '0s' }
      settings.admin = { access: { operator: { scopes: ['admin:read', 'admin:write'] } } }
      settings.alerts = { webhooks: [{ url: receiver.url, secret: receiver.secret }] }
    },
  })
  const query = guardedApi(t, server)
  const victim = await server.createUser({ email: 'victim@example.com', name: MARKUP })
  const place = { 'x-forwarded-for': '203.0.113.5', 'x-geo-location': 'DE', 'accept-language': 'de-DE' }
  const [stolen, other] = [
    await new Agent(server, place).logIn(victim),
    await new Agent(server, place).logIn(victim),
  ]
  await until(async () => (await query(other.access_token)).status !== 503, 'the feed')
  t.same(
    await query(other.access_token),
    { status: 200, allowed: ['inGermany'] },
    "the guard's rules work on the real context and risk",
  )

  await server.refresh(stolen.refresh_token)
  t.equal((await server.refresh(stolen.refresh_token)).body.error, 'invalid_grant')
  const { raw, headers } = await until(() => receiver.requests[0], 'the webhook')
  t.has(new Webhook(receiver.secret).verify(raw, headers), {
    type: 'alert.refresh_token_reuse',
    data: { user: { id: victim.id } },
  })

  const operator = await server.createUser({ email: 'operator@example.com', role: 'operator', totp: true })
  const page = await (await launchChromium(t)).newPage()
  const press = (name) => page.getByRole('button', { name, exact: true }).click()
  await page.goto(server.url('/console'))
  await page.getByLabel('Email').fill(operator.email)
  await page.getByLabel('Password', { exact: true }).fill(operator.password)
  await press('Log in')
  await page.getByLabel('Six-digit code').fill(server.nextTotp())
  await press('Continue')
  await page.getByRole('link', { name: victim.email }).waitFor()
  t.match(await page.locator('figcaption').allTextContents(), [
    'Logins 3',
    'Failed logins 0',
    'Tokens 3',
    /Denials/,
    'Alerts 1',
  ])
  await inspectPage(t, page, 'console-overview')

  await page.getByRole('link', { name: 'Audit log' }).click()
  await page.getByLabel('Event').selectOption('refresh_token.reused')
  await press('Filter')
  await page.waitForURL(/type=refresh_token/)
  await page.getByRole('link', { name: victim.email }).click()
  await page.getByText(MARKUP, { exact: true }).waitFor()
  await inspectPage(t, page, 'console-user')

  t.equal((await query(other.access_token)).status, 200)
  await press('Revoke all access')
  await page.getByRole('link', { name: 'Cancel' }).waitFor()
  await press('Revoke all access')
  await page.getByRole('status').waitFor()
  await until(async () => (await query(other.access_token)).status === 401, 'the guard to refuse')
  t.equal((await server.refresh(other.refresh_token)).status, 400)

  await page.getByRole('link', { name: 'Audit log' }).click()
  await press('Verify now')
  t.equal(await page.getByRole('status').textContent(), 'The log verifies.')
  await page.locator('summary', { hasText: 'token.issued' }).first().click()
  await inspectPage(t, page, 'console-audit')
  t.equal((await runFieldgate(['audit', 'verify'], { cwd: server.folder, env: server.env })).status, 0)

  await server.parts.keyRotation.rotate(true, 'test')
  await server.admin('PATCH', 'tenants/acme', { name: 'Acme Software Solutions GmbH & Co. KG, Berlin' })
  await until(
    async () => (await server.events({ type: 'graphql.operation' })).some(({ details }) => details.denied),
    'a report',
  )
  await page.getByRole('link', { name: 'APIs' }).click()
  await page.getByRole('link', { name: 'Query.inFrance' }).waitFor()
  await inspectPage(t, page, 'console-apis')
  await page.getByRole('link', { name: 'Query.inFrance' }).click()
  await page.locator('summary', { hasText: 'denied' }).first().waitFor()

  await page.goto(server.url(`/console/users/view?id=${operator.id}`))
  await press('Delete user')
  await page.getByText('This is your own account').waitFor()
  await inspectPage(t, page, 'console-confirmation')
  await page.goto(server.url(`/console/users/edit?id=${victim.id}`))
  await inspectPage(t, page, 'console-edit-user')
  await page.getByLabel('Nickname').fill('Vic')
  await press('Save')
  await page.getByText('Vic', { exact: true }).waitFor()

  for (const route of [
    'users',
    'tenants',
    'clients',
    'clients/view?id=partner',
    'keys',
    `preview?client=shop&user=${victim.email}`,
  ]) {
    await page.goto(server.url(`/console/${route}`))
    await inspectPage(t, page, `console-${route.split('?')[0].replace('/', '-')}`)
  }
})
