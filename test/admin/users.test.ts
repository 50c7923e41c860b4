import t from 'tap'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { PASSWORD, TOTP_SECRET } from '../support/settings.ts'

const server = await startFieldgate(t)
const emailsOf = ({ body }) => body.items.map(({ email }) => email)

t.test('a user is created, logs in, is changed and is deleted', async (t) => {
  const fields = { email: ' Ann@Example.com ', password: PASSWORD, role: 'staff', department: 'sales' }
  const created = await server.admin('POST', 'users', fields)
  const { id } = created.body
  t.has(created, { status: 201, body: { email: 'ann@example.com', email_verified: true, blocked: false } })
  t.match(created.body.created_at, /^\d{4}-\d\d-\d\dT.*Z$/)
  t.has((await server.admin('GET', `users/${id}`)).body, { ...created.body, has_password: true })
  const first = await new Agent(server).logIn(fields)
  t.has(first.claims, { sub: id, role: 'staff' })

  const changed = await server.admin('PATCH', `users/${id}`, { role: 'customer' })
  t.has(changed.body, { role: 'customer', department: 'sales' })
  t.equal(await server.isActive(first.access_token), false, 'the old role is revoked')
  t.equal((await server.admin('PATCH', `users/${id}`, { department: null })).body.department, null)
  await server.admin('PATCH', `users/${id}`, { blocked: true })
  t.equal((await server.refresh(first.refresh_token)).body.error, 'invalid_grant')
  await server.admin('PATCH', `users/${id}`, { blocked: false })
  const second = await new Agent(server).logIn(fields)

  t.equal((await server.admin('DELETE', `users/${id}`)).status, 204)
  t.equal(await server.isActive(second.access_token), false)
  t.has(await server.events({ type: 'user.deleted', sub: id }), [{ details: { by: 'admin' } }])
  for (const [method, below, body] of [
    ['GET', ''],
    ['PATCH', '', { blocked: true }],
    ['DELETE', ''],
    ['GET', '/sessions'],
    ['GET', '/devices'],
    ['DELETE', '/factors'],
  ]) {
    t.equal((await server.admin(method, `users/${id}${below}`, body)).status, 404, `${method} ${below}`)
  }
})

t.test('users are found by address and by its start, page by page', async (t) => {
  const emails = ['find-a@example.com', 'find-b@example.com', 'find_c+x@example.com']
  for (const email of emails) await server.admin('POST', 'users', { email, role: 'customer' })
  t.same(emailsOf(await server.admin('GET', 'users?email=FIND-A@example.com')), [emails[0]])
  t.same((await server.admin('GET', 'users?email=')).body, { items: [], next: null })
  t.same(emailsOf(await server.admin('GET', 'users?search=find_')), [emails[2]], '_ is no wildcard')
  const first = await server.admin('GET', 'users?search=Find&limit=2')
  const second = await server.admin('GET', `users?search=Find&limit=2&after=${first.body.next}`)
  t.same([emailsOf(first), emailsOf(second), second.body.next], [emails.slice(0, 2), [emails[2]], null])
})

t.test('sessions and devices are listed, with no hash or secret, and factors are reset', async (t) => {
  const user = { email: 'm@example.com', password: PASSWORD, role: 'manager', totp_secret: TOTP_SECRET }
  const created = await server.admin('POST', 'users', user)
  const route = `users/${created.body.id}`
  const { claims, access_token } = await new Agent(server).logIn(user)
  const [whole, sessions, devices, list] = await Promise.all(
    [route, `${route}/sessions`, `${route}/devices`, 'users'].map((path) => server.admin('GET', path)),
  )
  t.same(whole.body.factors, ['totp'])
  t.has(sessions.body.items, [{ id: claims.sid, device_id: claims.device_id, amr: claims.amr }])
  t.has(devices.body.items, [{ id: claims.device_id, trusted: false }])
  for (const { body } of [created, whole, sessions, devices, list]) {
    t.notMatch(JSON.stringify(body), new RegExp(`_hash|argon2|secret|stamp|${PASSWORD}|${TOTP_SECRET}`))
  }

  t.equal((await server.admin('DELETE', `${route}/factors`)).status, 204)
  t.strictSame((await server.admin('GET', route)).body.factors, [])
  t.strictSame((await server.admin('GET', `${route}/sessions`)).body.items, [])
  t.equal(await server.isActive(access_token), false)
})

t.test('bad input gets a problem that says what is wrong', async (t) => {
  const { email: taken } = await server.createUser()
  const good = { email: 'new@example.com', role: 'customer' }
  for (const [body, status, detail] of [
    [{ role: 'customer' }, 400, 'email: is missing'],
    [{ ...good, email: 'nobody' }, 400, 'email: must be an email address'],
    [{ ...good, role: 'constructor' }, 400, 'There is no role constructor'],
    [{ ...good, pasword: PASSWORD }, 400, 'Did you mean password?'],
    [{ ...good, password: 'short' }, 400, /password/i],
    [{ ...good, password_hash: 'x' }, 400, 'password_hash: unknown key'],
    [{ ...good, name: 'a\0b' }, 400, 'control characters'],
    [{ ...good, blocked: 'no' }, 400, 'blocked: must be true or false'],
    [[], 400, 'body: must be a mapping'],
    [{ ...good, email: taken.toUpperCase() }, 409, 'Another user has this email'],
  ]) {
    const answer = await server.admin('POST', 'users', body)
    t.match(answer, { status, body: { status, detail } }, String(detail))
    t.match(answer.headers.get('content-type'), 'application/problem+json')
  }
  for (const route of ['users?limit=0', 'users?emial=a', 'users?search=%00', 'users/%00']) {
    t.equal((await server.admin('GET', route)).status, 400, route)
  }
})
