import { withLineIn } from '../config/load.ts'
import type { Config } from '../config/schema.ts'
import { readBranding } from '../pages/branding.ts'
import { checkTokenSizes } from '../tokens/token-size.ts'

/** The checks that `config/` cannot make by itself and that need no database. Throws, or returns all the warnings. */
export function checkConfig(config: Config): string[] {
  try {
    return [...config.warnings, ...checkTokenSizes(config), ...readBranding(config).languages.warnings]
  } catch (error) {
    return withLineIn(config)(error)
  }
}
