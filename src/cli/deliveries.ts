import { type Command, Option } from 'commander'
import { AdminClient } from './admin-client.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { printJson } from './print.ts'
import { printList } from './print-answer.ts'

const COLUMNS = ['id', 'state', 'host', 'type', 'attempts', 'error', 'created_at']

export function addDeliveriesCommands(program: Command): void {
  const deliveries = program
    .command('deliveries')
    .description('manage the queue of webhook events, alerts and back-channel logouts')

  addCommand(deliveries, 'list', 'list pending and failed deliveries, oldest first', WITH_JSON)
    .addOption(
      new Option('--state <state>', 'only those in this state').choices(['queued', 'retrying', 'failed']),
    )
    .action((options: CommonOptions & { state?: string }) =>
      printList(options, 'deliveries', COLUMNS, options.state ? { state: options.state } : {}),
    )

  addCommand(deliveries, 'retry', 'send again now', WITH_JSON)
    .argument('[id]', 'one delivery; by default, all that are retrying or have failed')
    .option('--to <url>', 'send the events of removed webhooks to this one')
    .action(async (id: string | undefined, options: CommonOptions & { to?: string }) => {
      const body = { id, to: options.to }
      const answer = await new AdminClient(options).call<{ retried: number }>(
        'POST',
        'deliveries/retry',
        body,
      )
      if (options.json) printJson(answer)
      else console.log(`Queued again: ${answer.retried}.`)
    })
}
