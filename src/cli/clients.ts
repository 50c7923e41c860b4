import type { Command } from 'commander'
import { AdminClient, segment } from './admin-client.ts'
import { collect, collectSetting } from './arguments.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { type Item, printItem } from './print.ts'
import { printList } from './print-answer.ts'

interface SettingOptions extends CommonOptions {
  type?: string
  name?: string
  role?: string
  redirectUri?: string[]
  logoutUri?: string[]
  serves?: string[]
  api?: string[]
  set?: Item
}

function withSettings(command: Command): Command {
  return command
    .option('--name <name>', 'shown to people when they log in')
    .option('--api <audience and scopes>', 'such as "orders read:orders write:orders"; repeatable', collect)
    .option('--redirect-uri <uri>', 'an allowed redirect URI; repeatable', collect)
    .option('--logout-uri <uri>', 'an allowed post-logout redirect URI; repeatable', collect)
    .option('--serves <audience>', 'an API whose tokens it may introspect; repeatable', collect)
    .option('--role <role>', "a service's role")
    .option('--set <key=value>', 'any setting, in YAML, or empty for its default; repeatable', collectSetting)
}

function settingsOf(options: SettingOptions): Item {
  const apis = options.api?.map((text) => text.trim().split(/\s+/))
  return {
    type: options.type,
    name: options.name,
    role: options.role,
    redirect_uris: options.redirectUri,
    logout_uris: options.logoutUri,
    serves: options.serves,
    apis: apis && Object.fromEntries(apis.map(([audience, ...scopes]) => [audience, scopes])),
    ...options.set,
  }
}

async function showClient(options: CommonOptions, method: string, route: string, body?: Item): Promise<void> {
  const client = await new AdminClient(options).call<Item>(method, route, body)
  printItem(client, options)
  if (client.secret && !options.json) console.error('\nKeep the secret now: it is not shown again.')
}

export function addClientsCommands(program: Command): void {
  const clients = program.command('clients').description('manage clients')

  addCommand(clients, 'list', 'list clients by id', WITH_JSON).action((options: CommonOptions) =>
    printList(options, 'clients', ['id', 'type', 'source', 'name']),
  )

  addCommand(clients, 'show <id>', 'show a client', WITH_JSON).action((id: string, options: CommonOptions) =>
    showClient(options, 'GET', `clients/${segment(id)}`),
  )

  const create = addCommand(clients, 'create <id>', 'create a client, and print its secret once', WITH_JSON)
  withSettings(create.requiredOption('--type <type>', 'spa, native, web or service')).action(
    (id: string, options: SettingOptions) =>
      showClient(options, 'POST', 'clients', { ...settingsOf(options), id }),
  )

  const update = addCommand(clients, 'update <id>', 'replace the settings that are named', WITH_JSON)
  withSettings(update).action((id: string, options: SettingOptions) => {
    const changes = settingsOf(options)
    if (Object.values(changes).every((value) => value === undefined))
      update.error('Name a setting to change.')
    return showClient(options, 'PATCH', `clients/${segment(id)}`, changes)
  })

  addCommand(clients, 'delete <id>', 'delete a client, and revoke its tokens').action(
    async (id: string, options: CommonOptions) => {
      await new AdminClient(options).call('DELETE', `clients/${segment(id)}`)
      console.log('Deleted.')
    },
  )

  addCommand(clients, 'add-secret <id>', 'add a second secret, and print it once', WITH_JSON).action(
    (id: string, options: CommonOptions) => showClient(options, 'POST', `clients/${segment(id)}/secrets`),
  )

  addCommand(clients, 'remove-secret <id> <secret-id>', 'remove a secret, by the id that show gives').action(
    async (id: string, secretId: string, options: CommonOptions) => {
      await new AdminClient(options).call('DELETE', `clients/${segment(id)}/secrets/${segment(secretId)}`)
      console.log('Removed.')
    },
  )
}
