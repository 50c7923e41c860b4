import { once } from 'node:events'
import { request } from 'node:http'
import t from 'tap'
import { answerOf, startFieldgate } from '../support/server.ts'
import { ORDERS, SECRETS } from '../support/settings.ts'

const KIB = 1024
const server = await startFieldgate(t)
const admin = { authorization: `Bearer ${await server.serviceToken('admin')}` }
const api = { authorization: `Basic ${btoa(`orders-api:${SECRETS['orders-api']}`)}` }
const GRANT = { grant_type: 'client_credentials', client_id: 'billing', client_secret: SECRETS.billing }
const JSON_TYPE = { 'content-type': 'application/json' }

const post = async (route, body, headers = {}) =>
  answerOf(await fetch(server.url(route), { method: 'POST', headers: { ...JSON_TYPE, ...headers }, body }))
const nested = (depth) => JSON.parse(`${'['.repeat(depth)}${']'.repeat(depth)}`)

/** Sends only the head, so an answer shows that the server did not wait for the body. */
async function announce(route, length, headers) {
  const outgoing = request(server.url(route), {
    method: 'POST',
    headers: { ...headers, 'content-length': length },
  })
  outgoing.on('error', () => {}).flushHeaders()
  const [response] = await once(outgoing, 'response')
  const text = (await response.toArray()).join('')
  outgoing.destroy()
  return { status: response.statusCode, text }
}

t.test('a body at the limit is read, and a longer one is refused unread', async (t) => {
  for (const [route, limit, body, headers, status] of [
    ['/oauth/token', 64, GRANT, {}, 200],
    ['/oauth/reports', 512, { events: [] }, api, 204],
    ['/admin/v1/clients', 64, { id: 'roomy', type: 'service' }, admin, 201],
    ['/admin/v1/import/users', 8192, { users: [] }, admin, 200],
    ['/account/logout', 64, {}, {}, 200],
  ]) {
    t.has(await post(route, JSON.stringify(body).padEnd(limit * KIB), headers), { status }, route)
    const refusal = { status: 413, text: `larger than ${limit} KiB` }
    t.match(await announce(route, limit * KIB + 1, { ...JSON_TYPE, ...headers }), refusal)
  }
  const form = { 'content-type': 'application/x-www-form-urlencoded' }
  t.has(await post('/oauth/token', `${new URLSearchParams(GRANT)}&x=`.padEnd(64 * KIB, 'x'), form), {
    status: 200,
  })
  t.has(await announce('/oauth/token', 64 * KIB + 1, form), { status: 413 })
  t.has(
    await announce('/admin/v1/import/users', 8192 * KIB, JSON_TYPE),
    { status: 401 },
    "a stranger's is not read",
  )
})

t.test('a body that does not state its length is cut off at the limit', async (t) => {
  const outgoing = request(server.url('/oauth/token'), { method: 'POST', headers: JSON_TYPE })
  outgoing.on('error', () => {}).write(' '.repeat(64 * KIB + 1))
  t.has((await once(outgoing, 'response'))[0], { statusCode: 413 })
  outgoing.destroy()
})

t.test('the address and the headers may take 32 KiB together', async (t) => {
  for (const [size, status] of [
    [31, 200],
    [32, 431],
  ]) {
    const filler = 'x'.repeat(size * KIB)
    t.equal((await fetch(server.url('/healthz'), { headers: { cookie: `a=${filler}` } })).status, status)
    t.equal((await fetch(server.url(`/healthz?${filler}`))).status, status)
  }
})

t.test('JSON may be nested 64 levels deep', async (t) => {
  const report = (depth) => JSON.stringify({ events: [], later: nested(depth - 1) })
  t.has(await post('/oauth/reports', report(64), api), { status: 204 })
  t.match(await post('/oauth/reports', report(65), api), {
    status: 400,
    body: { error_description: '64 levels' },
  })
  const deep = `${'['.repeat(500_000)}${']'.repeat(500_000)}`
  t.match(await post('/admin/v1/import/users', deep, admin), { status: 400, body: { detail: '64 levels' } })
})

t.test('an import takes 500 rows at a time, and a list gives 1,000', async (t) => {
  const rows = (length) =>
    Array.from({ length }, (_, index) => ({ email: `${index}@example.com`, role: 'customer' }))
  t.equal((await server.admin('POST', 'import/users', { users: rows(500) })).body.results.length, 500)
  t.match(await server.admin('POST', 'import/users', { users: rows(501) }), {
    status: 400,
    body: { detail: '500' },
  })
  t.has(await server.admin('GET', 'users?limit=1000'), { status: 200 })
  t.match(await server.admin('GET', 'users?limit=1001'), { status: 400, body: { detail: '1000' } })
})

t.test('the largest token that can be issued works, and a longer one is no token', async (t) => {
  await server.restart(({ apis }) => {
    const { field_permissions } = apis.find(({ audience }) => audience === ORDERS).access.staff
    for (let index = 0; index < 140; index++) field_permissions[`Order.field${index}`] = { read: true }
  })
  const token = await server.serviceToken()
  t.ok(token.length > 6.5 * KIB, `${token.length} bytes`)
  t.equal(await server.isActive(token), true)
  const userinfo = (bearer) =>
    fetch(server.url('/userinfo'), { headers: { authorization: `Bearer ${bearer}` } })
  t.equal((await userinfo(token)).status, 403, 'it is read, and found to be a service')
  t.equal((await userinfo(token.padEnd(30 * KIB, 'A'))).status, 401)
  t.equal(await server.isActive(token.padEnd(60 * KIB, 'A')), false)
})
