import type { Command } from 'commander'
import type { Metadata } from '../users/metadata.ts'
import { AdminClient } from './admin-client.ts'
import { metadataArgument } from './arguments.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { printAnswer, printList } from './print-answer.ts'
import { addConnectionCommands } from './tenants/connections.ts'
import { addInvitationCommands, addMemberCommands } from './tenants/members.ts'
import { tenantRoute } from './tenants/routes.ts'

interface FieldOptions extends CommonOptions {
  name?: string
  metadata?: Metadata
}

function withFields(command: Command): Command {
  return command
    .option('--name <name>', 'what its members see')
    .option('--metadata <json>', 'all of the metadata, as a JSON object; empty for none', metadataArgument)
}

export function addTenantsCommands(program: Command): void {
  const tenants = program
    .command('tenants')
    .description('manage tenants, with their members, invitations and connections')

  addCommand(tenants, 'list', 'list tenants by id', WITH_JSON)
    .option('--search <text>', 'only ids and names that start with this')
    .action((options: CommonOptions & { search?: string }) =>
      printList(options, 'tenants', ['id', 'name', 'blocked', 'created_at'], {
        search: options.search ?? '',
      }),
    )

  addCommand(tenants, 'show <tenant>', 'show a tenant', WITH_JSON).action(
    (id: string, options: CommonOptions) => printAnswer(options, 'GET', tenantRoute(id)),
  )

  withFields(
    addCommand(tenants, 'create [id]', 'create a tenant, by default with a random id', WITH_JSON),
  ).action((id: string | undefined, options: FieldOptions) =>
    printAnswer(options, 'POST', 'tenants', { id, name: options.name, metadata: options.metadata }),
  )

  const update = addCommand(tenants, 'update <tenant>', 'change the fields that are named', WITH_JSON)
  withFields(update).action((id: string, options: FieldOptions) => {
    const { name, metadata } = options
    if (name === undefined && metadata === undefined) update.error('Name a field to change.')
    return printAnswer(options, 'PATCH', tenantRoute(id), { name, metadata })
  })

  for (const [name, description, blocked] of [
    ['block', 'deny all logins to a tenant, and revoke its tokens', true],
    ['unblock', "let a blocked tenant's members log in again", false],
  ] as const) {
    addCommand(tenants, `${name} <tenant>`, description, WITH_JSON).action(
      (id: string, options: CommonOptions) => printAnswer(options, 'PATCH', tenantRoute(id), { blocked }),
    )
  }

  addCommand(
    tenants,
    'delete <tenant>',
    'delete a tenant and revoke its tokens; its members stay users',
  ).action(async (id: string, options: CommonOptions) => {
    await new AdminClient(options).call('DELETE', tenantRoute(id))
    console.log('Deleted.')
  })

  addMemberCommands(tenants)
  addInvitationCommands(tenants)
  addConnectionCommands(tenants)
}
