import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { createGuard } from '../../src/guard/index.ts'
import { until } from '../support/wait.ts'
import { bearer, failureOf, startGuard } from './guarded-api.ts'
import { audience, createKey, startIssuer } from './stand-in-issuer.ts'

const issuer = await startIssuer(t)
issuer.keys.push(await createKey('rsa', 'RS256'), await createKey('pss', 'PS256'))
const { guard, login } = startGuard(t, issuer)
const now = issuer.seconds()

t.test('good tokens pass, from Node and from Fetch', async (t) => {
  t.equal((await login(null)).claims, null)
  t.match((await login({ role: 'staff' })).claims, { sub: 'ann', role: 'staff' })
  const rsa = await issuer.token({}, {}, issuer.keys[1])
  t.equal((await guard.authenticate(new Request('http://localhost/', bearer(rsa)))).claims.sub, 'ann')
  t.ok((await guard.authenticate({ headers: { Authorization: `bearer  ${rsa}` } })).claims)
  t.ok((await login({ nbf: now + 30, iat: now + 30 })).claims, 'clocks 30 s apart')
  t.ok((await login({ aud: ['other', audience] })).claims)
  t.ok((await startGuard(t, issuer, { audience: ['a', 'b'] }).login({ aud: 'b' })).claims)
  const { claims } = await login({ roles: ['staff'] })
  t.throws(() => claims.roles.push('manager'), TypeError)
})

t.test('bad tokens get UNAUTHENTICATED and 401', async (t) => {
  const good = await issuer.token()
  const [header, payload, signature] = good.split('.')
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')
  const publicKeyAsSecret = {
    kid: 'first',
    alg: 'HS256',
    privateKey: Buffer.from(JSON.stringify(issuer.keys[0].jwk)),
  }
  const bad = {
    empty: '',
    garbage: 'a.b.c',
    'two tokens': `${good}, Bearer ${good}`,
    'too long': await issuer.token({ padding: 'x'.repeat(20_000) }),
    'changed payload': [header, (await issuer.token({ sub: 'eve' })).split('.')[1], signature].join('.'),
    'alg none': `${encode({ alg: 'none', typ: 'at+jwt' })}.${payload}.`,
    'header that is no object': `${encode(7)}.${payload}.${signature}`,
    'issuer that is an object': await issuer.token({ iss: { toString: 1 } }),
    HS256: await issuer.token({}, {}, publicKeyAsSecret),
    PS256: await issuer.token({}, {}, issuer.keys[2]),
    'foreign key': await issuer.token({}, {}, await createKey('first')),
    'unknown kid': await issuer.token({}, { kid: 'unknown' }),
    'ID token': await issuer.token({}, { typ: 'JWT' }),
    'no typ': await issuer.token({}, { typ: undefined }),
    'other issuer': await issuer.token({ iss: 'other' }),
    'other audience': await issuer.token({ aud: 'other' }),
    'just expired': await issuer.token({ exp: now }),
    'early nbf': await issuer.token({ nbf: now + 31 }),
    'early iat': await issuer.token({ iat: now + 31 }),
  }
  for (const claim of ['exp', 'iat', 'sub', 'jti', 'client_id'])
    bad[`no ${claim}`] = await issuer.token({ [claim]: undefined })
  for (const [name, token] of Object.entries(bad)) {
    const expected = { statusCode: 401, extensions: { code: 'UNAUTHENTICATED', http: { status: 401 } } }
    t.match(await failureOf(guard.authenticate(bearer(token))), expected, name)
  }
})

t.test('a token that passed before still expires', async (t) => {
  const request = bearer(await issuer.token({ exp: issuer.seconds() + 5 }))
  t.ok((await guard.authenticate(request)).claims)
  issuer.time += 5000
  await t.rejects(guard.authenticate(request), /expired/)
})

t.test('a missing or extra slash is named, with both values', async (t) => {
  const bare = issuer.url.slice(0, -1)
  const mistyped = startGuard(t, issuer, { issuer: bare })
  for (const claims of [{}, { iss: bare }]) {
    const { message } = await failureOf(mistyped.login(claims))
    for (const part of [`"${issuer.url}"`, `"${bare}"`, 'slash']) t.match(message, part)
  }
  await t.rejects(login({ iss: bare }), /slash/)
  t.ok((await startGuard(t, await startIssuer(t, '/no/slash')).login({})).claims)
})

