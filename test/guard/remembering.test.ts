import crypto from 'node:crypto'
import { syncBuiltinESMExports } from 'node:module'
import { execute, parse } from 'graphql'
import { CompactSign, decodeJwt } from 'jose'
import t from 'tap'
import { attachment } from '../../src/guard/attachment.ts'
import { KeptClaims } from '../../src/guard/verify/kept-claims.ts'
import { KnownTokens } from '../../src/guard/verify/known-tokens.ts'
import { until } from '../support/wait.ts'
import { bearer, failureOf, plain, startGuard } from './guarded-api.ts'
import { client, createKey, startIssuer } from './stand-in-issuer.ts'

t.test('a signature is checked once, and the key, the time and revocations each time', async (t) => {
  const issuer = await startIssuer(t)
  issuer.keys.push(await createKey('second'), await createKey('third'))
  const { guard, connected } = startGuard(t, issuer, { client, maxFeedSilence: '1d' })
  const spies = [crypto.subtle, crypto].map((owner) => t.capture(owner, 'verify', owner.verify))
  syncBuiltinESMExports()
  const checks = () => spies.flatMap((calls) => calls())
  const verdict = async (token) => (await failureOf(guard.authenticate(bearer(token))))?.message ?? 'accepted'
  const exp = issuer.seconds() + 3600
  const [kept, withdrawn, replaced] = await Promise.all(
    issuer.keys.map((key) => issuer.token({ exp }, {}, key)),
  )
  const [brief, revoked] = [
    await issuer.token({ exp: issuer.seconds() + 60 }),
    await issuer.token({ exp, jti: 'r' }),
  ]
  const all = [kept, withdrawn, replaced, brief, revoked]
  await connected()
  for (const token of [...all, ...all, ...all]) t.equal(await verdict(token), 'accepted')
  t.equal(checks().length, all.length)

  const [header, , signature] = kept.split('.')
  t.match(
    await verdict(`${header}.${revoked.split('.')[1]}.${signature}`),
    /signature/,
    "with another's claims",
  )
  issuer.revoke('jti', 'r')
  await until(async () => /revoked/.test(await verdict(revoked)))

  const published = issuer.keys
  issuer.keys = [issuer.keys[0], await createKey('third')]
  issuer.time += 301_000
  await until(async () => (await verdict(withdrawn)) !== 'accepted', 'the new keys')
  t.match(await verdict(replaced), /signature/, 'another key under the same kid')
  for (const key of published.slice(1))
    t.ok(
      await failureOf(guard.authenticate(bearer(await issuer.token({}, {}, key)))),
      'nor a new token of either',
    )
  checks()
  t.match(await verdict(brief), /expired/)
  t.equal(await verdict(kept), 'accepted')
  t.same(checks(), [], 'loading the keys again forgets no token of a key that stays')
})

