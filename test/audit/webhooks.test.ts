import { Webhook } from 'standardwebhooks'
import t from 'tap'
import { stringify } from 'yaml'
import { loadConfig } from '../../src/config/load.ts'
import { DAY, MINUTE } from '../../src/runtime/clock.ts'
import { choosePassword, sendSideForm, startWithMail } from '../accounts/journeys.ts'
import { gitHubPerson, startGitHub } from '../login/providers.ts'
import { Agent } from '../support/agent.ts'
import { needsPostgres } from '../support/postgres.ts'
import { runFieldgate, scratchFolder, serveFieldgate } from '../support/process.ts'
import { until } from '../support/wait.ts'
import { startReceiver } from './receiver.ts'

const [app, watcher] = [await startReceiver(t), await startReceiver(t)]
const gitHub = await startGitHub(t)
const hookOf = ({ url, secret }, events) => ({ url, secret, events })
const USER_EVENTS = ['user.created', 'user.updated', 'user.deleted']
const WATCHED = ['login.failed', 'user.revoked', 'webhook.delivery_failed', 'audit.tampered']
const { server, smtp } = await startWithMail(t, (settings) => {
  settings.webhooks = [hookOf(app, USER_EVENTS), hookOf(watcher, WATCHED)]
  settings.connections = [{ ...gitHub.connection, signup: { role: 'customer' } }]
})

const answerWith = (status) => (response) => response.writeHead(status).end()
const drained = () =>
  until(
    async () => (await server.sql('select from deliveries where due_at is not null')).length === 0,
    'the queue',
  )
const bySequence = ({ requests }) => requests.map(({ body }) => body).sort((a, b) => a.sequence - b.sequence)
const listed = async (query = '') => (await server.admin('GET', `deliveries?${query}`)).body.items
const create = async (email) => (await server.admin('POST', 'users', { email, role: 'customer' })).body
const fieldgate = (...args) => runFieldgate(args, { cwd: server.folder, env: server.env })

t.beforeEach(async () => {
  for (const receiver of [app, watcher]) receiver.answer = answerWith(200)
  await drained()
  for (const receiver of [app, watcher]) receiver.requests.length = 0
})

t.test('a change that was answered is delivered, though the process is killed at once', async (t) => {
  await server.stop()
  app.answer = () => {}
  const process = await serveFieldgate(t, { cwd: server.folder, env: server.env })
  const sending = await create('sending@example.com')
  await until(() => app.requests[0])
  const waiting = await create('waiting@example.com')
  await process.kill('SIGKILL')

  const [first] = app.requests.splice(0)
  app.answer = answerWith(200)
  await server.restart()
  server.clock.advance(MINUTE)
  await drained()
  t.same(new Set(bySequence(app).map(({ data }) => data.user.id)), new Set([sending.id, waiting.id]))
  const again = app.requests.find(({ raw }) => raw === first.raw)
  t.equal(again.headers['webhook-id'], first.headers['webhook-id'])
})

t.test("a user's life arrives signed, as the admin API shows them", async (t) => {
  const shown = [await create('ann@example.com')]
  const { id } = shown[0]
  for (const body of [{ name: 'Ann "\u2028 Ö' }, { blocked: true }])
    shown.push((await server.admin('PATCH', `users/${id}`, body)).body)
  await server.admin('DELETE', `users/${id}`)
  await drained()

  const events = bySequence(app)
  t.same(
    events.map(({ type }) => type),
    ['user.created', 'user.updated', 'user.updated', 'user.deleted'],
  )
  t.strictSame(
    events.map(({ data }) => data.user),
    [...shown, shown[2]],
  )
  t.match(events[2], {
    timestamp: /^\d{4}-.*Z$/,
    data: { sub: id, details: { fields: ['blocked'], by: 'admin' } },
  })
  for (const { raw, headers, body } of app.requests) {
    t.same(Object.keys(body), ['type', 'timestamp', 'sequence', 'data'])
    t.same(new Webhook(app.secret).verify(raw, headers), body)
    t.throws(() => new Webhook(watcher.secret).verify(raw, headers))
  }
  t.same(
    bySequence(watcher).map(({ type, data }) => [type, data.user?.blocked]),
    [
      ['user.revoked', true],
      ['user.revoked', undefined],
    ],
    'each gets only what it asked for, and a deleted user appears only in the deletion',
  )
  t.notMatch(
    JSON.stringify(await server.events({ sub: id })),
    'ann@example.com',
    'nor does the log keep them',
  )
})

