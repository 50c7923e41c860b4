import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'

const LEAST_NODE = 24
const FORBID = 'FIELDGATE_NO_NODE_FALLBACK'
const RELAUNCHED = 'relaunched'

export function isNodeTooOld(): boolean {
  return Number.parseInt(process.versions.node, 10) < LEAST_NODE
}

/** Only the path comes from npm, whose shell would not pass signals on to the server. */
function fetchNode(): string | undefined {
  const command = `npm exec --yes --loglevel=error --package=node@${LEAST_NODE} -- node -p process.execPath`
  const { status, stdout } = spawnSync(command, {
    shell: true,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  return status === 0 ? stdout.trim().split('\n').pop() : undefined
}

/** Runs this same command again, and returns its exit status. */
export async function runUnderNewerNode(): Promise<number> {
  const problem = `Fieldgate needs Node ${LEAST_NODE} or later, and this is ${process.versions.node}`
  if (process.env[FORBID]) {
    console.error(`${problem}. Install a newer one: ${FORBID} forbids fetching it.`)
    return 2
  }
  console.error(`${problem}, so it runs under node@${LEAST_NODE} from npm. ${FORBID}=1 forbids that.`)
  const node = fetchNode()
  if (!node) {
    console.error(`npm could not provide node@${LEAST_NODE}. Install Node ${LEAST_NODE} or later.`)
    return 1
  }
  const child = spawn(node, process.argv.slice(1), {
    env: { ...process.env, [FORBID]: RELAUNCHED },
    stdio: ['inherit', 'inherit', 'inherit', 'ipc'],
  })
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal))
  const [status] = await once(child, 'exit')
  return status ?? 1
}

/** A launcher that is killed outright cannot pass that on, and would leave the server running. */
export function followLauncher(): void {
  if (process.env[FORBID] !== RELAUNCHED) return
  process.once('disconnect', () => process.kill(process.pid, 'SIGTERM'))
  process.channel?.unref()
}