for (const alg of ['RS256', 'ES256']) {
  t.test(`${alg}: a guard that has seen a header judges each token as a new guard does`, async (t) => {
    const issuer = await startIssuer(t)
    const [key, stranger] = [await createKey('k', alg), await createKey('k', alg)]
    issuer.keys = [key]
    const verdict = async ({ guard }, token) => (await failureOf(guard.authenticate(bearer(token))))?.message
    const experienced = startGuard(t, issuer)
    t.equal(await verdict(experienced, await issuer.token()), undefined)

    const [good, now] = [await issuer.token(), issuer.seconds()]
    const [header, payload, signature] = good.split('.')
    const signed = (text) =>
      new CompactSign(Buffer.from(text))
        .setProtectedHeader({ alg, kid: 'k', typ: 'at+jwt' })
        .sign(key.privateKey)
    const odd = [
      undefined,
      null,
      '',
      'other',
      `${now}`,
      0,
      now - 1,
      now,
      now + 30,
      now + 30.5,
      now + 31,
      {},
      [],
    ]
    const changes = ['iss', 'aud', 'exp', 'iat', 'nbf', 'sub', 'jti', 'client_id'].flatMap((name) =>
      [...odd, [decodeJwt(good)[name]], ['other', decodeJwt(good)[name]]].map((value) => ({ [name]: value })),
    )
    const texts = [
      ...changes.map((change) => JSON.stringify({ ...decodeJwt(good), ...change })),
      'null',
      '[]',
      '7',
      '{',
    ]
    const tokens = [
      ...(await Promise.all(texts.map(signed))),
      await issuer.token({}, {}, stranger),
      await issuer.token({}, { typ: 'JWT' }),
      ...['.', '.x', '=', 'A', '!'].map((end) => good + end),
      ...['', signature.slice(4), 'A'.repeat(signature.length)].map(
        (other) => `${header}.${payload}.${other}`,
      ),
      `${header}.${payload}`,
      // The same low byte as the letter that it replaces.
      `${header}.${String.fromCharCode(payload.charCodeAt(0) + 256)}${payload.slice(1)}.${signature}`,
    ]
    const [seen, unseen] = [[], []]
    for (const token of tokens) {
      const novice = startGuard(t, issuer)
      seen.push(await verdict(experienced, token))
      unseen.push(await verdict(novice, token))
      await novice.guard.close()
    }
    t.strictSame(seen, unseen)
    const accepted = seen.filter((message) => message === undefined).length
    t.ok(accepted > 15 && accepted < 50, `${accepted} of ${tokens.length} are good`)
  })
}

t.test('parsed claims are kept while there is room, which only expiry makes', async (t) => {
  const kept = new KeptClaims(25)
  const offer = (digest, exp, nowMs) => kept.offer(digest, { claims: { exp }, json: '0123456789' }, nowMs)
  const held = () => ['brief', 'long', 'third', 'fourth'].filter((digest) => kept.get(digest))
  for (const digest of ['brief', 'brief', 'long', 'third']) offer(digest, digest === 'brief' ? 60 : 600, 0)
  t.same(held(), ['brief', 'long'])
  offer('third', 600, 59_000)
  t.same(held(), ['brief', 'long'])
  for (const digest of ['third', 'fourth']) offer(digest, 600, 70_000)
  t.same(held(), ['long', 'third'])
})

t.test('the tokens that were used last are kept, and no more than twice as many', async (t) => {
  const known = new KnownTokens(10)
  const entry = { signer: { kid: 'k', json: '' }, standing: 's' }
  const digests = Array.from({ length: 95 }, (_, n) => `${n}`)
  for (const digest of ['busy', ...digests]) {
    known.add(digest, entry)
    t.ok(known.get('busy'))
  }
  t.same(
    digests.slice(0, -20).filter((digest) => known.get(digest)),
    [],
  )
  t.ok(digests.slice(-9).every((digest) => known.get(digest)))
})

t.test('tokens share a decision only if they agree in all that it rests on', async (t) => {
  const issuer = await startIssuer(t)
  const { api } = startGuard(t, issuer)
  for (const [rule, passing, failing] of [
    ['scopes: "a"', { scope: 'a' }, { scope: 'b' }],
    ['role: "a"', { role: 'a' }, { role: 'b' }],
    ['role: "a"', { roles: ['a'] }, { roles: ['b'] }],
    ['permission: "p"', { field_permissions: { p: { read: true } } }, { field_permissions: { p: {} } }],
    ['mfa: false', {}, { field_permissions: { a: { read: false } } }],
    ['mfa: true', { mfa_verified: true }, {}],
    ['trustedDevice: true', { device_trusted: true }, {}],
    ['countries: "DE"', { context: { country: 'DE' } }, { context: { country: 'FR' } }],
    ['networks: "10.0.0.0/8"', { context: { ip: '10.0.0.1' } }, { context: { ip: '11.0.0.1' } }],
    ['languages: "de"', { context: { language: 'de' } }, { context: { language: 'fr' } }],
    ['maxRisk: 5', { risk: 5 }, { risk: 6 }],
    ['maxAge: 5', {}, { auth_time: issuer.seconds() - 6 }],
    ['any: [{ role: "a" }, { claim: "plan", oneOf: "pro" }]', { plan: 'pro' }, { plan: 'free' }],
  ]) {
    const { ask } = api(`type Query { a: Int @auth(${rule}) }`)
    const denials = []
    for (const claims of [passing, failing, passing]) denials.push((await ask(claims, '{ a }')).codes.length)
    t.same(denials, [0, 1, 0], rule)
  }
  const { ask } = api('type Query { a: Int @auth(mfa: true) }')
  t.same((await ask({}, '{ a }')).codes, ['STEP_UP_REQUIRED'])
  t.same((await ask({ sid: undefined }, '{ a }')).codes, ['FORBIDDEN'], 'a service has no login to repeat')
})

