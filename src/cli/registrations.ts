import type { Command } from 'commander'
import { AdminClient, segment } from './admin-client.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import type { Item } from './print.ts'
import { printAnswer, printList } from './print-answer.ts'

function show(options: CommonOptions, method: string, id: string, body?: Item): Promise<void> {
  return printAnswer(options, method, `registrations/${segment(id)}`, body)
}

export function addRegistrationsCommands(program: Command): void {
  const group = program.command('registrations').description('manage the clients that registered themselves')

  addCommand(group, 'list', 'list self-registered clients by id', WITH_JSON).action(
    (options: CommonOptions) => printList(options, 'registrations', ['id', 'blocked', 'used_at', 'name']),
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
