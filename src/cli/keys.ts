import type { Command } from 'commander'
import type { KeyList } from '../admin/keys.ts'
import type { Reencryption } from '../keys/master-key-change.ts'
import { AdminClient, segment } from './admin-client.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { printable, printJson, printTable } from './print.ts'

async function showKeys(options: CommonOptions, method: string, route: string, body?: object): Promise<void> {
  const { items } = await new AdminClient(options).call<KeyList>(method, route, body)
  if (options.json) printJson(items)
  else printTable(items, ['kid', 'algorithm', 'state', 'vault', 'created_at', 'published_until'])
}

async function reencrypt(options: CommonOptions): Promise<void> {
  const outcome = await new AdminClient(options).call<Reencryption>('POST', 'keys/reencrypt')
  if (options.json) printJson(outcome)
  else console.log(`Encrypted ${outcome.reencrypted} values again.`)
  if (outcome.unreadable.length > 0)
    throw new Error(`Neither master key opens these rows:\n${outcome.unreadable.map(printable).join('\n')}`)
  if (!options.json) console.log('Nothing in the database needs the previous master key now.')
}

export function addKeysCommands(program: Command): void {
  const keys = program.command('keys').description('manage the signing keys and the master key')

  addCommand(keys, 'list', 'list the signing keys, newest first', WITH_JSON).action(
    (options: CommonOptions) => showKeys(options, 'GET', 'keys'),
  )

  addCommand(keys, 'rotate', 'retire the active keys, and sign with the next', WITH_JSON)
    .option('--force', 'do not wait for keys.publish_ahead')
    .action((options: CommonOptions & { force?: boolean }) =>
      showKeys(options, 'POST', 'keys/rotate', { force: options.force }),
    )

  addCommand(keys, 'revoke <kid>', 'revoke a key, and every token that it signed', WITH_JSON).action(
    (kid: string, options: CommonOptions) => showKeys(options, 'POST', `keys/${segment(kid)}/revoke`),
  )

  addCommand(keys, 'reencrypt', 'encrypt every stored secret under the new master key', WITH_JSON).action(
    reencrypt,
  )
}