t.test('a parsed operation is read anew with other fragments, and in another schema', async (t) => {
  const { api, login } = startGuard(t, await startIssuer(t))
  const selected = []
  function orders(_root, _args, _context, { fieldNodes, fragments }) {
    const fields = [...fieldNodes[0].selectionSet.selections, ...fragments.F.selectionSet.selections]
    selected.push(fields.map(({ name }) => name.value).join(' '))
    return [{ id: 1, tenant_id: 'acme', org: 'other' }]
  }
  const [byTenant, byOrg] = ['tenant_id', 'org'].map(
    (field) =>
      api(
        `type Query { orders: [Order] } type Order @tenant(field: "${field}") { id: ID, tenant_id: ID, org: ID }`,
        {
          Query: { orders },
        },
      ).schema,
  )
  const [operation] = parse('{ orders { ...F } }').definitions
  const [id, org] = parse('fragment F on Order { id } fragment F on Order { org }').definitions
  const run = async (schema, fragment) => {
    const document = { kind: 'Document', definitions: [operation, fragment] }
    return plain(await execute({ schema, document, contextValue: { auth: await login({}) } })).data.orders
  }
  t.same(
    [await run(byTenant, id), await run(byTenant, id), await run(byTenant, org), await run(byOrg, org)],
    [[{ id: '1' }], [{ id: '1' }], [{ org: 'other' }], []],
  )
  t.same(selected, ['tenant_id F id', 'tenant_id F id', 'tenant_id F org', 'org F org'])
})

t.test('what is sent to the server is what onAudit hears', async (t) => {
  const issuer = await startIssuer(t)
  const long = 'x'.repeat(300)
  const { guard, api, events } = startGuard(t, issuer, { client, mode: { report: ['Query.tried'] } })
  const { ask } = api(
    `type Query { a: Int @auth, ${long}: Int @auth(role: "${long}"), tried: Int @auth(role: "é") }`,
  )
  for (const claims of [{ name: 'Zoë "\u2028😀' }, {}, null])
    for (const query of ['{ a }', `query ${long} { ${long} }`, '{ tried }']) await ask(claims, query)
  await guard.flush()
  t.equal(events.length, 9)
  t.strictSame(
    issuer.reports.flatMap((report) => report.events),
    plain(events),
  )

  events[1].rules[0].failed.push('changed')
  await ask({}, `{ ${long} }`)
  await guard.flush()
  t.same(events.at(-1).rules[0].failed, ['role'], 'a callback cannot change what is remembered')
})

t.test('an attachment is not copied or inherited, and a frozen object can have one', async (t) => {
  const [one, other] = [attachment(), attachment()]
  for (const owner of [{}, Object.freeze({})]) {
    one.set(owner, 1)
    one.set(owner, 2)
    t.same([one.get(owner), other.get(owner), Reflect.ownKeys(owner)], [2, undefined, []])
    for (const imitation of [{ ...owner }, Object.create(owner), new Proxy(owner, {}), null, 'text'])
      t.equal(one.get(imitation), undefined)
  }
})
