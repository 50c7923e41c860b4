import { randomInt } from 'node:crypto'
import { createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'

/** Resolves with the first truthy result of `check`. */
export async function until(check, what = 'a condition', patience = 60_000) {
  const deadline = Date.now() + patience
  for (;;) {
    const result = await check()
    if (result) return result
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`)
    await sleep(25)
  }
}

const handedOut = new Set()

/** From below the range that outgoing connections use, so that none takes the port before its server does. */
export async function freePort() {
  for (;;) {
    const port = randomInt(12_000, 32_000)
    const probe = createServer()
    const free = await new Promise((resolve) => {
      probe.once('error', () => resolve(false)).listen(port, () => probe.close(() => resolve(true)))
    })
    if (free && !handedOut.has(port)) {
      handedOut.add(port)
      return port
    }
  }
}
