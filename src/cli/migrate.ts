import type { Command } from 'commander'
import { loadConfig } from '../config/load.ts'
import type { Config } from '../config/schema.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { printJson } from './print.ts'

async function applyMigrations(config: Config): Promise<string[]> {
  const { withDatabase } = await import('./with-database.ts')
  const { migrate } = await import('../db/migrate.ts')
  return withDatabase(config, (db) => migrate(db))
}

export function addMigrateCommand(program: Command): void {
  addCommand(program, 'migrate', 'bring the database up to date, as serve also does', WITH_JSON).action(
    async (options: CommonOptions) => {
      const applied = await applyMigrations(loadConfig(options.config))
      if (options.json) printJson({ applied })
      else
        console.log([...applied.map((name) => `Applied ${name}`), 'The database is up to date.'].join('\n'))
    },
  )
}
