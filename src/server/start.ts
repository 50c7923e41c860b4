import type { AddressInfo } from 'node:net'
import type { Logger } from 'pino'
import type { Config } from '../config/schema.ts'
import { migrate } from '../db/migrate.ts'
import { openDatabase } from '../db/open.ts'
import { type Clock, systemClock } from '../runtime/clock.ts'
import { createLog } from '../runtime/log.ts'
import type { Stoppable } from '../runtime/repeat.ts'
import { startLastingWork } from './background.ts'
import { checkConfig } from './check-config.ts'
import { buildLasting } from './lasting.ts'
import { listen } from './listener.ts'
import type { Parts } from './parts.ts'
import { Reloader } from './reloader.ts'
import { watchConfig } from './watch.ts'

export interface RunningServer extends Stoppable {
  address: AddressInfo
  /** Those of the current configuration. */
  readonly parts: Parts
  /** This instance alone. A refusal is logged as well as thrown. */
  reload: () => ReturnType<Reloader['reload']>
}

export interface StartOptions {
  clock?: Clock
  log?: Logger
  /** Reloads when the file changes. */
  watch?: boolean | undefined
}

export async function startServer(config: Config, options: StartOptions = {}): Promise<RunningServer> {
  const { clock = systemClock, log = createLog(config.log_level) } = options
  // Before a database is made for a file that cannot be served.
  for (const warning of checkConfig(config)) log.warn(warning)

  const running = new AsyncDisposableStack()
  try {
    const db = await openDatabase(config, log)
    running.defer(() => db.close())
    await migrate(db)
    const lasting = await buildLasting(config, db, log, clock)
    const closeVaults = (): void => {
      for (const vault of lasting.vaults.values()) vault.close?.()
    }
    running.defer(closeVaults)
    // Without the database, this instance counts as gone once it has been silent for a while.
    running.defer(() => lasting.instances.leave().catch(() => {}))
    const reloader = new Reloader(config, lasting)
    const { generations } = reloader
    running.defer(() => generations.stop())
    // Sets the clock by the database's before anything is dated.
    await lasting.copies.sync()
    await reloader.prepare()
    await lasting.revocations.renewEpoch()
    await lasting.uptime.settle()

    for await (const work of startLastingWork(() => generations.current.parts))
      running.defer(() => work.stop())
    const reloading = reloader.start()
    running.defer(async () => {
      const stopped = reloading.stop().then(() => generations.stop())
      // Before the wait, so that a vault that hangs does not hold up the stop.
      closeVaults()
      await stopped
    })
    if (options.watch)
      running.adopt(await watchConfig(config, log, () => reloader.reload('watch')), (watch) => watch.stop())
    const { address, stop } = await listen(config.listen, log, generations.handle)
    running.defer(stop)
    running.defer(() => lasting.feeds.close())
    return {
      address,
      get parts(): Parts {
        return generations.current.parts
      },
      reload: () => reloader.reload('signal'),
      stop: () => running.disposeAsync(),
    }
  } catch (error) {
    await running.disposeAsync()
    throw error
  }
}
