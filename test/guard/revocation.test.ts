import t from 'tap'
import { readEvents } from '../../src/guard/issuer/event-stream.ts'
import { RevocationSet } from '../../src/guard/revocation-set.ts'
import { until } from '../support/wait.ts'
import { bearer, failureOf, startGuard } from './guarded-api.ts'
import { audience, client, frame, startIssuer } from './stand-in-issuer.ts'

const feed = 'oauth/revocations'

t.test('the set matches every kind, also in ancestors and actors', async (t) => {
  const claims = {
    ...{ jti: 'j', sid: 's', grant_id: 'g', sub: 'u', device_id: 'd', client_id: 'c', epoch: 4 },
    derived_from: [{ jti: 'j0', client_id: 'c0', kid: 'k0' }],
    act: { sub: 'a', act: { sub: 'a0' } },
  }
  const revokes = (kind, value, epoch, token = claims) => {
    const set = new RevocationSet()
    set.add({ kind, value, epoch, expires_at: 10 })
    return set.revokes(token, 'k')
  }
  for (const [kind, values] of Object.entries({
    jti: ['j', 'j0'],
    sid: ['s'],
    grant_id: ['g'],
    kid: ['k', 'k0'],
  })) {
    for (const value of values)
      t.same([revokes(kind, value, 0), revokes(kind, 'u', 9)], [true, false], `${kind} ${value}`)
  }
  for (const [kind, values] of Object.entries({
    sub: ['u'],
    device_id: ['d'],
    client_id: ['c', 'c0', 'a', 'a0'],
  })) {
    for (const value of values)
      t.same([revokes(kind, value, 5), revokes(kind, value, 4)], [true, false], `${kind} ${value}`)
  }
  for (const epoch of [undefined, '9', 9.5]) t.ok(revokes('sub', 'u', 1, { sub: 'u', epoch }))
  t.notOk(revokes('constructor', 'u', 9))
})

t.test('the set keeps the highest epoch and the latest expiry', async (t) => {
  const set = new RevocationSet()
  set.add({ kind: 'sub', value: 'u', epoch: 7, expires_at: 10 })
  set.add({ kind: 'sub', value: 'u', epoch: 3, expires_at: 20 })
  set.dropExpired(20)
  t.same([...set.values()], [{ kind: 'sub', value: 'u', epoch: 7, expires_at: 20 }])
  set.dropExpired(21)
  t.equal(set.size, 0)
})

t.test('events are read however the bytes are cut', async (t) => {
  const bytes = Buffer.from(': hi\r\nevent: a\r\ndata: ["é",\r\ndata:1]\r\n\r\nevent: cut\ndata: {')
  const events = await Array.fromAsync(
    readEvents(
      [...bytes].map((byte) => Uint8Array.of(byte)),
      () => {},
    ),
  )
  t.same(
    events.map(({ name, data }) => [name, JSON.parse(data)]),
    [['a', ['é', 1]]],
  )
})

t.test('the snapshot, changes and a reconnection all revoke', async (t) => {
  const issuer = await startIssuer(t)
  issuer.revoke('jti', 'one')
  issuer.revoke('jti', 'two')
  const { guard, login, api, connected } = startGuard(t, issuer, { client })
  await connected()
  for (const jti of ['one', 'two']) await t.rejects(login({ jti }), { message: /revoked/, statusCode: 401 })
  const earlier = await login({})

  issuer.send('news', { revocations: 'of a later version' })
  issuer.revoke('sub', 'ann', 1)
  await until(() => guard.status().revocations === 3)
  await t.rejects(login({}), /revoked/)
  t.ok((await login({ epoch: 1 })).claims, 'the next login works in the same second')
  t.same(
    (await api('type Query { a: Int }').run(earlier, '{ a }')).codes,
    ['UNAUTHENTICATED'],
    'an older auth is dead too',
  )
  t.throws(() => earlier.require(), /revoked/)
  t.equal(issuer.calls.filter((call) => call.startsWith('oauth/') && call !== 'oauth/reports').length, 1)

  issuer.cut()
  issuer.revoke('kid', 'first')
  await until(() => guard.status().revocations === 4)
  await t.rejects(login({ sub: 'bob' }), /revoked/)

  issuer.time += 700_000
  await until(() => guard.status().revocations === 0)
})

