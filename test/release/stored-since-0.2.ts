// What 0.2.0 was the first to store. `store` gives what people hold afterwards, and `use` tries all of it.
import { createHash } from 'node:crypto'
import { decodeJwt } from 'jose'
import { generateSync } from 'otplib'
import { Webhook } from 'standardwebhooks'
import { HOUR } from '../../src/runtime/clock.ts'
import { formatHash } from '../../src/users/passwords/hash-forms.ts'
import { NEW_PASSWORD } from '../accounts/journeys.ts'
import { CLIENT } from '../login/providers.ts'
import { asApp, register, registration } from '../registration/apps.ts'
import { addPasskey, givePassword, silently } from '../sessions/journeys.ts'
import { Agent } from '../support/agent.ts'
import { ORDERS, PASSWORD, TOTP_SECRET } from '../support/settings.ts'
import { until } from '../support/wait.ts'
import { companiesOf, startCompanyProvider } from '../tenants/companies.ts'
import { WEBHOOK } from './fixed-issuer.ts'

const OPERATIONS = 4200
const MARGIN_DENIED = { field_permissions: { 'Order.margin': { read: false } } }

export function configure(settings, receiver) {
  settings.roles.careful = { inherits: ['customer'], mfa: 'new_device' }
  settings.roles.packer = {}
  Object.assign(settings.apis[0].extra_claims, { plan: 'tenant.metadata.plan', seat: 'user.metadata.seat' })
  settings.registration = registration()
  settings.webhooks = [{ url: WEBHOOK, secret: receiver.secret, events: ['tenant.deleted'] }]
}

async function storeTenants(t, server) {
  const { admin, newTenant, join, loggedIn } = companiesOf(server)
  const tenant = await newTenant('Globex', { id: 'globex', metadata: { plan: 'pro' } })
  const member = await server.createUser({ email: 'member@example.com' })
  await admin('PATCH', `users/${member.id}`, { metadata: { seat: 7 }, locale: 'de' })
  await join(tenant, member, 'staff', 'packer')
  const { tokens } = await loggedIn(member, { organization: tenant })
  await join(await newTenant('Initech', { id: 'initech' }), member, 'customer')
  await admin('PATCH', 'tenants/initech', { blocked: true })
  const invite = { email: 'joining@example.com', roles: ['staff'] }

  const provider = await startCompanyProvider(t, server)
  const connection = await provider.connect(tenant, { roles: ['careful'] })
  const person = connection.person()
  const { agent, page, tokensOf } = await provider.logIn(connection, person)
  const { claims } = await tokensOf(await agent.walk(page, person, { trust: true }))
  return {
    member: { email: member.email, password: member.password, id: member.id },
    refresh_token: tokens.refresh_token,
    invitation: (await admin('POST', `tenants/${tenant}/invitations`, invite)).url,
    company: { name: connection.name, person, sub: claims.sub, cookies: [...agent.cookies] },
  }
}

async function storeClients(server) {
  const user = await server.createUser({ email: 'delegating@example.com', role: 'manager', totp: true })
  const { client_id } = (await register(server)).body
  const { refresh_token } = await new Agent(server).logIn(user, asApp(client_id))
  const { secret } = await companiesOf(server).admin('POST', 'clients', {
    id: 'restricted',
    type: 'service',
    role: 'manager',
    apis: { [ORDERS]: ['read:orders'] },
    deny_fields: { [ORDERS]: { 'Order.margin': ['read'] } },
  })
  return { client_id, refresh_token, secret }
}

async function storeCredentials(server) {
  const { admin } = companiesOf(server)
  const [agent, reset] = [new Agent(server), await server.createUser({ email: 'reset@example.com' })]
  await agent.logIn(reset)
  await addPasskey(agent, reset)
  await admin('POST', `users/${reset.id}/identities`, { connection: 'github', subject: '2' })
  await admin('PATCH', `users/${reset.id}`, { password: NEW_PASSWORD })

  const digest = createHash('md5').update(PASSWORD).digest()
  const password_hash = formatHash('digest-md5', { at: 'prefix' }, Buffer.alloc(0), digest)
  const slow = { totp_secret: TOTP_SECRET, totp_period: 60 }
  await admin('POST', 'import/users', {
    users: [
      { id: 'legacy', email: 'legacy@example.com', role: 'customer', password_hash, ...slow },
      { id: 'awaited', partial: true, totp_secret: TOTP_SECRET },
    ],
  })
  return { reset: reset.id }
}

