import { decodeJwt } from 'jose'
import t from 'tap'
import { DAY } from '../../src/runtime/clock.ts'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'

const server = await startFieldgate(t, {
  configure: ({ roles }) =>
    Object.assign(roles, {
      careful: { mfa: 'new_device' },
      director: { inherits: ['manager'], mfa: 'optional' },
    }),
})
const [PASSWORD, CODE] = ['Log in', 'Confirm that it is you']
const ENROL = ['Set up two-factor authentication', 'Save your recovery codes']

async function logOutAndIn(agent, user, options) {
  await agent.open('/v2/logout')
  return agent.logIn(user, options)
}

t.test('what each policy asks of a new browser', async (t) => {
  const expected = [
    ['customer', false, [PASSWORD]],
    ['customer', true, [PASSWORD, CODE]],
    ['careful', false, [PASSWORD, ...ENROL]],
    ['careful', true, [PASSWORD, CODE]],
    ['manager', false, [PASSWORD, ...ENROL]],
    ['manager', true, [PASSWORD, CODE]],
  ]
  for (const [role, totp, pages] of expected) {
    const [agent, user] = [new Agent(server), await server.createUser({ role, totp })]
    const { seen, claims } = await agent.logIn(user)
    t.same(
      [seen, claims.mfa_verified],
      [pages, pages.length > 1],
      `${role}, ${totp ? 'with' : 'without'} a factor`,
    )
    t.same((await agent.logIn(user)).seen, [], 'reusing the session is not a login')
  }
})

t.test('a trusted device is not asked again for 30 days, and is no second factor', async (t) => {
  for (const role of ['customer', 'careful']) {
    const [agent, user] = [new Agent(server), await server.createUser({ role, totp: true })]
    await agent.logIn(user)
    const first = await logOutAndIn(agent, user, { trust: true })
    t.same(first.seen, [PASSWORD, CODE], 'known is not trusted')
    for (let round = 0; round < 3; round++) {
      server.clock.advance(9.9 * DAY)
      const { seen, claims } = await logOutAndIn(agent, user)
      t.same(seen, [PASSWORD])
      t.hasStrict(claims, {
        device_id: first.claims.device_id,
        device_trusted: true,
        mfa_verified: false,
        acr: 'single',
      })
    }
    t.same((await new Agent(server).logIn(user)).seen, [PASSWORD, CODE], 'another browser is')
    server.clock.advance(DAY)
    t.same((await logOutAndIn(agent, user)).seen, [PASSWORD, CODE])
  }
})

t.test("trust is one user's, and ends when the factors are reset", async (t) => {
  const [agent, user] = [new Agent(server), await server.createUser({ role: 'careful', totp: true })]
  const { claims } = await agent.logIn(user, { trust: true })
  t.notMatch([...agent.cookies.values()].map(({ pair }) => pair).join(), claims.device_id)
  t.same((await logOutAndIn(agent, await server.createUser({ totp: true }))).seen, [PASSWORD, CODE])
  await server.parts.credentials.resetFactors(user.id, 'test')
  t.same((await logOutAndIn(agent, user)).seen, [PASSWORD, ...ENROL])
})

t.test('always asks a trusted device too, and an heir cannot relax it', async (t) => {
  for (const role of ['manager', 'director']) {
    const [agent, user] = [new Agent(server), await server.createUser({ role, totp: true })]
    await agent.logIn(user, { trust: true })
    t.same((await logOutAndIn(agent, user)).seen, [PASSWORD, CODE])
  }
})

t.test('acr_values steps up, and never upgrades an older refresh token or cookie', async (t) => {
  for (const acr_values of ['mfa', 'http://schemas.openid.net/pape/policies/2007/06/multi-factor']) {
    const [agent, user] = [new Agent(server), await server.createUser({ totp: true })]
    await agent.logIn(user, { trust: true })
    const before = await logOutAndIn(agent, user)
    const thief = Object.assign(new Agent(server), { cookies: new Map(agent.cookies) })
    t.equal((await agent.authorize({ acr_values, prompt: 'none' })).page.params.error, 'login_required')
    const after = await agent.logIn(user, { acr_values })
    t.hasStrict(after, { seen: [CODE], claims: { sid: before.claims.sid, mfa_verified: true, acr: 'mfa' } })
    const old = decodeJwt((await server.refresh(before.refresh_token)).body.access_token)
    t.hasStrict(old, { mfa_verified: false, acr: 'single', auth_time: before.claims.auth_time })
    t.same(old.amr, ['pwd'])
    t.equal((await thief.authorize()).page.title, PASSWORD)
  }
})

t.test('a step-up enrols a user with no factor, after the password if the session is old', async (t) => {
  for (const [age, pages] of [
    [0, ENROL],
    [DAY, [PASSWORD, ...ENROL]],
  ]) {
    const [agent, user] = [new Agent(server), await server.createUser()]
    await agent.logIn(user)
    server.clock.advance(age)
    t.same((await agent.logIn(user, { acr_values: 'mfa' })).seen, pages)
  }
})

t.test('a step-up page is void once its session has ended', async (t) => {
  const [agent, user] = [new Agent(server), await server.createUser({ totp: true })]
  await agent.logIn(user, { trust: true })
  await logOutAndIn(agent, user)
  const { page } = await agent.authorize({ acr_values: 'mfa' })
  await agent.open('/v2/logout')
  t.equal((await agent.submit(page, { code: server.nextTotp() })).title, PASSWORD)
})

t.test('a step-up never renews a session for nothing, though the role has become lenient', async (t) => {
  const [agent, user] = [new Agent(server), await server.createUser({ totp: true })]
  await agent.logIn(user, { trust: true })
  await logOutAndIn(agent, user)
  await server.parts.accounts.update(user.id, { role: 'manager' }, 'test')
  const { page } = await agent.authorize()
  await server.parts.accounts.update(user.id, { role: 'customer' }, 'test')
  t.equal((await agent.open(page.url)).title, CODE)
})

t.test('max_age asks again only when the login is older, and cannot be skipped', async (t) => {
  const [agent, user] = [new Agent(server), await server.createUser({ totp: true })]
  const first = await agent.logIn(user, { trust: true })
  server.clock.advance(120_000)
  t.same((await agent.logIn(user, { max_age: 600 })).seen, [])
  const { page } = await agent.authorize({ max_age: 60 })
  t.equal((await agent.open(page.url.pathname.replace('/login/', '/authorize/'))).title, PASSWORD)
  const fresh = await agent.logIn(user, { max_age: 60 })
  t.same(fresh.seen, [PASSWORD])
  t.ok(fresh.claims.auth_time >= first.claims.auth_time + 120)
  t.equal(fresh.claims.mfa_verified, false, 'an old second factor does not become fresh with a password')
  t.same((await agent.logIn(user, { max_age: 0, acr_values: 'mfa' })).seen, [PASSWORD, CODE])
})
