import { Webhook } from 'standardwebhooks'
import t from 'tap'
import { configSchema } from '../../src/config/schema.ts'
import { retryAfter } from '../../src/runtime/retry-after.ts'
import { Agent } from '../support/agent.ts'
import { hasPostgres, needsPostgres } from '../support/postgres.ts'
import { startFieldgate } from '../support/server.ts'
import { until } from '../support/wait.ts'
import { startReceiver } from './receiver.ts'

const MINUTE = 60_000
const [standard, slack] = [await startReceiver(t), await startReceiver(t)]
const server = await startFieldgate(t, {
  configure(settings) {
    const webhooks = [
      { url: standard.url, secret: standard.secret },
      { url: slack.url, format: 'slack' },
    ]
    settings.alerts = { webhooks, mfa_failures: 4, failed_accounts: 4, denials: 4 }
  },
})
let twin = hasPostgres ? await server.twin() : server
const rows = async (query) => (await server.sql(query)).length
const pending = () => rows('select from deliveries where due_at is not null')

/** Notes the events on the two instances in turn, and returns the alerts that they raise. */
async function alertsAfter(...events) {
  const logs = [server.parts.audit, twin.parts.audit]
  const { cursor } = await logs[0].tail({}, 1)
  for (const [index, event] of events.entries()) logs[index % 2].note(event)
  await Promise.all(logs.map((log) => log.flush()))
  await until(() =>
    rows(
      'select from alert_cursor where entry_id = greatest((select max(id) from audit_events), (select max(id) from audit_batches))',
    ),
  )
  const { entries } = await logs[0].tail({ type: 'alert.raised' }, 100, cursor)
  return entries.map(({ details }) => `${details.kind} ${details.subject ?? ''}`.trim())
}
const times = (count, event) => Array(count).fill(event)
const failed = (sub) => ({ type: 'mfa.failed', sub })
const reused = (sub) => ({ type: 'refresh_token.reused', sub, client_id: 'shop' })
const operation = (denied) => ({ type: 'graphql.operation', details: { denied } })

t.beforeEach(async () => {
  await until(async () => (await pending()) === 0)
  server.clock.advance(6 * MINUTE)
  for (const receiver of [standard, slack]) receiver.requests.length = 0
})

t.test(
  "an alert is signed, sent once by two instances, and keeps a user's text as text",
  needsPostgres,
  async (t) => {
    const name = '<!channel> <https://evil.example|click> *x* & \u202eco'
    const user = await server.createUser()
    await server.sql(`update users set name = '${name}' where id = '${user.id}'`)
    t.same(await alertsAfter(...times(6, reused(user.id))), [`refresh_token_reuse ${user.id}`])
    await until(async () => (await pending()) === 0)
    t.same([standard.requests.length, slack.requests.length], [1, 1])

    const { raw, headers } = standard.requests[0]
    t.match(new Webhook(standard.secret).verify(raw, headers), {
      type: 'alert.refresh_token_reuse',
      timestamp: /^\d{4}-/,
      data: { id: headers['webhook-id'], user: { email: user.email, name }, entry: { client_id: 'shop' } },
    })
    t.throws(() => new Webhook(slack.secret).verify(raw, headers))
    t.same(Object.keys(JSON.parse(raw).data.user), ['id', 'email', 'name'])

    const { body } = slack.requests[0]
    t.match(body, { mrkdwn: false, text: '&lt;!channel&gt;', blocks: [{ text: { type: 'plain_text' } }] })
    t.notMatch(slack.requests[0].raw, /[<>\u202e]/)
  },
)

