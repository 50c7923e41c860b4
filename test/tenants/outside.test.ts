import { decodeJwt } from 'jose'
import t from 'tap'
import { startReceiver } from '../audit/receiver.ts'
import { newKey } from '../grants/clients.ts'
import { serve, startScriptedProvider } from '../login/providers.ts'
import { guardOf } from '../oauth/guards/real-guard.ts'
import { needsRelease, release } from '../release/released-version.ts'
import { silently } from '../sessions/journeys.ts'
import { Agent } from '../support/agent.ts'
import { ORDERS } from '../support/settings.ts'
import { until } from '../support/wait.ts'
import { startCompanies, startCompanyProvider } from './companies.ts'

const [app, okta, key] = [await startReceiver(t), await startScriptedProvider(t), await newKey('ES256')]
const issuer = await serve(t, () => ({ json: { keys: [key.jwk] } }))
const EVENTS = [
  'tenant.created',
  'tenant.updated',
  'tenant.deleted',
  'member.added',
  'member.updated',
  'member.removed',
]
const { server, admin, newTenant, join, loggedIn } = await startCompanies(t, (settings) => {
  settings.webhooks = [{ url: app.url, secret: app.secret, events: EVENTS }]
  settings.connections = [
    { ...okta.connection, hidden: true, trust_mfa: true, signup: { role: 'manager', tenant_id: 'staff' } },
  ]
  settings.trusted_issuers = [{ connection: 'corp', issuer, jwks_uri: issuer, audience: 'mobile' }]
  settings.clients.push({
    id: 'mobile',
    type: 'native',
    apis: { [ORDERS]: [] },
    device_flow: true,
    exchange_issuers: ['corp'],
  })
  settings.roles.auditor = {}
})
const provider = await startCompanyProvider(t, server)

t.test("a tenant's life reaches the webhooks", async (t) => {
  t.equal((await admin('GET', 'tenants/staff')).name, 'staff', 'the file makes its tenants')
  const user = await server.createUser({ tenant_id: 'hooked' })
  await join('hooked', user, 'staff')
  await admin('PATCH', 'tenants/hooked', { metadata: { plan: 'pro' } })
  await admin('DELETE', `tenants/hooked/members/${user.id}`)
  await admin('DELETE', 'tenants/hooked')
  const heard = () => app.requests.map(({ body }) => body).filter(({ data }) => data.tenant?.id === 'hooked')
  await until(() => heard().length === 6)
  t.match(
    heard().sort((one, other) => one.sequence - other.sequence),
    [
      { type: 'tenant.created' },
      { type: 'member.added', data: { user: { id: user.id }, details: { roles: ['customer'] } } },
      { type: 'member.updated', data: { user: { roles: ['staff'] } } },
      { type: 'tenant.updated', data: { tenant: { metadata: { plan: 'pro' } } } },
      { type: 'member.removed', data: { user: { role: null } } },
      { type: 'tenant.deleted', data: { tenant: { metadata: { plan: 'pro' } } } },
    ],
  )
})

t.test('a released guard hears of a change to a membership, and of a block', needsRelease, async (t) => {
  const { verdict, connected, refuses } = guardOf(t, server, {}, release.createGuard)
  await connected()
  const [user, organization] = [await server.createUser(), await newTenant()]
  await join(organization, user, 'staff')
  for (const change of [
    () => join(organization, user, 'customer'),
    () => admin('PATCH', `tenants/${organization}`, { blocked: true }),
  ]) {
    const { access_token } = (await loggedIn(user, { organization })).tokens
    t.equal(await verdict(access_token), 'accepted')
    await change()
    await refuses(access_token)
  }
})

t.test(
  "an outside issuer's token gets the default membership, unless a connection is required",
  async (t) => {
    const tenant = await newTenant()
    const user = await server.createUser({ tenant_id: tenant })
    await join('staff', user, 'staff')
    await admin('POST', `users/${user.id}/identities`, { connection: 'corp', subject: user.id })
    const iat = Math.floor(server.clock.now() / 1000)
    const subject_token = await key.sign({ iss: issuer, aud: 'mobile', sub: user.id, iat, exp: iat + 600 })
    const exchange = () =>
      server.post('/oauth/token', 'mobile', {
        grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
        subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
        subject_token,
      })
    const { access_token } = (await exchange()).body
    t.has(decodeJwt(access_token), { tenant_id: tenant, role: 'customer' })
    await provider.connect(tenant, { required: true })
    t.equal(await server.isActive(access_token), false)
    t.match((await exchange()).body.error_description, "company's login")
  },
)

t.test("the file's connections can be hidden, and trusted for a second factor", async (t) => {
  t.notMatch((await new Agent(server).authorize()).page.html, 'scripted')
  async function logIn(amr) {
    okta.claims = { sub: 'one', email: 'one@example.com', email_verified: true, amr }
    const agent = new Agent(server)
    const { page } = await agent.authorize({ connection: 'scripted' })
    return { agent, page: await agent.open((await agent.request(page.left)).headers.get('location')) }
  }
  t.equal((await logIn(['pwd'])).page.title, 'Set up two-factor authentication')
  const { agent } = await logIn(['pwd', 'mfa'])
  t.has(await silently(agent), { mfa_verified: true, tenant_id: 'staff' })
  await server.reload(({ connections }) => (connections[0].trust_mfa = false))
  t.equal(await silently(agent), 'login_required')
})

t.test('a reload ends what only several roles together lose, and takes no name of a tenant', async (t) => {
  const user = await server.createUser({ role: 'staff auditor' })
  const { tokens } = await loggedIn(user)
  await server.reload(
    ({ apis }) => (apis[0].access.auditor = { field_permissions: { orders: { write: false } } }),
  )
  t.equal(await server.isActive(tokens.access_token), false)

  const { name } = await provider.connect(await newTenant())
  const taking = server.reload(({ trusted_issuers, clients }) => {
    trusted_issuers[0].connection = name
    clients.at(-1).exchange_issuers = [name]
  })
  await t.rejects(taking, /yaml:\d+: \S+: The name \S+ belongs to a connection of the tenant/)
})
