import assert from 'node:assert/strict'
import { basic } from '../fieldgate.ts'
import { postForm, repeatFor } from '../load.ts'
import { megabytes, sum } from '../machine.ts'
import { figure, percentile, printTable } from '../report.ts'
import { loggingIn } from './login.ts'
import { launchWithUsers, refreshing } from './refresh.ts'
import { issuing, SERVICE_REQUEST } from './tokens.ts'

const PERIODS = 10

function issuingAndIntrospecting(server) {
  async function act() {
    const issued = await postForm(server.tokenUrl, SERVICE_REQUEST, { authorization: basic('billing') })
    const form = { token: issued.access_token }
    assert.ok((await postForm(server.introspectionUrl, form, { authorization: basic('orders-api') })).active)
  }
  return { turn: (seconds) => repeatFor(seconds, 8, act) }
}

/** Service tokens, introspections, refreshes and logins at once, with the memory read twice a second. */
export async function soak(bench) {
  const server = await launchWithUsers(bench)
  const loads = [
    issuing(server, 'RS256'),
    issuingAndIntrospecting(server),
    refreshing(server, 16),
    loggingIn(server, bench.users, 2),
  ]
  const readings = []
  const reader = setInterval(() => readings.push(megabytes(server.process.pid)), 500)
  bench.stack.defer(() => clearInterval(reader))

  const rows = []
  let tokens = 0
  for (let period = 1; period <= PERIODS; period++) {
    const results = await Promise.all(loads.map((load) => load.turn(bench.soak / PERIODS)))
    assert.equal(sum(results.map(({ failed }) => failed)), 0, 'requests failed')
    tokens += sum(results.map(({ done }) => done))
    const memory = readings.splice(0)
    rows.push([(period * bench.soak) / PERIODS, figure(tokens), percentile(memory, 0.5), Math.max(...memory)])
    for (const [index, { samples, done }] of results.entries()) await loads[index].check?.(samples, done)
  }
  await server.requireAudited(tokens)
  printTable(['seconds', 'tokens so far', 'median memory, MB', 'most, MB'], rows)
}
