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
    t.equal((await revoke({ [claim]: tokens.claims[claim] })).status, 204)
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
