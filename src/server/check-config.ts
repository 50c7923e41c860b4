import { resolve } from 'node:path'
import { withLineIn } from '../config/load.ts'
import type { Config } from '../config/schema.ts'
import { readBranding } from '../pages/branding.ts'
import { checkTokenSizes } from '../tokens/token-size.ts'
import { openGeoDatabase } from '../trust/geo-database.ts'

/** The checks that `config/` cannot make by itself and that need no database. Throws, or returns all the warnings. */
export function checkConfig(config: Config): string[] {
  try {
    return [...config.warnings, ...checkTokenSizes(config), ...readBranding(config).warnings]
  } catch (error) {
    return withLineIn(config)(error)
  }
}

/** Apart from the rest, since the file is large and a start opens it anyway. */
export function checkGeoDatabase(config: Config): void {
  try {
    if (config.geo.database !== undefined) openGeoDatabase(resolve(config.folder, config.geo.database))
  } catch (error) {
    withLineIn(config)(error)
  }
}
