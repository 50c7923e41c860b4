import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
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

/** The least of many readings comes just after a collection, and so shows what the server keeps. */
async function leastHeap(server, seconds) {
  const headers = { authorization: `Bearer ${await server.serviceToken('admin')}` }
  const readings = []
  await repeatFor(seconds, 1, async () => {
    const metrics = await (await fetch(server.url('/metrics'), { headers })).text()
    readings.push(Number(/^nodejs_heap_size_used_bytes (\d+)/m.exec(metrics)[1]))
    await sleep(500)
  })
  return Math.round(Math.min(...readings) / 1e6)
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

  const seconds = bench.soak / PERIODS
  const rows = []
  let tokens = 0
  for (let period = 1; period <= PERIODS; period++) {
    const [heap, ...results] = await Promise.all([
      leastHeap(server, seconds),
      ...loads.map((load) => load.turn(seconds)),
    ])
    assert.equal(sum(results.map(({ failed }) => failed)), 0, 'requests failed')
    tokens += sum(results.map(({ done }) => done))
    const memory = readings.splice(0)
    rows.push([period * seconds, figure(tokens), percentile(memory, 0.5), Math.max(...memory), heap])
    for (const [index, { samples, done }] of results.entries()) await loads[index].check?.(samples, done)
  }
  await server.requireAudited(tokens)
  printTable(['seconds', 'tokens so far', 'median memory, MB', 'most, MB', 'least heap, MB'], rows)
}
