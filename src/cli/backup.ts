import type { Command } from 'commander'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { printable, printJson } from './print.ts'

export function addBackupCommands(program: Command): void {
  addCommand(program, 'backup <file>', 'write the whole database to a file, without the master key').action(
    async (file: string, options: CommonOptions) => {
      const { saveBackup } = await import('./backup-file.ts')
      const source = await saveBackup(file, options)
      console.log(`Wrote ${source} to ${file}. To restore it you need the master key, which is not in it.`)
    },
  )

  addCommand(
    program,
    'restore <file>',
    'fill an empty database, embedded or Postgres, from a backup',
    WITH_JSON,
  ).action(async (file: string, options: CommonOptions) => {
    const { loadBackup } = await import('./backup-file.ts')
    const restored = await loadBackup(file, options)
    if (options.json) printJson(restored)
    else console.log(`Restored ${restored.rows} rows, as they were at ${printable(restored.created_at)}.`)
  })
}
