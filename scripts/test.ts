// Runs tap with one Postgres for all files, and ends with the count of assertions from tap's own output.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { startCluster } from '../test/support/postgres.ts'

const tapScript = fileURLToPath(new URL('../node_modules/tap/dist/esm/run.mjs', import.meta.url))
const tapCommand = (name: string): string => execFileSync(process.execPath, [tapScript, name]).toString()
// A fresh tap drops its TypeScript loader only after its first run, and each test file is seconds slower with it.
if (tapCommand('node-options').includes('@tapjs/typescript')) tapCommand('build')

const cluster = process.env.TEST_DATABASE_URL ? undefined : await startCluster()
const env = {
  // Hundreds of processes load the same modules.
  NODE_COMPILE_CACHE: fileURLToPath(new URL('../node_modules/.cache/node', import.meta.url)),
  ...process.env,
  TEST_DATABASE_URL: cluster?.url ?? process.env.TEST_DATABASE_URL,
}
const tap = spawn(process.execPath, [tapScript, '--reporter=tap', ...process.argv.slice(2)], {
  env,
  stdio: ['ignore', 'pipe', 'inherit'],
})
const exited = once(tap, 'close')

let summary = ''
for await (const line of createInterface(tap.stdout)) {
  if (line.startsWith('# { total:')) summary = line
  // Of what passed, only each file's own line and the reasons for skips are shown.
  if (!/^\s*(# Subtest|1\.\.\d|$)|^\s+ok \d/.test(line) || line.includes('# SKIP')) console.log(line)
}
const [status] = await exited
await cluster?.stop()

function count(name: string): number {
  return Number(new RegExp(`${name}: (\\d+)`).exec(summary)?.[1] ?? 0)
}

const failed = Math.max(count('fail'), status === 0 ? 0 : 1)
console.log(
  `${count('pass')} passed, ${failed} failed${count('skip') > 0 ? `, ${count('skip')} skipped` : ''}`,
)
process.exitCode = failed > 0 || count('pass') === 0 ? 1 : 0
