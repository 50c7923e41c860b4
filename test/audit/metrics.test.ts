import { spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import t from 'tap'
import { parse, stringify } from 'yaml'
import { needs } from '../support/programs.ts'
import { answerOf, startFieldgate } from '../support/server.ts'
import { freePort } from '../support/wait.ts'

const RULES = fileURLToPath(new URL('../../deploy/prometheus-rules.yml', import.meta.url))
const rules = parse(readFileSync(RULES, 'utf8')).groups.flatMap((group) => group.rules)
const port = await freePort()
const server = await startFieldgate(t, {
  configure: (settings) => Object.assign(settings, { metrics: { listen: { port } } }),
})
const { audit } = server.parts
const scrape = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text()
const samples = async () =>
  Object.fromEntries(
    [...(await scrape()).matchAll(/^fieldgate_(.+) (\S+)$/gm)].map(([, name, n]) => [name, +n]),
  )
const promtool = (args, input?) => spawnSync('promtool', args, { input, encoding: 'utf8' })

t.test('/metrics needs metrics:read, and the other listener serves nothing else', async (t) => {
  const get = async (token) =>
    answerOf(await fetch(server.url('/metrics'), { headers: { authorization: `Bearer ${token}` } }))
  t.match(await get(''), { status: 401, body: { status: 401 } })
  t.equal((await get(await server.serviceToken())).status, 401)
  t.equal((await get(await server.serviceToken('admin', { scope: 'admin:read' }))).status, 403)
  const allowed = await get(await server.serviceToken('admin', { scope: 'metrics:read' }))
  t.match(allowed, { status: 200, body: /^fieldgate_mfa_failures_total 0$/m })
  t.match(allowed.headers.get('content-type'), /^text\/plain; version=0.0.4/)
  t.equal((await fetch(`http://127.0.0.1:${port}/healthz`)).status, 404)
})

t.test('events and requests are counted', async (t) => {
  await server.serviceToken()
  for (let n = 0; n < 12; n++)
    await server.post('/oauth/token', 'billing', { grant_type: 'client_credentials', client_secret: 'wrong' })
  await server.parts.revoker.client('billing', { by: 'test', reason: 'test' })
  audit.note({ type: 'mfa.failed' })
  audit.note({ type: 'login.failed' })
  audit.note({ type: 'graphql.operation', details: { denied: true, code: 'FORBIDDEN' } })
  audit.note({ type: 'graphql.operation', details: { denied: false, code: null } })
  server.clock.advance(3_600_000)
  const now = await samples()
  t.has(now, {
    'tokens_issued_total{grant_type="client_credentials"}': 4,
    'http_request_duration_seconds_count{method="POST",route="/oauth/token",status="200"}': 4,
    'revocations_total{kind="client"}': 1,
    'revocations_total{kind="user"}': 0,
    'guard_denials_total{code="FORBIDDEN"}': 1,
    guard_operations_total: 2,
    mfa_failures_total: 1,
    login_failures_total: 1,
    audit_faults_total: 0,
    feed_subscribers: 0,
    key_rotation_interval_seconds: 30 * 86_400,
  })
  t.ok(now['rate_limit_hits_total{limit="client_secret"}'] > 0)
  t.ok(now['key_age_seconds{algorithm="RS256"}'] >= 3599 && now['key_age_seconds{algorithm="RS256"}'] < 7200)
})

t.test('labels are bounded, whatever callers send', async (t) => {
  for (let n = 0; n < 60; n++) {
    audit.note({ type: 'graphql.operation', details: { denied: true, code: n ? `CODE_${n}` : 'a"\nb' } })
    await (await fetch(server.url(`/probe-${n}`))).text()
  }
  const names = Object.keys(await samples())
  t.equal(names.filter((name) => name.startsWith('guard_denials')).length, 25)
  t.notMatch(names.join(), /probe|a\\"/)
})

t.test('the rules and the docs name only metrics that exist, and the docs all of them', async (t) => {
  const text = await scrape()
  for (const name of new Set(rules.flatMap(({ expr }) => expr.match(/fieldgate_\w+/g))))
    t.match(text, new RegExp(`^${name}[ {]`, 'm'), name)
  const page = readFileSync(new URL('../../docs/guides/monitoring.md', import.meta.url), 'utf8')
  t.same(page.match(/(?<=^\| `)fieldgate_\w+/gm).sort(), text.match(/(?<=^# TYPE )fieldgate_\w+/gm).sort())
})

t.test('promtool accepts the metrics and the rules', needs('promtool'), async (t) => {
  const own = (await scrape()).split('\n').filter((line) => line.includes('fieldgate_'))
  t.has(promtool(['check', 'metrics'], `${own.join('\n')}\n`), { status: 0 })
  t.has(promtool(['check', 'rules', RULES]), { status: 0 })
})

t.test('each rule is silent on a healthy server, and fires in trouble', needs('promtool'), async (t) => {
  const duration = 'http_request_duration_seconds'
  // Each is healthy for half an hour, and then not.
  const growing = (healthy, troubled) => `0+${healthy}x30 ${healthy * 30}+${troubled}x30`
  const series = {
    refresh_token_reuses_total: growing(0, 1),
    mfa_failures_total: growing(1, 10),
    login_failures_total: growing(20, 200),
    logins_total: growing(100, 100),
    'rate_limit_hits_total{limit="password"}': growing(1, 50),
    'guard_denials_total{code="FORBIDDEN"}': growing(1, 50),
    'revocations_total{kind="key"}': growing(0, 1),
    'revocations_total{kind="user"}': growing(1, 1),
    audit_faults_total: growing(0, 1),
    audit_events_dropped_total: growing(0, 1),
    alert_delivery_failures_total: growing(0, 1),
    webhook_delivery_failures_total: growing(0, 1),
    token_hook_failures_total: growing(0, 1),
    [`${duration}_count{status="200"}`]: growing(1000, 1000),
    [`${duration}_count{status="503"}`]: growing(1, 100),
    [`${duration}_bucket{route="/oauth/token",le="1"}`]: growing(1000, 500),
    [`${duration}_bucket{route="/oauth/token",le="2.5"}`]: growing(1000, 1000),
    [`${duration}_bucket{route="/oauth/token",le="+Inf"}`]: growing(1000, 1000),
    ready: '1x30 0x30',
    feed_subscribers: '3x30 0x30',
    'key_age_seconds{algorithm="RS256"}': '100x30 200000x30',
    key_rotation_interval_seconds: '1000x61',
  }
  const firing = (eval_time, expr, exp_samples) => ({ eval_time, expr, exp_samples })
  const test = {
    interval: '1m',
    input_series: Object.entries(series).map(([name, values]) => ({ series: `fieldgate_${name}`, values })),
    promql_expr_test: [
      firing('29m', 'ALERTS', []),
      firing(
        '55m',
        'count by (alertname) (ALERTS{alertstate="firing"})',
        rules.map(({ alert }) => ({ labels: `{alertname="${alert}"}`, value: 1 })),
      ),
    ],
  }
  const file = join(server.folder, 'rules-test.yml')
  writeFileSync(file, stringify({ rule_files: [RULES], tests: [test] }))
  const { status, stdout, stderr } = promtool(['test', 'rules', file])
  t.equal(status, 0, stdout + stderr)
})
