import type { Logger } from 'pino'

export interface Stoppable {
  stop(): Promise<void>
}

/** Runs `task` after each pause until stopped. Runs never overlap, and an outage is logged once. */
export function repeat(name: string, pause: number, log: Logger, task: () => Promise<void>): Stoppable {
  let running: Promise<void> = Promise.resolve()
  let stopped = false
  let failing = false

  async function run(): Promise<void> {
    try {
      await task()
      if (failing) log.info(`${name} works again`)
      failing = false
    } catch (error) {
      if (!failing) log.error({ err: error }, `${name} failed and will be tried again`)
      failing = true
    }
    if (!stopped) timer.refresh()
  }

  const timer = setTimeout(() => {
    running = run()
  }, pause).unref()

  return {
    async stop(): Promise<void> {
      stopped = true
      clearTimeout(timer)
      await running
    },
  }
}
