import type { Command } from 'commander'

export interface CommonOptions {
  config: string
  json?: boolean
}

/** Adds a command with the options that all have. `prints` is for one that prints data. */
export function addCommand(
  parent: Command,
  usage: string,
  description: string,
  { prints = false } = {},
): Command {
  const command = parent
    .command(usage)
    .description(description)
    .option('--config <file>', 'the configuration', 'fieldgate.yaml')
  return prints ? command.option('--json', 'print JSON') : command
}