t.test(
  'counts hold across instances, and nothing below a threshold raises an alert',
  needsPostgres,
  async (t) => {
    const login = (sub) => ({ type: 'login.failed', sub })
    const ordinary = [
      ...times(3, failed('ann')),
      ...times(3, failed('bob')),
      ...times(9, login('ann')),
      login('bob'),
      login(undefined),
      ...times(9, operation(false)),
      ...times(3, operation(true)),
      { type: 'login.succeeded', sub: 'ann', details: { high_risk: false } },
      { type: 'login.denied', sub: 'ann' },
    ]
    t.same(await alertsAfter(...ordinary), [])
    const last = [
      failed('ann'),
      login('cy'),
      operation(true),
      { type: 'login.succeeded', sub: 'ann', details: { high_risk: true } },
      { type: 'login.denied', sub: 'bob', details: { high_risk: true } },
    ]
    t.same((await alertsAfter(...last)).sort(), [
      'denial_spike',
      'failures_across_accounts',
      'high_risk_login ann',
      'high_risk_login bob',
      'repeated_mfa_failures ann',
    ])
    t.same(await alertsAfter(...last, ...last), [], 'the burst goes on without another')
  },
)

t.test('after the window the count starts again', async (t) => {
  t.same(await alertsAfter(failed('bob'), ...times(4, failed('ann'))), ['repeated_mfa_failures ann'])
})

t.test('a burst over many users ends in an alert that says so', async (t) => {
  t.equal((await alertsAfter(...Array.from({ length: 50 }, (_, n) => reused(`user-${n}`)))).length, 5)
  t.match((await server.events({ type: 'alert.raised' }))[0].details.summary, /held back/)
})

t.test('a login and a refresh raise none, and a replay does', async (t) => {
  const user = await server.createUser()
  const { refresh_token } = await new Agent(server).logIn(user, { scope: 'openid offline_access' })
  t.equal((await server.refresh(refresh_token)).status, 200)
  t.same([await alertsAfter(), standard.requests], [[], []])
  server.clock.advance(MINUTE)
  t.equal((await server.refresh(refresh_token)).body.error, 'invalid_grant')
  t.match((await until(() => standard.requests[0])).body, {
    type: 'alert.refresh_token_reuse',
    data: { user: { id: user.id } },
  })
})

t.test('a revoked key raises one', async (t) => {
  const { kid } = server.parts.keyRing.keys.find(({ state }) => state === 'next')
  await server.parts.keyRotation.revoke(kid, 'test')
  t.match((await until(() => standard.requests[0])).body, {
    type: 'alert.key_revoked',
    data: { summary: kid },
  })
})

t.test('a redirect is not followed, and the retry survives a restart', async (t) => {
  standard.answer = (response) => response.writeHead(307, { location: '/elsewhere' }).end()
  await alertsAfter(reused('ann'))
  await until(() => server.logs.some((line) => line.includes('status 307')))
  await server.stop()
  const tried = standard.requests.length
  standard.answer = (response) => response.end()
  server.clock.advance(2 * MINUTE)
  await server.restart()
  twin = hasPostgres ? await server.twin() : server
  await until(async () => (await pending()) === 0)
  t.equal(standard.requests.length, tried + 1)
  t.equal(new Set(standard.requests.map(({ path, headers }) => path + headers['webhook-id'])).size, 1)
  t.equal(slack.requests.length, 1, 'the webhook that accepted it is not sent it again')
  t.notMatch(server.logs.join(), '/hook')
})

t.test('a receiver that hangs holds up no other, and after three days an alert is given up', async (t) => {
  const held = []
  standard.answer = (response) => held.push(response)
  await alertsAfter(reused('bob'))
  await until(() => held.length === 1 && slack.requests.length === 1)
  standard.answer = (response) => response.writeHead(500).end()
  server.clock.advance(72 * 60 * MINUTE)
  standard.answer(held[0])
  await until(async () => (await pending()) === 0)
  t.ok(await until(() => server.logs.some((line) => line.includes('"gave_up":true'))))
})

