import type { Command } from 'commander'
import type { KeyList } from '../admin/keys.ts'
import { AdminClient } from './admin-client.ts'
import { addCommand, type CommonOptions } from './command.ts'
import { printJson, printTable } from './print.ts'

async function showKeys(options: CommonOptions, method: string, route: string, body?: object): Promise<void> {
  const { items } = await new AdminClient(options).call<KeyList>(method, route, body)
  if (options.json) printJson(items)
  else printTable(items, ['kid', 'algorithm', 'state', 'vault', 'created_at', 'published_until'])
}

export function addKeysCommands(program: Command): void {
  const keys = program.command('keys').description('manage the signing keys and the master key')
  const prints = { prints: true }

  addCommand(keys, 'list', 'list the signing keys, newest first', prints).action((options: CommonOptions) =>
    showKeys(options, 'GET', 'keys'),
  )

  addCommand(keys, 'rotate', 'retire the active keys, and sign with the next', prints)
    .option('--force', 'do not wait for keys.publish_ahead')
    .action((options: CommonOptions & { force?: boolean }) =>
      showKeys(options, 'POST', 'keys/rotate', { force: options.force }),
    )

  addCommand(keys, 'revoke <kid>', 'revoke a key, and every token that it signed', prints).action(
    (kid: string, options: CommonOptions) =>
      showKeys(options, 'POST', `keys/${encodeURIComponent(kid)}/revoke`),
  )
}
