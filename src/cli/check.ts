import type { Command } from 'commander'
import { ConfigError } from '../config/config-error.ts'
import { loadConfig } from '../config/load.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { printJson } from './print.ts'

async function check({ config: file, json }: CommonOptions): Promise<void> {
  const { checkConfig, checkGeoDatabase } = await import('../server/check-config.ts')
  const { readMasterKey } = await import('../secrets/master-key.ts')
  try {
    const config = loadConfig(file)
    readMasterKey(config)
    const warnings = checkConfig(config)
    checkGeoDatabase(config)
    if (json) return printJson({ valid: true, errors: [], warnings })
    for (const warning of warnings) console.error(`Warning: ${warning}`)
    console.log(`${file} is valid.`)
  } catch (error) {
    if (json && error instanceof ConfigError) {
      printJson({ valid: false, errors: error.message.split('\n'), warnings: [] })
    }
    throw error
  }
}

export function addCheckCommand(program: Command): void {
  addCommand(program, 'check', 'check the configuration, with no server or database', WITH_JSON).action(check)
}
