import { once } from 'node:events'
import type { Command } from 'commander'
import { loadConfig } from '../config/load.ts'
import { addCommand, type CommonOptions } from './command.ts'

export function addServeCommand(program: Command): void {
  addCommand(program, 'serve', 'run the server').action(async (options: CommonOptions) => {
    const config = loadConfig(options.config)
    const { startServer } = await import('../server/start.ts')
    const server = await startServer(config)
    console.log(`Fieldgate is running at ${config.issuer}`)
    await Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')])
    await server.stop()
  })
}