t.test('a sign-up, a provider and an import each make user.created', async (t) => {
  const { agent } = await sendSideForm(server, 'signup', { email: 'joined@example.com' })
  await choosePassword(agent, (await smtp.next('joined@example.com')).link)

  gitHub.person = gitHubPerson('social@example.com')
  const browser = new Agent(server)
  const { page } = await browser.authorize({ connection: gitHub.connection.name })
  await browser.open((await fetch(page.left, { redirect: 'manual' })).headers.get('location'))

  const users = Array.from({ length: 60 }, (_, n) => ({
    id: `m${n}`,
    email: `m${n}@example.com`,
    role: 'staff',
  }))
  for (const dry_run of [true, false, false]) await server.admin('POST', 'import/users', { users, dry_run })
  await drained()
  t.same(
    bySequence(app).map(({ type, data }) => `${type} ${data.user.email}`),
    ['joined@example.com', 'social@example.com', ...users.map(({ email }) => email)].map(
      (email) => `user.created ${email}`,
    ),
  )
  t.notMatch(app.requests.map(({ raw }) => raw).join(), /password_hash|argon2/)
})

t.test('a later import that changes only the date of joining makes user.updated', async (t) => {
  const user = { id: 'dated', email: 'dated@example.com', role: 'staff' }
  const created_at = '2020-01-02T03:04:05.000Z'
  for (const one of [user, { ...user, created_at }])
    await server.admin('POST', 'import/users', { users: [one] })
  await drained()
  t.has(bySequence(app), {
    length: 2,
    1: { type: 'user.updated', data: { user: { created_at }, details: { fields: ['created_at'] } } },
  })
})

t.test('deleting a tenant makes user.updated for each user whose default membership it was', async (t) => {
  const [alone, moved, guest] = [
    await server.createUser({ tenant_id: 'closing' }),
    await server.createUser({ tenant_id: 'closing' }),
    await server.createUser({ tenant_id: 'staying' }),
  ]
  await server.admin('PUT', `tenants/staying/members/${moved.id}`, { roles: ['customer'] })
  await server.admin('PUT', `tenants/closing/members/${guest.id}`, { roles: ['staff'] })
  await drained()
  app.requests.length = 0
  t.equal((await server.admin('DELETE', 'tenants/closing')).status, 204)
  await drained()
  const heard = bySequence(app).map(({ type, data: { user, details } }) => [
    user.id,
    [type, user.role, user.tenant_id, details.fields],
  ])
  t.same(Object.fromEntries(heard), {
    [alone.id]: ['user.updated', null, null, ['role', 'tenant_id']],
    [moved.id]: ['user.updated', 'customer', 'staying', ['tenant_id']],
  })
  t.notMatch(JSON.stringify(await server.events({ type: 'tenant.deleted' })), alone.id)
})

t.test('a new user of the file makes user.created', async (t) => {
  const email = 'seeded@example.com'
  await server.restart(({ users }) => users.push({ email, password: 'a long passphrase', role: 'staff' }))
  t.match((await until(() => app.requests[0])).body, { type: 'user.created', data: { user: { email } } })
})

t.test('a change that is rolled back sends nothing, and none commits without its event', async (t) => {
  const { db, accounts, users } = server.parts
  const user = { email: 'never@example.com', role: 'customer' }
  const undone = db.transaction(async () => {
    await accounts.create(user, 'test')
    await db.beforeCommit(() => Promise.reject(new Error('undone')))
  })
  await t.rejects(undone, /undone/)
  t.same([await listed(), app.requests], [[], []])

  await server.sql("alter table deliveries add constraint is_full check (type <> 'user.created')")
  await t.rejects(accounts.create(user, 'test'), /is_full/)
  await server.sql('alter table deliveries drop constraint is_full')
  t.equal(await users.byEmail(user.email), undefined)
})

