import { checkSettings, warningsFor } from './check-settings.ts'
import { ConfigError } from './config-error.ts'
import { ConfigFile } from './config-file.ts'
import type { Environment } from './environment.ts'
import { type Config, port, type Settings } from './schema.ts'

export function loadConfig(path: string, processEnv: Environment = process.env): Config {
  const file = new ConfigFile(path, processEnv)
  const settings = file.settings()
  const errors = file.describe(checkSettings(settings))
  if (errors.length > 0) throw new ConfigError(errors.join('\n'))
  const { folder, env } = file
  const warnings = file.describe(warningsFor(settings))
  return { ...settings, listen: listenAddress(settings.listen, env), folder, env, warnings }
}

export function listenAddress(listen: Settings['listen'], env: Environment): Settings['listen'] {
  const parsed = port.safeParse(env.PORT?.trim() ?? listen.port)
  if (!parsed.success) throw new ConfigError('PORT must be a whole number from 0 to 65535')
  // An empty host would mean every interface.
  return { ...listen, host: env.HOST?.trim() || listen.host, port: parsed.data }
}