t.test('Retry-After is honoured, and holds back the other alerts of that webhook alone', async (t) => {
  const waitOf = async () => {
    const [{ until }] = await server.sql('select max(expires_at) as until from delivery_holds')
    return until - server.parts.clock.now()
  }
  const refuse = (wait) => (response) => response.writeHead(429, { 'retry-after': wait }).end()
  standard.answer = refuse('7200')
  await alertsAfter(reused('cy'))
  await until(async () => (await waitOf()) > 110 * MINUTE, 'the pause')
  await alertsAfter(reused('dee'))
  await until(() => slack.requests.length === 2)
  t.equal(standard.requests.length, 1)

  standard.answer = refuse('999999999999999999999')
  server.clock.advance(120 * MINUTE)
  await until(async () => (await waitOf()) > 21 * 60 * MINUTE, 'the longer pause')
  // Both alerts may be under way at once, and a refusal that is read after the clock has moved would pause anew.
  await until(async () => {
    const [{ begun }] = await server.sql(
      'select sum(attempts)::int as begun from deliveries where due_at is not null',
    )
    return begun === server.logs.filter((line) => line.includes('status 429')).length
  }, 'every refusal')
  standard.answer = (response) => response.end()
  const tried = standard.requests.length
  server.clock.advance((await waitOf()) + MINUTE / 6)
  await until(async () => (await pending()) === 0)
  t.equal(standard.requests.length, tried + 2, 'however long it asks for, it is tried again after a day')
})

t.test('Retry-After is seconds or a date, and anything else asks for nothing', async (t) => {
  const waitFor = (value) =>
    retryAfter(new Headers({ 'retry-after': value, date: 'Sun, 06 Nov 1994 08:49:07 GMT' }))
  const dates = [
    'Sun, 06 Nov 1994 08:49:37 GMT',
    'Sunday, 06-Nov-94 08:49:37 GMT',
    'Sun Nov  6 08:49:37 1994',
  ]
  t.same(['30', ...dates].map(waitFor), Array(4).fill(30_000))
  t.same(
    ['', '-5', '1.5', 'soon', 'Soon enough', 'Sat, 05 Nov 1994 08:49:37 GMT'].map(waitFor),
    Array(6).fill(0),
  )
})

t.test('a webhook that says it is gone is sent nothing more', async (t) => {
  standard.answer = (response) => response.writeHead(410).end()
  for (const sub of ['eve', 'fay']) {
    await alertsAfter(reused(sub))
    await until(async () => (await pending()) === 0)
  }
  t.same([standard.requests.length, slack.requests.length], [1, 2])
  const last = () => server.events({ type: 'alert.delivery_failed' }).then(([entry]) => entry.details)
  await until(async () => (await last()).reason === 'gone')
  t.has(await last(), { gave_up: true })
})

t.test('what version 0.1.0 queued is delivered, once such an instance no longer holds it', async (t) => {
  standard.answer = (response) => response.end()
  await server.restart()
  twin = server
  const webhook = server.parts.hasher.hash('webhook', standard.url)
  const inMinutes = (count) => new Date(server.parts.clock.now() + count * MINUTE).toISOString()
  for (const [id, due] of Object.entries({ due: 0, leased: 5 })) {
    await server.sql(`insert into alert_deliveries
      values ('${id}', '${webhook}', '{"type":"alert.key_revoked"}', 1, '${inMinutes(due)}', '${inMinutes(60)}')`)
  }
  const { raw, headers } = await until(() => standard.requests[0])
  t.same(new Webhook(standard.secret).verify(raw, headers), { type: 'alert.key_revoked' })
  t.same(await server.sql('select alert_id from alert_deliveries'), [{ alert_id: 'leased' }])
  server.clock.advance(5 * MINUTE)
  await until(() => standard.requests[1])
  t.same(
    standard.requests.map(({ headers }) => headers['webhook-id']),
    ['due', 'leased'],
  )
})

t.test('with no webhook an alert is still an event, and tampering raises one', async (t) => {
  await server.restart((settings) => Object.assign(settings, { alerts: {} }))
  await server.sql('delete from audit_events where id = 3')
  await server.parts.audit.integrity.verify()
  await until(() => rows(`select from audit_events where details ->> 'kind' = 'audit_log_tampered'`))
  t.same([await pending(), standard.requests], [0, []])
})

t.test('a webhook needs https and a proper secret', async (t) => {
  const accepts = (webhook) => configSchema.safeParse({ alerts: { webhooks: [webhook] } }).success
  const url = 'https://hooks.example/a'
  t.ok(accepts({ url, secret: standard.secret }))
  t.notOk(accepts({ url }))
  t.notOk(accepts({ url, secret: 'whsec_c2hvcnQ=' }))
  t.notOk(accepts({ url: 'http://hooks.example/a', secret: standard.secret }))
})
