import { launchFieldgate } from '../fieldgate.ts'
import { BOTH_CORES } from '../machine.ts'
import { printTable, withSpread } from '../report.ts'
import { runRounds, speedRatios } from '../turns.ts'
import { loggingIn } from './login.ts'
import { launchWithUsers, refreshing } from './refresh.ts'
import { issuing } from './tokens.ts'

/** The second core is the load's, so the server shares it with wrk and Postgres. */
export async function cores(bench) {
  const pair = async (launch, options) => [
    await launch(bench, options),
    await launch(bench, { ...options, cores: BOTH_CORES }),
  ]
  const rsa = await pair(launchWithUsers, {})
  const elliptic = await pair(launchFieldgate, { algorithm: 'ES256' })
  const plan = { ...bench, rounds: Math.min(bench.rounds, 5), turn: 1, warmUp: Math.ceil(bench.warmUp / 2) }
  const rows = []
  for (const [name, contenders] of Object.entries({
    'client credentials, RS256': rsa.map((server) => issuing(server, 'RS256')),
    'client credentials, ES256': elliptic.map((server) => issuing(server, 'ES256')),
    refresh: rsa.map((server) => refreshing(server)),
    login: rsa.map((server) => loggingIn(server, bench.users)),
  })) {
    const [one, two] = await runRounds(plan, contenders)
    rows.push([name, withSpread(speedRatios(two, one))])
  }
  printTable(['', 'two cores, times one'], rows)
}
