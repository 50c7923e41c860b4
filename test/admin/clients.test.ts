import * as oidc from 'openid-client'
import t from 'tap'
import { discover } from '../grants/clients.ts'
import { startFieldgate } from '../support/server.ts'
import { CALLBACK, ORDERS, SECRETS } from '../support/settings.ts'

const server = await startFieldgate(t)
const service = (id) => ({ id, type: 'service', apis: { [ORDERS]: ['read:orders'] } })
const tokenWith = (id, client_secret) =>
  server.post('/oauth/token', id, { grant_type: 'client_credentials', client_secret })

t.test('a client changes over to a new secret with no downtime, and is deleted', async (t) => {
  const created = await server.admin('POST', 'clients', service('reports'))
  t.has(created, { status: 201, body: { id: 'reports', source: 'api' } })
  const added = await server.admin('POST', 'clients/reports/secrets')
  const [old, fresh] = [created.body.secret, added.body.secret]
  for (const secret of [old, fresh]) {
    const reports = await discover(server, 'reports', oidc.ClientSecretBasic(secret))
    t.equal((await oidc.clientCredentialsGrant(reports)).scope, 'read:orders')
  }
  t.equal((await server.admin('POST', 'clients/reports/secrets')).status, 409, 'no third')

  const oldSecret = `clients/reports/secrets/${created.body.secrets[0].id}`
  t.equal((await server.admin('DELETE', oldSecret)).status, 204)
  t.equal((await server.admin('DELETE', oldSecret)).status, 404)
  t.equal((await tokenWith('reports', old)).status, 401)
  const { access_token } = (await tokenWith('reports', fresh)).body
  t.equal(await server.isActive(access_token), true)

  const shown = JSON.stringify([added.body.secrets, (await server.admin('GET', 'clients')).body])
  for (const hidden of ['"hash"', old, fresh, ...Object.values(SECRETS)]) t.notOk(shown.includes(hidden))

  t.equal((await server.admin('DELETE', 'clients/reports')).status, 204)
  t.equal(await server.isActive(access_token), false)
  t.equal((await server.admin('GET', 'clients/reports')).status, 404)
})

t.test('a change touches only the settings that it names', async (t) => {
  const { body: before } = await server.admin('POST', 'clients', {
    ...service('app'),
    type: 'spa',
    redirect_uris: [CALLBACK],
    logout_uris: [CALLBACK],
    consent: true,
    refresh_token: 'cookie',
    rate_limit: '600/1m',
  })
  const change = (body) => server.admin('PATCH', 'clients/app', body)
  t.notOk(before.secret, 'a public client gets no secret')
  t.strictSame((await change({})).body, before)
  t.strictSame((await change({ name: 'App' })).body, { ...before, name: 'App' })
  const reset = await change({ name: null, logout_uris: null })
  t.strictSame(reset.body, { ...before, logout_uris: [] })
  for (const body of [
    { id: 'other' },
    { id: null },
    { type: 'web' },
    { redirect_uris: null },
    { secret: 'a secret of sixteen' },
    { apis: { 'urn:fieldgate:admin': ['admin:read'] } },
  ]) {
    t.equal((await change(body)).status, 400, JSON.stringify(body))
  }
  t.equal((await server.admin('POST', 'clients/app/secrets')).status, 400)
  t.strictSame((await server.admin('GET', 'clients/app')).body, reset.body)
})

t.test("the file's clients are listed, and are read-only", async (t) => {
  const first = (await server.admin('GET', 'clients?limit=2')).body
  const rest = (await server.admin('GET', `clients?after=${first.next}`)).body
  const ids = [...first.items, ...rest.items].filter(({ source }) => source === 'file').map(({ id }) => id)
  t.same(ids, server.settings.clients.map(({ id }) => id).sort())
  for (const [method, below, body] of [
    ['PATCH', '', { name: 'x' }],
    ['DELETE', ''],
    ['POST', '/secrets'],
    ['DELETE', '/secrets/file'],
  ]) {
    t.equal((await server.admin(method, `clients/billing${below}`, body)).status, 409, `${method} ${below}`)
  }
})

t.test('a new client is held to the rules of the file', async (t) => {
  const user = await server.createUser()
  for (const [body, status] of [
    [service('billing'), 409],
    [service(user.id), 409],
    [{ ...service('x'), apis: { 'urn:fieldgate:admin': ['admin:write'] } }, 400],
    [{ ...service('x'), apis: { [ORDERS]: ['no:such'] } }, 400],
    [{ ...service('x'), secret: 'short' }, 400],
    [{ id: 'x', type: 'spa', redirect_uris: ['javascript:alert(1)'] }, 400],
    [{ ...service('x'), secret: 'a secret that was chosen' }, 201],
  ]) {
    t.equal((await server.admin('POST', 'clients', body)).status, status, JSON.stringify(body))
  }
  t.equal((await tokenWith('x', 'a secret that was chosen')).status, 200)
})
