import { createServer } from 'node:http'
import { createGuard } from 'fieldgate-guard'
import { decodeJwt } from 'jose'
import t from 'tap'
import { findPython, startPythonApi } from '../../examples/gateway/python-api.ts'
import { guardedGateway } from '../../examples/servers/guarded-gateway.ts'
import { ROOT } from '../docs/manual.ts'
import { guardOf } from '../oauth/guards/real-guard.ts'
import { Agent } from '../support/agent.ts'
import { spawnProgram } from '../support/process.ts'
import { needs } from '../support/programs.ts'
import { startFieldgate } from '../support/server.ts'
import { until } from '../support/wait.ts'
import { ask, listen } from './graphql-requests.ts'

const python = findPython()
const needsGraphene = needs('python3-graphene', python ?? false)

t.test('Hive Gateway in front of a Python API', needsGraphene, async (t) => {
  const fieldgate = await startFieldgate(t)
  const records = []
  const api = await startPythonApi(python, (record) => records.push(record))
  t.teardown(api.stop)
  const rules = { Order: { tenant: 'tenantId' }, 'Mutation.closeBooks': { mfa: true } }
  const { guard, refuses } = guardOf(
    t,
    fieldgate,
    { strict: true, rules, rateLimits: { sub: '4/1h' } },
    createGuard,
  )
  const gateway = await guardedGateway(guard, { proxy: { endpoint: api.url } })
  t.teardown(() => gateway.dispose())
  const url = await listen(t, createServer(gateway))

  /** The answer, and all that Python recorded for it. A request straight to Python marks the end of that. */
  async function exchange(token, query, more = {}) {
    records.length = 0
    const answer = await ask(url, token, query, more)
    await ask(api.url, undefined, '{ end: __typename }')
    await until(() => records.at(-1)?.asked?.includes('end:'))
    const of = (key) => records.slice(0, -1).flatMap((record) => record[key] ?? [])
    return {
      ...answer,
      asked: of('asked').filter((text) => !text.includes('__schema')),
      ran: [...new Set(of('ran'))],
    }
  }
  const user = await fieldgate.createUser()
  const customer = (await new Agent(fieldgate).logIn(user)).access_token
  const manager = (await new Agent(fieldgate).logIn(await fieldgate.createUser({ role: 'manager' })))
    .access_token

  const query =
    'query ($cost: Boolean!) { orders { id tenantId: item ...Cost @include(if: $cost) } } fragment Cost on Order { margin }'
  const listed = await exchange(customer, query, { variables: { cost: true } })
  t.same(listed.data.orders, [
    { id: '1041', tenantId: 'Standing desk', margin: null },
    { id: '1043', tenantId: 'Monitor arm', margin: null },
  ])
  t.same(
    [listed.codes, listed.ran],
    [['FORBIDDEN', 'FORBIDDEN'], ['Query.orders']],
    "the token's field_permissions hold",
  )
  t.notMatch(listed.asked.join(), /margin|cost/i)
  t.match((await exchange(manager, query, { variables: { cost: true } })).data.orders, [
    { margin: 0.31 },
    { margin: 0.44 },
  ])
  t.same((await exchange(customer, '{ orders { margin } }')).data, {
    orders: [{ margin: null }, { margin: null }],
  })

  const outcome = ({ status, codes, asked }) => [status, codes, asked]
  t.same(outcome(await exchange(undefined, '{ orders { id } }')), [200, ['UNAUTHENTICATED'], []])
  t.same(outcome(await exchange(customer, 'mutation { closeBooks }')), [200, ['STEP_UP_REQUIRED'], []])
  t.same((await exchange(manager, 'mutation { closeBooks }')).ran, ['Mutation.closeBooks'])
  await exchange(customer, '{ orders { id } }')
  t.same(outcome(await exchange(customer, '{ orders { id } }')), [429, ['RATE_LIMITED'], []])

  await guard.flush()
  const audited = () => fieldgate.events({ type: 'graphql.operation', sub: user.id })
  await until(async () => (await audited()).length >= 5, 'the audit events')
  t.same((await audited()).map(({ details }) => String(details.code)).sort(), [
    'FORBIDDEN',
    'FORBIDDEN',
    'RATE_LIMITED',
    'STEP_UP_REQUIRED',
    'null',
  ])

  await fieldgate.post('/oauth/revoke', 'shop', { token: manager })
  await refuses(manager)
  t.same(outcome(await exchange(manager, '{ orders { id } }')), [401, ['UNAUTHENTICATED'], []])
})

t.test('the example runs with one command', needsGraphene, async (t) => {
  const example = spawnProgram(process.execPath, ['examples/gateway/main.ts'], { cwd: ROOT })
  t.teardown(() => example.kill())
  const [, url, token] = await example.printed(/^curl (\S+) .*Bearer (\S+)'/m)
  t.notMatch(`${url} ${decodeJwt(token).iss}`, /:(4000|8400)\//, "it leaves the README's ports alone")
  t.match(example.stdout, /200 .*"Standing desk","margin":null.*Order.margin is not allowed/)
  t.match(
    example.stdout,
    /"margin":0.44[\s\S]*refused \d+ ms later[\s\S]*401 The access token has been revoked/,
  )
  t.notMatch(example.stdout, /Server rack|Python was asked.*closeBooks/)
  t.same((await ask(url, token, '{ orders { id } }')).data, { orders: [{ id: '1041' }, { id: '1043' }] })
  t.comment(/refused \d+ ms later/.exec(example.stdout)[0])
  const { status, stderr } = await example.kill('SIGINT')
  // The audit log's checkpoint is logged at any level.
  t.same([status, stderr.split('\n').filter((line) => line && !line.includes('"checkpoint":'))], [0, []])
})

t.test(
  'the Python API ends with a process that is killed before it can stop it',
  needsGraphene,
  async (t) => {
    const program = `
    const { startPythonApi } = await import('./examples/gateway/python-api.ts')
    console.log((await startPythonApi(${JSON.stringify(python)}, () => {})).url)`
    const parent = spawnProgram(process.execPath, ['--input-type=module', '-e', program], { cwd: ROOT })
    t.teardown(() => parent.kill())
    const [url] = await parent.printed(/^http\S+graphql$/m)
    const answers = () => fetch(url).then(Boolean, () => false)
    t.ok(await answers())
    const killed = parent.kill('SIGKILL')
    await until(async () => !(await answers()), 'the Python API to end')
    await killed
  },
)
