import { decodeJwt } from 'jose'
import t from 'tap'
import { DAY } from '../../src/runtime/clock.ts'
import { Agent } from '../support/agent.ts'
import { BOTH_DATABASES } from '../support/postgres.ts'
import { startFieldgate } from '../support/server.ts'

for (const [database, options] of BOTH_DATABASES) {
  t.test(database, options, async (t) => {
    const server = await startFieldgate(t, {
      database,
      configure: (settings) => Object.assign(settings, { sessions: { lifetime: '90d' } }),
    })
    async function logIn(fields) {
      const [agent, user] = [new Agent(server), await server.createUser(fields)]
      return { agent, user, ...(await agent.logIn(user)) }
    }

    t.test('tokens rotate, with offline_access and no prompt=consent', async (t) => {
      const first = await logIn()
      const { body } = await server.refresh(first.refresh_token)
      t.not(body.refresh_token, first.refresh_token)
      t.has(decodeJwt(body.id_token), { sub: first.user.id, auth_time: first.claims.auth_time })
      t.same(
        [
          await server.isActive(first.refresh_token, 'shop'),
          await server.isActive(body.refresh_token, 'shop'),
        ],
        [false, true],
      )
    })

    t.test('two tabs refresh at once, and either can go on', async (t) => {
      const { refresh_token } = await logIn()
      const [one, other] = await Promise.all([server.refresh(refresh_token), server.refresh(refresh_token)])
      t.same([one.status, other.status], [200, 200])
      t.equal(one.body.refresh_token, other.body.refresh_token)
      t.not(one.body.access_token, other.body.access_token)
      server.clock.advance(600_000)
      t.equal((await server.refresh(other.body.refresh_token)).status, 200)
    })

    t.test('a lost answer can be asked for again, even when the chain has moved on', async (t) => {
      const { refresh_token } = await logIn()
      const second = await server.refresh(refresh_token)
      const third = await server.refresh(second.body.refresh_token)
      server.clock.advance(10_000)
      t.equal((await server.refresh(refresh_token)).body.refresh_token, third.body.refresh_token)
    })

    t.test('of 25 uses at once, 10 succeed and the family lives', async (t) => {
      const { refresh_token } = await logIn()
      const answers = await Promise.all(Array.from({ length: 25 }, () => server.refresh(refresh_token)))
      t.same(answers.map(({ status }) => status).sort(), [...Array(10).fill(200), ...Array(15).fill(400)])
      t.equal(
        (await server.refresh(answers.find(({ status }) => status === 200).body.refresh_token)).status,
        200,
      )
    })

    t.test('reuse after the window revokes the family, and no other', async (t) => {
      const first = await logIn()
      const otherFamily = await first.agent.logIn(first.user)
      const { body } = await server.refresh(first.refresh_token)
      server.clock.advance(16_000)
      t.equal((await server.refresh(first.refresh_token)).status, 200)
      server.clock.advance(16_000)
      t.equal(
        (await server.refresh(first.refresh_token)).body.error,
        'invalid_grant',
        'a use in the window does not extend it',
      )
      t.equal((await server.refresh(body.refresh_token)).body.error, 'invalid_grant')
      t.same(
        await Promise.all(
          [first, body, otherFamily].map(({ access_token }) => server.isActive(access_token)),
        ),
        [false, false, true],
      )
      t.equal((await server.events({ type: 'refresh_token.reused', sub: first.user.id })).length, 1)
    })

    t.test("a changed token or another client's is refused, and revokes nothing", async (t) => {
      const { refresh_token } = await logIn()
      const changed = `${refresh_token.slice(0, 44)}1${refresh_token.slice(45)}`
      t.equal((await server.refresh(changed)).body.error, 'invalid_grant')
      t.equal((await server.refresh(refresh_token, { clientId: 'portal' })).body.error, 'invalid_grant')
      t.equal((await server.refresh(refresh_token)).status, 200)
    })

    t.test('a vault that takes seconds to sign does not make a refresh start over', async (t) => {
      const { refresh_token } = await logIn()
      const { issuer } = server.parts
      const sign = issuer.sign.bind(issuer)
      // The database keeps the real time, so the slow signature starts in the past.
      const shift = server.clock.now() - Date.now() + 7000
      server.clock.advance(-shift)
      const calls = t.capture(issuer, 'sign', (...given) => {
        server.clock.advance(shift)
        return sign(...given)
      })
      t.equal((await server.refresh(refresh_token)).status, 200)
      t.equal(calls().length, 1)
    })

    t.test('a refresh can only narrow the scope', async (t) => {
      const { user, refresh_token } = await logIn()
      t.equal((await server.refresh(refresh_token, { scope: 'write:orders' })).body.error, 'invalid_scope')
      const { body } = await server.refresh(refresh_token, { scope: 'read:orders' })
      t.equal(body.scope, 'read:orders')
      await server.parts.accounts.update(user.id, { role: 'staff' }, 'test')
      const promoted = decodeJwt((await server.refresh(body.refresh_token)).body.access_token)
      t.has(promoted, { role: 'staff', scope: 'openid email offline_access read:orders' })
    })

    t.test('blocked, deleted or demoted: refused, refused, lower claims', async (t) => {
      const { accounts } = server.parts
      const [blocked, deleted, demoted] = [await logIn(), await logIn(), await logIn({ role: 'staff' })]
      await accounts.update(blocked.user.id, { blocked: true }, 'test')
      await accounts.delete(deleted.user.id, 'test')
      await accounts.update(demoted.user.id, { role: 'customer' }, 'test')
      for (const { access_token } of [blocked, deleted, demoted])
        t.equal(await server.isActive(access_token), false)
      for (const { refresh_token } of [blocked, deleted])
        t.equal((await server.refresh(refresh_token)).body.error, 'invalid_grant')
      const { access_token } = (await server.refresh(demoted.refresh_token)).body
      t.hasStrict(decodeJwt(access_token), {
        role: 'customer',
        field_permissions: { orders: { write: false } },
      })
      t.notMatch(decodeJwt(access_token).scope, 'write:orders')
      t.equal(await server.isActive(access_token), true)
    })

    t.test(
      'a promotion to a role that needs a second factor does not reach a login without one',
      async (t) => {
        const { agent, user, refresh_token } = await logIn()
        await server.parts.accounts.update(user.id, { role: 'manager' }, 'test')
        t.equal((await server.refresh(refresh_token)).body.error, 'invalid_grant')
        t.equal((await agent.authorize()).page.title, 'Set up two-factor authentication')
      },
    )

    t.test('a session of 90 days works on each of them, and not after', async (t) => {
      let { refresh_token } = await logIn()
      for (let day = 1; day <= 89 && refresh_token; day++) {
        server.clock.advance(DAY)
        refresh_token = (await server.refresh(refresh_token)).body.refresh_token
      }
      t.ok(refresh_token)
      server.clock.advance(DAY)
      t.equal((await server.refresh(refresh_token)).body.error, 'invalid_grant')
    })

    t.test(
      'idle_timeout ends a token that is not used, and a grace of 0s allows no second use',
      async (t) => {
        await server.restart((settings) =>
          Object.assign(settings.sessions, { idle_timeout: '2d', refresh_grace: '0s' }),
        )
        const [idle, busy] = [await logIn(), await logIn()]
        server.clock.advance(1.5 * DAY)
        const { refresh_token } = (await server.refresh(busy.refresh_token)).body
        server.clock.advance(1.5 * DAY)
        t.equal((await server.refresh(idle.refresh_token)).status, 400)
        t.equal((await server.refresh(refresh_token)).status, 200)
        t.equal((await server.refresh(refresh_token)).status, 400)
      },
    )
  })
}
