import { randomUUID } from 'node:crypto'
import t from 'tap'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'

const server = await startFieldgate(t)
const [user, other] = [await server.createUser(), await server.createUser()]
const revoke = (body) => server.admin('POST', 'revocations', body)

t.test('each claim revokes what it names, and nothing else', async (t) => {
  const bystander = await new Agent(server).logIn(other, { client_id: 'portal' })
  for (const claim of ['jti', 'sid', 'device_id', 'sub', 'client_id']) {
    const tokens = await new Agent(server).logIn(user)
    t.equal(await server.isActive(tokens.access_token), true)
    const { status, headers } = await revoke({ [claim]: tokens.claims[claim] })
    t.strictSame([status, headers.get('fieldgate-warning')], [204, null])
    t.equal(await server.isActive(tokens.access_token), false, claim)
    t.equal((await server.refresh(tokens.refresh_token)).status, claim === 'jti' ? 200 : 400)
    t.equal(await server.isActive(bystander.access_token), true)
  }
})

t.test("a service's tokens are revoked by sub, and it can get new ones", async (t) => {
  const token = await server.serviceToken()
  await revoke({ sub: 'billing' })
  t.equal(await server.isActive(token), false)
  t.equal(await server.isActive(await server.serviceToken()), true)
})

t.test('it takes exactly one claim, and a user or client that exists', async (t) => {
  for (const body of [{}, { jti: 'a', sid: 'b' }, { jti: ' ' }, { jti: null }, { jti: 1 }, { kid: 'a' }]) {
    t.equal((await revoke(body)).status, 400, JSON.stringify(body))
  }
  for (const body of [{ sub: user.email }, { client_id: user.id }]) t.equal((await revoke(body)).status, 404)
})

t.test('an id that may be mistyped is revoked with a warning', async (t) => {
  for (const [body, warning] of [
    [{ jti: randomUUID().slice(1) }, /random UUIDs/],
    [{ sid: randomUUID().toUpperCase() }, /lower case/],
    [{ device_id: '端末' }, /random UUIDs/],
    [{ jti: randomUUID() }, /audit log/],
    [{ sid: randomUUID() }, /No session/],
    [{ device_id: randomUUID() }, /No device/],
  ]) {
    const { status, headers } = await revoke(body)
    t.match([status, headers.get('fieldgate-warning')], [204, warning])
  }
  const { claims, access_token } = await new Agent(server).logIn(user)
  await server.parts.sessions.delete(claims.sid)
  t.match((await revoke({ sid: claims.sid })).headers.get('fieldgate-warning'), /No session/)
  t.equal(await server.isActive(access_token), false, 'a token that outlasts its session ends too')
})

t.test('the audit entry says who revoked, and from where', async (t) => {
  const jti = randomUUID()
  await revoke({ jti })
  const [{ details }] = await server.events({ jti, type: 'token.revoked' })
  t.match(details, { by: 'admin', by_context: { ip: /^(127\.0\.0\.1|::1)$/ } })
})
