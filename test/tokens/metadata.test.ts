import { decodeJwt } from 'jose'
import t from 'tap'
import { stringify } from 'yaml'
import { loadConfig } from '../../src/config/load.ts'
import { guardOf } from '../oauth/guards/real-guard.ts'
import { Agent } from '../support/agent.ts'
import { runFieldgate, scratchFolder } from '../support/process.ts'
import { answerOf, startFieldgate } from '../support/server.ts'
import { baseSettings, CALLBACK, ORDERS } from '../support/settings.ts'
import { until } from '../support/wait.ts'

const server = await startFieldgate(t, {
  configure({ apis, clients }) {
    apis[0].extra_claims = {
      plan: 'user.metadata.plan',
      app: { seats: 'user.metadata.billing.seats', flags: 'user.metadata.flags' },
      inherited: 'user.metadata.constructor',
      within_text: 'user.metadata.plan.length',
    }
    clients.find(({ id }) => id === 'portal').id_token_claims = {
      roles: 'roles',
      groups: 'user.metadata.teams',
    }
  },
})
const patch = ({ id }, body, below = '') => server.admin('PATCH', `users/${id}${below}`, body)
const stored = async ({ id }) => (await server.admin('GET', `users/${id}`)).body.metadata
const userinfo = async (token) =>
  (await answerOf(await fetch(server.url('/userinfo'), { headers: { authorization: `Bearer ${token}` } })))
    .body

t.test('metadata is stored as given, replaced whole, and merged by key', async (t) => {
  const metadata = { plan: 'pro', 'Ünï code.x': ['😀', 1.5, null, { a: false }], id: '007', empty: {} }
  const { body: user } = await server.admin('POST', 'users', {
    email: 'a@example.com',
    role: 'staff',
    metadata,
  })
  t.strictSame([user.metadata, await stored(user)], [metadata, metadata])
  await patch(user, { name: 'Ann' })
  t.strictSame(await stored(user), metadata)
  await patch(user, { metadata: { plan: 'free', old: 1, kept: null } })
  await Promise.all(
    [{ old: null }, { a: 1 }, { b: 2 }, { c: 3 }].map((keys) => patch(user, keys, '/metadata')),
  )
  t.strictSame(await stored(user), { plan: 'free', kept: null, a: 1, b: 2, c: 3 })
  await patch(user, { metadata: null })
  t.strictSame(await stored(user), {})
  t.equal((await patch({ id: 'nobody' }, { a: 1 }, '/metadata')).status, 404)
})

t.test('what could not be kept is refused, and changes nothing', async (t) => {
  const user = await server.createUser({ metadata: { note: 'x'.repeat(9000) } })
  const nested = (depth) => (depth === 0 ? 1 : { a: nested(depth - 1) })
  for (const [metadata, detail] of [
    [['pro'], /JSON object/],
    ['{"plan":"pro"}', /JSON object/],
    [{ a: 'ü'.repeat(8200) }, /16408 bytes as JSON, and may have 16384/],
    [{ a: ['\0'] }, /NUL/],
    [{ '\ud800': 1 }, /half a character/],
    [{ id: 2 ** 53 }, /Write it as text/],
    [nested(11), /10 levels/],
  ]) {
    t.match(await patch(user, { name: 'Changed', metadata }), { status: 400, body: { detail } })
  }
  t.match(await patch(user, { more: 'x'.repeat(9000) }, '/metadata'), {
    status: 400,
    body: { detail: /16384/ },
  })
  t.hasStrict((await server.admin('GET', `users/${user.id}`)).body, { name: null, metadata: user.metadata })
  for (const metadata of [nested(10), { a: 'x'.repeat(16384 - 8) }])
    t.equal((await patch(user, { metadata })).status, 200)
})

