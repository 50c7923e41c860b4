import { type Command, InvalidArgumentError, Option } from 'commander'
import { addCommand, WITH_JSON } from './command.ts'
import type { ExportOptions } from './transfer/export-users.ts'
import type { ImportOptions } from './transfer/import-users.ts'

function addRenaming(pair: string, earlier: Map<string, string> = new Map()): Map<string, string> {
  const [, from, to] = /^(.+)=(.*)$/.exec(pair) ?? []
  if (from === undefined || to === undefined) throw new InvalidArgumentError('Write it as old=new.')
  return earlier.set(from, to)
}

export function addTransferCommands(users: Command): void {
  addCommand(
    users,
    'import <files...>',
    'import users from Auth0, Keycloak, Supabase, Fieldgate or CSV',
    WITH_JSON,
  )
    .option('--dry-run', 'report what would happen, and write nothing')
    .option('--role <role>', 'the role of users whose row names none')
    .option('--id-prefix <prefix>', 'put this before ids that have no "|", such as "auth0|"')
    .option('--rename-role <old=new>', 'rename a role, or drop it with old=; repeatable', addRenaming)
    .option(
      '--rename-connection <old=new>',
      "store a provider's logins under this connection; repeatable",
      addRenaming,
    )
    .option('--placeholder-emails', 'make up an address for users who have none, or share one')
    .option('--passkey-host <host>', "move Keycloak's or Supabase's passkeys, which were made for this host")
    .option(
      '--skip-unsupported',
      'import users without the hashes, factors and metadata that cannot be imported',
    )
    .option('--encoding <name>', "the file's encoding, where it is not Unicode or Windows-1252")
    .action(async (files: string[], options: ImportOptions) =>
      (await import('./transfer/import-users.ts')).importUsers(files, options),
    )

  addCommand(
    users,
    'export [file]',
    'export users with their credentials, and tenants, in the format that import reads',
    WITH_JSON,
  )
    .addOption(
      new Option('--format <format>', 'by default csv for a .csv file, and otherwise jsonl')
        .choices(['jsonl', 'csv'])
        .conflicts('json'),
    )
    .action(async (file: string | undefined, options: ExportOptions) =>
      (await import('./transfer/export-users.ts')).exportUsers(file, options),
    )
}
