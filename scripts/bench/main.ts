// npm run bench -- [options] [kind ...]. docs/internals/performance.md describes the method.
import { execFileSync } from 'node:child_process'
import { cpus, totalmem } from 'node:os'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { startDatabaseServer } from './database.ts'
import { moveToLoadCore } from './machine.ts'
import { LONG, SHORT, USUAL } from './plan.ts'
import { api } from './work/api.ts'
import { cores } from './work/cores.ts'
import { growth, search } from './work/growth.ts'
import { guard } from './work/guard.ts'
import { importUsers } from './work/import.ts'
import { introspection } from './work/introspection.ts'
import { login } from './work/login.ts'
import { protect } from './work/protect.ts'
import { refresh } from './work/refresh.ts'
import { reports } from './work/reports.ts'
import { revocation } from './work/revocation.ts'
import { soak } from './work/soak.ts'
import { start } from './work/start.ts'
import { tenants } from './work/tenants.ts'
import { es256, released, rs256 } from './work/tokens.ts'

const USUAL_KINDS = {
  rs256,
  es256,
  introspection,
  refresh,
  login,
  api,
  guard,
  protect,
  revocation,
  reports,
  search,
  start,
}
const SLOW_KINDS = { cores, import: importUsers, growth, tenants, soak, released }
const KINDS = { ...USUAL_KINDS, ...SLOW_KINDS }
const NUMBERS = { rounds: 'rounds', turn: 'turn', 'warm-up': 'warmUp' }

const { values, positionals } = parseArgs({
  allowPositionals: true,
  strict: false,
  options: Object.fromEntries(Object.keys(NUMBERS).map((name) => [name, { type: 'string' }])),
})
const { short, long, source, ...numbers } = values
const isCount = ([name, value]) => Object.hasOwn(NUMBERS, name) && /^[1-9]\d*$/.test(value)
if (!Object.entries(numbers).every(isCount) || !positionals.every((name) => Object.hasOwn(KINDS, name))) {
  console.error(`Usage: npm run bench -- [options] [kind ...]
  --short      small and quick, to try the benchmark: its figures mean little
  --long       more and longer turns, and by default every kind
  --rounds N, --turn SECONDS, --warm-up SECONDS
  --source     run src/ as it is, and do not build dist/
  kinds        ${Object.keys(USUAL_KINDS).join(', ')}
  slow kinds   ${Object.keys(SLOW_KINDS).join(', ')}`)
  process.exit(2)
}

const pathOf = (file) => fileURLToPath(new URL(`../../${file}`, import.meta.url))
if (!source) execFileSync(process.execPath, [pathOf('scripts/build.ts')], { stdio: 'inherit' })
const plan = {
  ...(short ? SHORT : long ? LONG : USUAL),
  ...Object.fromEntries(Object.entries(numbers).map(([name, value]) => [NUMBERS[name], Number(value)])),
  program: pathOf(source ? 'src/cli/main.ts' : 'dist/cli/main.js'),
}

moveToLoadCore()
await using running = new AsyncDisposableStack()
let current = running
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, async () => {
    await Promise.allSettled([current.disposeAsync()])
    await running.disposeAsync()
    process.exit(1)
  })
}

const postgres = await startDatabaseServer(running)
const memory = `${Math.round(totalmem() / 2 ** 30)} GB`
console.log(`${cpus().length} × ${cpus()[0].model}, ${memory}, Node ${process.version}, ${postgres.version}`)

for (const name of positionals.length > 0 ? positionals : Object.keys(long ? KINDS : USUAL_KINDS)) {
  await using stack = new AsyncDisposableStack()
  current = stack
  console.log(`\n## ${name}, from ${Math.round(process.uptime())} s`)
  try {
    await KINDS[name]({ ...plan, postgres, stack })
  } catch (error) {
    console.error(error)
    process.exitCode = 1
  }
}