t.test(
  'of changes that race on two instances, the highest sequence is the last',
  needsPostgres,
  async (t) => {
    const twin = await server.twin()
    const { id } = await create('raced@example.com')
    await Promise.all(
      Array.from({ length: 30 }, (_, n) => {
        const { accounts, revoker } = [server, twin][n % 2].parts
        return n % 3
          ? accounts.update(id, { name: `${n}` }, 'test')
          : revoker.accessTokensOf(id, { by: 't', reason: 't' })
      }),
    )
    await drained()
    await twin.stop()
    const events = bySequence({ requests: [...app.requests, ...watcher.requests] })
    t.same([events.length, new Set(events.map(({ sequence }) => sequence)).size], [31, 31])
    const stale = events.filter(
      ({ type, data }, index) =>
        type === 'user.revoked' && data.user.name !== events[index - 1].data.user.name,
    )
    t.same(stale, [], 'an event that changes nothing shows the user as the one before it did')
    t.equal(events.at(-1).data.user.name, (await server.parts.users.byId(id)).name)
  },
)

t.test('the sequence goes on rising after a restore of an older copy', async (t) => {
  const { id } = await create('restored@example.com')
  await server.sql('update webhook_sequence set last = 5')
  await server.admin('PATCH', `users/${id}`, { name: 'Later' })
  await drained()
  t.match(bySequence(app), [{ type: 'user.created' }, { type: 'user.updated' }])
})

t.test('batched events are sent too, but not into a long backlog', async (t) => {
  const user = await server.createUser()
  const agent = new Agent(server)
  await agent.submit((await agent.authorize()).page, { email: user.email, password: 'not the password' })
  t.match((await until(() => watcher.requests[0])).body, {
    type: 'login.failed',
    data: { user: { id: user.id } },
  })

  await server.sql(`
    insert into deliveries (receiver, message_id, type, body, created_at, due_at, give_up_at, expires_at)
    select '${server.parts.webhooks.addressOf(watcher.url)}', n, 'filler', '', now(), later, later, later
    from generate_series(0, 10000) n, (select now() + interval '9 days' as later) as times`)
  server.parts.audit.note({ type: 'login.failed', sub: user.id })
  await server.parts.audit.flush()
  await server.admin('POST', 'revocations', { sub: user.id })
  await server.sql("delete from deliveries where type = 'filler'")
  await drained()
  t.match(await server.events({ type: 'webhook.delivery_failed' }), [{ details: { reason: 'backlog' } }])
  t.same(
    bySequence(watcher).flatMap(({ type }) => (type.startsWith('webhook.') ? [] : type)),
    ['login.failed', 'user.revoked'],
  )
})

