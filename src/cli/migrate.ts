import type { Command } from 'commander'
import { loadConfig } from '../config/load.ts'
import type { Config } from '../config/schema.ts'
import { addCommand, type CommonOptions } from './command.ts'
import { printJson } from './print.ts'
import { explainStartFailure } from './start-failure.ts'

async function applyMigrations(config: Config): Promise<string[]> {
  const { openDatabase } = await import('../db/open.ts')
  const { migrate } = await import('../db/migrate.ts')
  const { createLog } = await import('../runtime/log.ts')
  const db = await openDatabase(config, createLog(config.log_level))
  try {
    return await migrate(db)
  } finally {
    await db.close()
  }
}

export function addMigrateCommand(program: Command): void {
  addCommand(program, 'migrate', 'bring the database up to date, as serve also does', {
    prints: true,
  }).action(async (options: CommonOptions) => {
    const config = loadConfig(options.config)
    const applied = await applyMigrations(config).catch((error) => {
      throw explainStartFailure(error, config)
    })
    if (options.json) printJson({ applied })
    else console.log([...applied.map((name) => `Applied ${name}`), 'The database is up to date.'].join('\n'))
  })
}
