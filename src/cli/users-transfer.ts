import { type Command, Option } from 'commander'
import { addCommand } from './command.ts'
import type { ExportOptions } from './transfer/export-users.ts'
import type { ImportOptions } from './transfer/import-users.ts'

export function addTransferCommands(users: Command): void {
  addCommand(users, 'import <file>', "import users from Auth0's JSON, JSON lines or CSV", { prints: true })
    .option('--dry-run', 'report what would happen, and write nothing')
    .option('--role <role>', 'the role of users whose row names none')
    .option('--id-prefix <prefix>', 'put this before ids that have no "|", such as "auth0|"')
    .option('--skip-unsupported', 'import users without the hashes and factors that cannot be imported')
    .option('--encoding <name>', "the file's encoding, where it is not Unicode or Windows-1252")
    .action(async (file: string, options: ImportOptions) =>
      (await import('./transfer/import-users.ts')).importUsers(file, options),
    )

  addCommand(
    users,
    'export [file]',
    'export users with their hashes and TOTP secrets, as import reads them',
    { prints: true },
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
