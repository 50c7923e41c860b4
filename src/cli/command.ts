import type { Command } from 'commander'

export interface CommonOptions {
  config: string
  json?: boolean
}

const DEFAULT_CONFIG = 'fieldgate.yaml'

/** What another command must be given to read the same configuration. */
export function configArguments({ config }: CommonOptions): string[] {
  return config === DEFAULT_CONFIG ? [] : ['--config', config]
}

/** For a command that prints data. */
export const WITH_JSON = { prints: true }

/** Adds a command with the options that all have. */
export function addCommand(
  parent: Command,
  usage: string,
  description: string,
  { prints = false } = {},
): Command {
  const command = parent
    .command(usage)
    .description(description)
    .option('--config <file>', 'the configuration', DEFAULT_CONFIG)
  return prints ? command.option('--json', 'print JSON') : command
}