t.test('a token carries the leaves that have a value, and nothing else', async (t) => {
  const metadata = { plan: 'pro', billing: { seats: 0, card: 'hidden' }, flags: ['beta'], teams: ['ops'] }
  const { claims, id_token } = await new Agent(server).logIn(await server.createUser({ metadata }))
  t.hasStrict(claims, { plan: 'pro', inherited: undefined, within_text: undefined })
  t.strictSame(claims.app, { seats: 0, flags: ['beta'] })
  t.notMatch(JSON.stringify([claims, decodeJwt(id_token)]), /hidden|"ops"/)
  const bare = await new Agent(server).logIn(
    await server.createUser({ metadata: { plan: null, billing: 'no' } }),
  )
  for (const found of [bare.claims, decodeJwt(await server.serviceToken())])
    t.strictSame(['plan' in found, found.app], [false, {}])
})

t.test("a change to a claim's source ends the access tokens, and any other ends none", async (t) => {
  const { connected, verdict } = guardOf(t, server)
  await connected()
  const user = await server.createUser({ metadata: { plan: 'pro', billing: { seats: 1 } } })
  let tokens = await new Agent(server).logIn(user)
  for (const keys of [
    { note: 'x' },
    { plan: 'pro' },
    { billing: { card: 'new', seats: 1 } },
    { teams: ['ops'] },
  ]) {
    await patch(user, keys, '/metadata')
    t.equal(await server.isActive(tokens.access_token), true, JSON.stringify(keys))
  }
  t.same(await server.events({ type: 'user.revoked', sub: user.id }), [])
  t.equal((await server.events({ type: 'user.updated', sub: user.id })).length, 3, 'a repeat is no change')

  for (const [keys, plan] of [[{ plan: 'free' }, 'free'], [{ plan: null }], [{ flags: ['new'] }]]) {
    await patch(user, keys, '/metadata')
    t.equal(await server.isActive(tokens.access_token), false, JSON.stringify(keys))
    await until(async () => /revoked/.test(await verdict(tokens.access_token)), 'the guard')
    tokens = (await server.refresh(tokens.refresh_token)).body
    t.strictSame(
      [decodeJwt(tokens.access_token).plan, await verdict(tokens.access_token)],
      [plan, 'accepted'],
    )
  }
})

t.test('the most that a write may put in a token still fits in 8 KB', async (t) => {
  const user = await server.createUser()
  const refusal = await patch(user, { metadata: { plan: 'x'.repeat(6000) } })
  t.match(refusal, { status: 400, body: { detail: `a token for the API ${ORDERS}` } })
  t.strictSame(await stored(user), {})
  const excess = Number(/about (\d+) bytes/.exec(refusal.body.detail)[1])
  const plan = 'x'.repeat(6000 - Math.ceil(excess * 0.75) - 1)
  t.equal((await patch(user, { metadata: { plan } })).status, 200)
  const { length } = (await new Agent(server).logIn(user)).access_token
  t.ok(length > 7500 && length <= 8192, `${length} bytes`)

  t.match(await patch(user, { role: 'manager' }), { status: 400, body: { detail: /too large/ } })
  const big = { email: 'big@example.com', role: 'staff', metadata: { teams: ['x'.repeat(6000)] } }
  t.match((await server.admin('POST', 'users', big)).body, {
    status: 400,
    detail: 'the ID token of the client portal',
  })
  t.equal(await server.parts.users.byEmail(big.email), undefined)
})

t.test("the room that a client's deny_fields take counts too", async (t) => {
  const [user, metadata] = [await server.createUser(), { plan: 'x'.repeat(4000) }]
  const denied = Object.fromEntries(Array.from({ length: 60 }, (_, n) => [`Order.hidden${n}`, ['read']]))
  const client = {
    type: 'spa',
    redirect_uris: [CALLBACK],
    apis: { [ORDERS]: [] },
    deny_fields: { [ORDERS]: denied },
  }
  t.equal((await server.admin('POST', 'clients', { id: 'narrow', ...client })).status, 201)
  t.equal((await patch(user, { metadata })).status, 400)
  await server.admin('DELETE', 'clients/narrow')
  t.equal((await patch(user, { metadata })).status, 200)
})