t.test('the token comes from the first listed place that has one', async (t) => {
  const tokenFrom = [
    { cookie: 'token' },
    { header: 'X-Token', prefix: 'Token' },
    { header: 'authorization', prefix: 'Bearer' },
  ]
  const listed = startGuard(t, issuer, { tokenFrom }).guard
  const [a, b, c] = await Promise.all(['a', 'b', 'c'].map((sub) => issuer.token({ sub })))
  const subOf = async (guard, request) => (await guard.authenticate(request)).claims?.sub
  const headers = { authorization: `Bearer ${c}`, 'x-token': `Token ${b}` }
  t.equal(await subOf(listed, { headers: { ...headers, cookie: `xtoken=${c}; token="${a}"` } }), 'a')
  t.equal(await subOf(listed, { headers: { ...headers, cookie: 'token=' } }), 'b')
  t.equal(await subOf(listed, { headers: { ...headers, 'x-token': `Other ${b}` } }), 'c')
  await t.rejects(subOf(listed, { headers: { ...headers, cookie: 'token=%' } }), { code: 'UNAUTHENTICATED' })
  t.equal(await subOf(listed, { connectionParams: { authorization: a } }), undefined)
  t.equal(await subOf(guard, { headers: { cookie: `token=${a}`, authorization: 'Basic eDp5' } }), undefined)
  for (const connectionParams of [
    { authorization: a },
    { Authorization: `Bearer ${a}` },
    { headers: { authorization: a } },
  ]) {
    t.equal(await subOf(guard, { connectionParams }), 'a')
  }
  await t.rejects(subOf(guard, { connectionParams: { authorization: {} } }), { code: 'UNAUTHENTICATED' })
})

t.test('keys come from a URL or a file, without discovery', async (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'guard-keys-'))
  t.teardown(() => rmSync(folder, { recursive: true }))
  const file = join(folder, 'jwks.json')
  writeFileSync(file, `\uFEFF${JSON.stringify({ keys: [issuer.keys[0].jwk] })}`)
  issuer.calls.length = 0
  for (const jwks of [issuer.jwksUrl, file, pathToFileURL(file)])
    t.ok((await startGuard(t, issuer, { jwks }).login({})).claims)
  t.same(issuer.calls, ['keys'])
  t.throws(() => startGuard(t, issuer, { jwks: join(folder, 'absent.json') }), /absent\.json/)
})

t.test('keys follow a rotation and outlast an outage', async (t) => {
  const issuer = await startIssuer(t)
  const { guard, login, errors } = startGuard(t, issuer)
  issuer.faults.keys = 500
  await t.rejects(login({}), { code: 'UNAVAILABLE', statusCode: 503 })
  issuer.faults.keys = undefined
  const old = bearer(await issuer.token({ exp: issuer.seconds() + 3600 }))
  t.ok((await guard.authenticate(old)).claims)

  issuer.keys.unshift(await createKey('second'))
  issuer.calls.length = 0
  const token = await issuer.token()
  await Promise.all(Array.from({ length: 20 }, () => guard.authenticate(bearer(token))))
  t.equal(issuer.calls.filter((call) => call === 'keys').length, 1, 'one load for many requests')

  issuer.faults.keys = 500
  issuer.time += 400_000
  await until(() => errors.length === 2)
  t.ok((await login({})).claims, 'known keys work while the issuer is down')

  issuer.faults.keys = undefined
  issuer.keys.pop()
  issuer.time += 400_000
  await until(() => failureOf(guard.authenticate(old)))
  await t.rejects(guard.authenticate(old), { code: 'UNAUTHENTICATED' }, 'an unpublished key is forgotten')
})

t.test('a wrong option stops the start', async (t) => {
  for (const [options, message] of [
    [{ issuer: undefined }, /"issuer" must be/],
    [{ audience: [] }, /"audience" must be/],
    [{ client: { id: 'api', secret: undefined } }, /"client.secret" must be/],
    [{ clients: {} }, /no option "clients"/],
    [{ rateLimits: { user: '1/1s' } }, /no option "rateLimits.user"/],
    [{ rateLimits: { sub: 'often' } }, /not a rate/],
    [{ rateLimits: { sub: '5/week' } }, /not a duration/],
    [{ revocation: 'introspection' }, /needs the option "client"/],
    [{ tokenFrom: [{ query: 'token' }] }, /"tokenFrom" must be/],
    [{ directives: { auth: 'public' } }, /name of its own/],
  ]) {
    t.throws(() => createGuard({ issuer: issuer.url, audience, ...options }), message)
  }
})