t.test('a failure is retried, then listed, and can be sent again', async (t) => {
  app.answer = (response) =>
    response.writeHead(app.requests.at(-1).body.data.user.email.startsWith('odd') ? 500 : 204).end()
  const odd = [await create('odd1@example.com'), await create('odd2@example.com')]
  await until(async () => (await listed('state=retrying')).length === 2)
  const { id } = await create('fine@example.com')
  await until(() => app.requests.some(({ body }) => body.data.sub === id), 'an event behind the failing ones')
  t.same(await listed('state=failed'), [])

  server.clock.advance(3 * DAY)
  await drained()
  // The news of these failures may be on its way to the watcher by now.
  const first = (await server.admin('GET', 'deliveries?state=failed&limit=1')).body
  const failed = [...first.items, ...(await listed(`state=failed&after=${first.next}`))]
  const host = new URL(app.url).host
  t.same(failed.map(({ sub }) => sub).sort(), odd.map(({ id }) => id).sort())
  t.has(failed[0], { kind: 'webhook', state: 'failed', type: 'user.created', host, error: 'status 500' })
  t.match(
    (await fieldgate('deliveries', 'list', '--state', 'failed')).stdout,
    `${failed[1].id}  failed  ${host}`,
  )
  t.match((await until(() => watcher.requests[0])).body, {
    type: 'webhook.delivery_failed',
    data: { details: { host } },
  })
  t.match(await server.parts.metrics.registry.metrics(), /^fieldgate_webhook_delivery_failures_total [1-9]/m)
  t.notMatch(server.logs.join(), /\/hook|whsec_/)

  app.answer = answerWith(200)
  app.requests.length = 0
  t.same((await server.admin('POST', 'deliveries/retry', { id: failed[0].id })).body, { retried: 1 })
  await drained()
  t.same(
    app.requests.map(({ headers }) => headers['webhook-id']),
    [failed[0].message_id],
  )
  t.equal((await server.admin('POST', 'deliveries/retry', { id: failed[0].id })).status, 404)
  t.has(await fieldgate('deliveries', 'retry'), { status: 0, stdout: 'Queued again: 1.\n' })
  await drained()
  t.same([await listed(), app.requests.length], [[], 2])
  t.match(
    await server.events({ type: 'deliveries.retried' }),
    Array(2).fill({ details: { count: 1, by: 'admin' } }),
  )
})

t.test('after 410 events are kept and not sent, until they are asked for again', async (t) => {
  app.answer = answerWith(410)
  for (const name of ['gone1', 'gone2']) {
    await create(`${name}@example.com`)
    await drained()
  }
  t.equal(app.requests.length, 1)
  t.match(await listed('state=failed'), [{ error: 'status 410' }, { error: 'gone' }])
  app.answer = answerWith(200)
  await server.admin('POST', 'deliveries/retry')
  await drained()
  t.same([await listed(), app.requests.length], [[], 3])
})

t.test('events for a URL that was changed can go to the new one', async (t) => {
  app.answer = answerWith(404)
  await create('moved@example.com')
  const url = `${app.url}/new`
  await server.restart(({ webhooks }) => Object.assign(webhooks[0], { url }))
  app.answer = answerWith(200)
  const [stranded] = await listed('state=failed')
  t.match(stranded, { type: 'user.created', host: null, error: /not in the configuration/ })
  const retry = (body) => server.admin('POST', 'deliveries/retry', body)
  t.equal((await retry({ id: stranded.id })).status, 409)
  t.equal((await retry({ to: `${watcher.url}/unlisted` })).status, 400)
  t.same((await retry({ to: url })).body, { retried: 1 })
  await drained()
  t.match(app.requests.at(-1), { path: '/hook/new', headers: { 'webhook-id': stranded.message_id } })
})

t.test('tampering, which the log notes by itself, is sent too', async (t) => {
  await server.sql("update audit_marks set signed = 'forged' where name = 'head'")
  await create('after@example.com')
  t.ok(await until(() => watcher.requests.some(({ body }) => body.type === 'audit.tampered')))
})

t.test('a bad webhook is refused with its line', async (t) => {
  const load = (...webhooks) =>
    loadConfig(`${scratchFolder(t, { 'f.yaml': stringify({ webhooks }) })}/f.yaml`, {})
  const good = hookOf(app, ['user.created'])
  t.same(load(good).webhooks, [good])
  t.throws(
    () => load({ ...good, events: ['user.created', 'user.made'] }),
    /f.yaml:6: .*must be an event type/,
  )
  t.throws(() => load({ ...good, events: ['graphql.operation'] }), /too frequent/)
  t.throws(() => load({ ...good, events: [] }), /must name an event type/)
  t.throws(() => load({ ...good, secret: undefined }), /secret/)
  t.throws(() => load({ ...good, url: 'http://app.example/hook' }), /must be an https URL/)
  t.throws(() => load(good, { ...good, events: ['user.deleted'] }), /must not repeat a url/)
})