t.test('metadata that a later setting puts in a token gives 503 until it is shortened', async (t) => {
  const user = await server.createUser()
  const { refresh_token } = await new Agent(server).logIn(user)
  await server.parts.users.update(user.id, { metadata: { plan: 'x'.repeat(9000) } })
  t.match(await server.refresh(refresh_token), { status: 503, body: { error_description: /metadata/ } })
  t.equal((await patch(user, { plan: 'x'.repeat(9100) }, '/metadata')).status, 400)
  t.equal((await patch(user, { plan: 'x'.repeat(8000) }, '/metadata')).status, 200, 'it may shrink')
  await patch(user, { plan: 'pro' }, '/metadata')
  server.clock.advance(60_000)
  t.equal((await server.refresh(refresh_token)).status, 200)
})

t.test("id_token_claims reach that client's ID tokens and userinfo", async (t) => {
  const user = await server.createUser({ role: 'staff', metadata: { teams: ['ops'] } })
  const wanted = { sub: user.id, roles: ['staff', 'customer'], groups: ['ops'] }
  const login = await new Agent(server).logIn(user, { client_id: 'portal', scope: 'openid offline_access' })
  for (const claims of [decodeJwt(login.id_token), await userinfo(login.access_token)])
    t.hasStrict(claims, wanted)
  t.notOk('groups' in login.claims)

  await patch(user, { teams: ['sales'] }, '/metadata')
  const { body } = await server.refresh(login.refresh_token, { clientId: 'portal' })
  for (const claims of [decodeJwt(body.id_token), await userinfo(login.access_token)])
    t.strictSame(claims.groups, ['sales'])
  const other = await new Agent(server).logIn(user)
  for (const claims of [decodeJwt(other.id_token), await userinfo(other.access_token)])
    t.hasStrict(claims, { roles: undefined, groups: undefined })
})

t.test('a client of the admin API has the setting too, under the same rules', async (t) => {
  const client = { id: 'wiki', type: 'spa', redirect_uris: [CALLBACK] }
  const create = (id_token_claims) => server.admin('POST', 'clients', { ...client, id_token_claims })
  for (const name of ['nonce', 'org_id', 'sub', 'aud', 'email', 'name', 'events'])
    t.match((await create({ [name]: 'user.metadata.x' })).body.detail, `cannot replace the claim ${name}`)
  for (const leaf of [['roles'], 7, null, 'user.password_hash', 'user.metadata.', 'app_metadata.plan'])
    t.equal((await create({ app: { leaf } })).status, 400, JSON.stringify(leaf))
  const id_token_claims = { app: { all: 'user.metadata', role: 'role' } }
  t.hasStrict((await create(id_token_claims)).body, { id_token_claims })
  const user = await server.createUser({ metadata: { a: 1 } })
  const { id_token } = await new Agent(server).logIn(user, { client_id: 'wiki', audience: undefined })
  t.strictSame(decodeJwt(id_token).app, { all: { a: 1 }, role: 'customer' })
})

t.test('the file is refused for a leaf that leads nowhere, and for a service with an ID token', async (t) => {
  const load = (change) => {
    const settings = baseSettings()
    change(settings)
    return () => loadConfig(`${scratchFolder(t, { 'f.yaml': stringify(settings) })}/f.yaml`, {})
  }
  t.throws(
    load(({ apis }) => Object.assign(apis[0].extra_claims, { plan: 'metadata.plan' })),
    /f.yaml:\d+: .*as in user.metadata.plan/,
  )
  t.throws(
    load(({ apis }) => Object.assign(apis[0].extra_claims, { tenant_id: 'user.metadata.org' })),
    /cannot replace the claim tenant_id/,
  )
  t.throws(
    load(({ clients }) => Object.assign(clients.at(-1), { id_token_claims: { groups: 'roles' } })),
    /a service has no user login/,
  )
})

t.test('the command', async (t) => {
  const users = (...args) => runFieldgate(['users', ...args], { cwd: server.folder, env: server.env })
  await users('create', 'cli@example.com', '--role', 'staff', '--metadata', '{"plan": "pro", "old": 1}')
  const { stdout } = await users('set-metadata', 'cli@example.com', '{"seats": 2, "old": null}')
  t.match(stdout, /^metadata +{"plan":"pro","seats":2}$/m)
  t.match(await users('update', 'cli@example.com', '--metadata', '{plan:pro}'), {
    status: 2,
    stderr: /not valid JSON/,
  })
})
