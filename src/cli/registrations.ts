import type { Command } from 'commander'
import { AdminClient, segment } from './admin-client.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { type Item, printItem, printItems } from './print.ts'

async function show(options: CommonOptions, method: string, id: string, body?: Item): Promise<void> {
  printItem(await new AdminClient(options).call<Item>(method, `registrations/${segment(id)}`, body), options)
}

export function addRegistrationsCommands(program: Command): void {
  const group = program.command('registrations').description('manage the clients that registered themselves')

  addCommand(group, 'list', 'list self-registered clients by id', WITH_JSON).action(
    async (options: CommonOptions) => {
      const items = await Array.fromAsync(new AdminClient(options).list<Item>('registrations'))
      printItems(items, ['id', 'blocked', 'used_at', 'name'], options)
    },
  )

  addCommand(group, 'show <id>', 'show a self-registered client', WITH_JSON).action(
    (id: string, options: CommonOptions) => show(options, 'GET', id),
  )

  addCommand(group, 'block <id>', 'block a client, and revoke its tokens and consents', WITH_JSON).action(
    (id: string, options: CommonOptions) => show(options, 'PATCH', id, { blocked: true }),
  )

  addCommand(
    group,
    'unblock <id>',
    'unblock a client, so that users can consent to it again',
    WITH_JSON,
  ).action((id: string, options: CommonOptions) => show(options, 'PATCH', id, { blocked: false }))

  addCommand(group, 'delete <id>', 'delete a self-registered client, and revoke its tokens').action(
    async (id: string, options: CommonOptions) => {
      await new AdminClient(options).call('DELETE', `registrations/${segment(id)}`)
      console.log('Deleted.')
    },
  )
}
