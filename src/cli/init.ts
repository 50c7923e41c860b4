import type { Command } from 'commander'
import { addCommand, type CommonOptions, configArguments } from './command.ts'
import { commandLine } from './installation.ts'
import { writeStarter } from './starter.ts'

export function addInitCommand(program: Command): void {
  addCommand(program, 'init', 'write a starter configuration, and a .env of new secrets').action(
    (options: CommonOptions) => {
      if (!writeStarter(options.config)) throw new Error(`${options.config} exists. Nothing was changed.`)
      console.log(`Start the server:\n\n  ${commandLine(['serve', ...configArguments(options)])}\n`)
    },
  )
}