async function storeEvents(server, receiver) {
  const { admin, newTenant } = companiesOf(server)
  for (let n = 0; n < OPERATIONS; n++)
    server.parts.audit.note({ type: 'graphql.operation', sub: n === 0 ? 'rare' : 'busy', details: { n } })
  await server.parts.audit.flush()
  await until(async () => (await server.sql('select from audit_keys')).length > 0, 'the index')

  receiver.answer = (response) => response.writeHead(429, { 'retry-after': '1800' }).end()
  await admin('DELETE', `tenants/${await newTenant('Gone', { id: 'gone' })}`)
  await until(async () => (await server.sql('select from delivery_holds')).length > 0, 'the failure')
  return { message_id: receiver.requests[0].headers['webhook-id'], secret: receiver.secret }
}

export async function store(t, server, receiver) {
  return {
    tenants: await storeTenants(t, server),
    clients: await storeClients(server),
    credentials: await storeCredentials(server),
    events: await storeEvents(server, receiver),
  }
}

export async function use(t, server, { tenants, clients, credentials, events }, receiver) {
  const { admin } = companiesOf(server)
  const claimsOf = ({ body }) => decodeJwt(body.access_token)

  await t.test('tenants, memberships, metadata and invitations', async (t) => {
    const { member, refresh_token, invitation } = tenants
    const claims = claimsOf(await server.refresh(refresh_token))
    t.has(claims, { tenant_id: 'globex', plan: 'pro', seat: 7 })
    t.same(claims.roles.toSorted(), ['customer', 'packer', 'staff'])
    t.has(await admin('GET', `users/${member.id}`), { tenant_id: 'acme', locale: 'de' })
    const browser = new Agent(server)
    await browser.logIn(member, { organization: 'acme' })
    t.equal(await silently(browser, { organization: 'initech' }), 'access_denied', 'the blocked one')

    const joining = new Agent(server)
    const { url } = await joining.open(invitation)
    await joining.submit(await joining.open(`${url}/invited`), { password: NEW_PASSWORD })
    t.has(await silently(joining), { tenant_id: 'globex', role: 'staff' })
  })

  await t.test("a tenant's connection, with its session and its factor", async (t) => {
    const { name, person, sub, cookies } = tenants.company
    const { tenantConnections, factors } = server.parts
    t.has(await tenantConnections.forAddress(person.email), { name, client_secret: CLIENT.client_secret })
    const browser = Object.assign(new Agent(server), { cookies: new Map(cookies) })
    t.has(await silently(browser, { organization: 'globex' }), { sub, role: 'careful', mfa_verified: true })
    t.equal(await silently(browser, { organization: 'acme' }), 'login_required')
    t.equal(await factors.ofTenants.useCode(sub, 'globex', server.nextTotp(person.totp_secret)), 'otp')
    t.equal(await factors.ofTenants.useCode(sub, 'globex', person.recoveryCodes[0]), 'recovery')
  })

  await t.test('clients with denied fields', async (t) => {
    t.has(
      claimsOf(await server.refresh(clients.refresh_token, { clientId: clients.client_id })),
      MARGIN_DENIED,
    )
    t.has(
      decodeJwt(await server.serviceToken('restricted', { client_secret: clients.secret })),
      MARGIN_DENIED,
    )
  })

  await t.test('credentials that were imported or suspended', async (t) => {
    t.has((await admin('GET', `users/${credentials.reset}/identities`)).items, [
      { subject: '2', suspended: true },
    ])
    t.same((await admin('GET', `users/${credentials.reset}`)).factors, ['passkey'])

    const browser = new Agent(server)
    const asked = await givePassword(browser, { email: 'legacy@example.com', password: PASSWORD })
    const epoch = Math.floor(server.parts.clock.now() / 1000)
    const code = generateSync({ secret: TOTP_SECRET, period: 60, epoch })
    t.ok((await browser.submit(asked, { code })).params.code)

    await admin('POST', 'import/users', {
      users: [{ id: 'awaited', email: 'awaited@example.com', role: 'customer' }],
    })
    t.same((await admin('GET', 'users/awaited')).factors, ['totp'])
  })

  await t.test('batches of the audit log, and a webhook that waits', async (t) => {
    t.has(await server.events({ type: 'graphql.operation', sub: 'rare' }), [{ details: { n: 0 } }])
    let count = 0
    for await (const page of server.parts.audit.pages({ type: 'graphql.operation' })) count += page.length
    t.equal(count, OPERATIONS)

    server.clock.advance(HOUR)
    const { headers, raw, body } = await until(() => receiver.requests[0], 'the webhook')
    t.has(body, { type: 'tenant.deleted', data: { tenant: { id: 'gone' } } })
    const sentAt = new Date(headers['webhook-timestamp'] * 1000)
    t.equal(headers['webhook-signature'], new Webhook(events.secret).sign(events.message_id, sentAt, raw))
  })
}
