import { get } from 'node:http'
import { json } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { startPinned } from './machine.ts'

/** A contender that repeats what `loops/FILE.ts` prepares, in a process of its own on the measured core. */
export async function launchLoop({ stack }, name, file, options = {}) {
  const script = fileURLToPath(new URL('./loop-server.ts', import.meta.url))
  const running = startPinned(stack, [script, file, JSON.stringify(options)])
  const [, port] = await running.printed(/^ready (\d+)\n/m)
  const turn = (seconds) =>
    new Promise((resolve, reject) => {
      get(`http://127.0.0.1:${port}/${seconds}`, { agent: false }, (answer) => resolve(json(answer))).on(
        'error',
        () => running.ended.then(({ stderr }) => reject(new Error(`${name} failed: ${stderr}`))),
      )
    })
  return { name, process: running, turn }
}
