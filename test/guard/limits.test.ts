import { RateLimiterMemory } from 'rate-limiter-flexible'
import t from 'tap'
import { failureOf, startGuard } from './guarded-api.ts'
import { startIssuer } from './stand-in-issuer.ts'

const issuer = await startIssuer(t)

t.test('a rate and a quota for each sub', async (t) => {
  const { login } = startGuard(t, issuer, { rateLimits: { sub: ['2/10s', '3/1d'] } })
  await login({})
  await login({})
  issuer.time += 3000
  const limited = {
    statusCode: 429,
    headers: { 'retry-after': '7' },
    extensions: { code: 'RATE_LIMITED', retry_after: 7 },
  }
  t.match(await failureOf(login({})), limited)
  t.ok((await login({ sub: 'bob' })).claims)
  issuer.time += 7000
  t.ok((await login({})).claims)
  await t.rejects(login({}), { extensions: { retry_after: 86_390 } })
})

t.test("a user past their own limit does not use up the client's", async (t) => {
  const { login } = startGuard(t, issuer, { rateLimits: { sub: '1/1m', client: '2/1m' } })
  await Promise.allSettled([login({}), login({}), login({})])
  t.ok((await login({ sub: 'bob' })).claims)
  await t.rejects(login({ sub: 'cat' }), /This application/)
  t.ok((await login({ sub: 'dan', client_id: 'other' })).claims)
})

t.test('each operation of a batch counts, and each only once', async (t) => {
  let runs = 0
  const { login, api } = startGuard(t, issuer, { rateLimits: { sub: '2/1m' } })
  const { run } = api('type Query { a: Int }', { Query: { a: () => ++runs } })
  const auth = await login({})
  const results = await Promise.all([1, 2, 3].map(() => run(auth, '{ a b: a }')))
  t.same(
    results.map(({ codes }) => codes),
    [[], [], ['RATE_LIMITED', 'RATE_LIMITED']],
  )
  t.equal(results[2].errors[0].extensions.retry_after, 60)
  t.equal(runs, 4)
})

t.test('instances share a limiter, and refuse when its store fails', async (t) => {
  const rateLimits = { sub: new RateLimiterMemory({ points: 1, duration: 3600 }) }
  await startGuard(t, issuer, { rateLimits }).login({})
  await t.rejects(startGuard(t, issuer, { rateLimits }).login({}), { code: 'RATE_LIMITED' })
  const broken = startGuard(t, issuer, {
    rateLimits: { sub: { consume: () => Promise.reject(new Error('store down')) } },
  })
  await t.rejects(broken.login({}), { code: 'UNAVAILABLE' })
  t.same(broken.errors, ['store down'])
})