t.test('the first request waits for the whole snapshot', async (t) => {
  const issuer = await startIssuer(t)
  const stream = Promise.withResolvers()
  issuer.faults[feed] = stream.resolve
  const { login } = startGuard(t, issuer, { client })
  const refusal = failureOf(login({ jti: 'late' }))
  const response = await stream.promise
  response.write(frame('snapshot', { revocations: [], complete: false }) + frame('heartbeat', {}))
  await until(() => issuer.calls.includes('keys'))
  const revocations = [{ kind: 'jti', value: 'late', epoch: 0, expires_at: issuer.seconds() + 600 }]
  response.write(frame('snapshot', { revocations, complete: true }))
  t.match(await refusal, { message: /revoked/ })
})

t.test('a silent feed gives 503, unless the option says to serve', async (t) => {
  const issuer = await startIssuer(t)
  issuer.revoke('jti', 'dead')
  const strict = startGuard(t, issuer, { client })
  const lenient = startGuard(t, issuer, { client, onStaleFeed: 'serve' })
  await Promise.all([strict.connected(), lenient.connected()])
  issuer.faults[feed] = 503
  issuer.cut()
  await until(() => [strict, lenient].every(({ errors }) => errors.some((error) => error.includes('503'))))
  issuer.time += 60_000
  t.ok((await strict.login({})).claims)
  issuer.time += 1
  await t.rejects(strict.login({}), {
    code: 'UNAVAILABLE',
    statusCode: 503,
    message: /silent for more than 60 s.*503/,
  })
  t.equal((await strict.login(null)).claims, null, 'public fields stay open')
  t.ok((await lenient.login({})).claims)
  await t.rejects(lenient.login({ jti: 'dead' }), /revoked/)
  t.ok(
    (await startGuard(t, issuer, { client, onStaleFeed: 'serve' }).login({})).claims,
    'also from the start',
  )
  issuer.faults[feed] = undefined
  await strict.connected()
  t.ok((await strict.login({})).claims)
})

t.test('a connection that is open but quiet, or malformed, is replaced', async (t) => {
  const issuer = await startIssuer(t)
  const { errors, connected } = startGuard(t, issuer, { client })
  const connections = () => issuer.calls.filter((call) => call === feed).length
  await connected()
  issuer.send('change', { revocations: [{ kind: 'sub' }] })
  await until(() => connections() === 2)
  issuer.beating = false
  await until(() => connections() === 3)
  t.match(errors, [/malformed/, /quiet/])
})

t.test('a client that the issuer refuses says why', async (t) => {
  const issuer = await startIssuer(t)
  for (const [options, message] of [
    [{ client: { ...client, secret: 'wrong' } }, /401 \(wrong secret\)/],
    [{ client, audience: [audience, 'unserved'] }, /403 \(not served\)/],
  ]) {
    const { login, errors } = startGuard(t, issuer, options)
    await until(() => errors.length > 0)
    await t.rejects(login({}), { code: 'UNAVAILABLE', message })
  }
})

t.test('introspection asks for each operation', async (t) => {
  const issuer = await startIssuer(t)
  const { guard, login, api } = startGuard(t, issuer, { client, revocation: 'introspection' })
  const { run } = api('type Query { a: Int }')
  const token = await issuer.token()
  const auth = await guard.authenticate(bearer(token))
  t.same([(await run(auth, '{ a }')).codes, (await run(auth, '{ a }')).codes], [[], []])
  t.equal(issuer.calls.filter((call) => call === 'oauth/introspect').length, 2)
  issuer.inactive.add(token)
  await t.rejects(guard.authenticate(bearer(token)), { code: 'UNAUTHENTICATED' })
  t.same((await run(auth, '{ a }')).codes, ['UNAUTHENTICATED'])
  for (const status of [503, 200]) {
    issuer.faults['oauth/introspect'] = status
    await t.rejects(login({}), { code: 'UNAVAILABLE' })
  }
  t.notOk(issuer.calls.includes(feed))
})

t.test('a closed guard leaves the feed and refuses tokens', async (t) => {
  const issuer = await startIssuer(t)
  const { guard, login, connected } = startGuard(t, issuer, { client })
  await connected()
  await guard.close()
  await until(() => issuer.streams.size === 0)
  await t.rejects(login({}), { code: 'UNAVAILABLE' })
})
