import { checkAccessPolicy, checkSettings, warningsFor } from './check-settings.ts'
import { ConfigError, SettingError } from './config-error.ts'
import { ConfigFile } from './config-file.ts'
import type { Environment } from './environment.ts'
import type { Problem } from './problem.ts'
import { type AccessPolicy, type Config, port, type Settings, type SourceFile } from './schema.ts'
import { needingRestart } from './setting-effects.ts'

const READ_AT_START = ['DATABASE_URL', 'FIELDGATE_MASTER_KEY', 'FIELDGATE_PREVIOUS_MASTER_KEY']

class LoadedFile implements SourceFile {
  readonly path: string
  readonly settings: Settings
  readonly #processEnv: Environment
  readonly #file: ConfigFile

  constructor(path: string, processEnv: Environment, file: ConfigFile, settings: Settings) {
    this.path = path
    this.settings = structuredClone(settings)
    this.#processEnv = processEnv
    this.#file = file
  }

  get written(): SourceFile['written'] {
    return this.#file.written
  }

  refuse(problems: Iterable<Problem>): void {
    this.#file.refuse(problems)
  }

  describe(problems: Iterable<Problem>): string[] {
    return this.#file.describe(problems)
  }

  reread(): Config {
    return loadConfig(this.path, this.#processEnv)
  }
}

export function loadConfig(path: string, processEnv: Environment = process.env): Config {
  const file = new ConfigFile(path, processEnv)
  const settings = file.settings()
  file.refuse(checkSettings(settings))
  const { folder, env } = file
  const warnings = file.describe(warningsFor(settings))
  const listen = listenAddress(settings.listen, env)
  const source = new LoadedFile(path, processEnv, file, { ...settings, listen })
  return { ...settings, listen, folder, env, warnings, file: source }
}

/** The file of a running server, as it is now. It throws if that is bad, or differs in what needs a restart. */
export function reloadConfig(running: Config): Config {
  const next = running.file.reread()
  next.file.refuse(needingRestart(running.file.settings, next.file.settings))
  // No reason to refuse: a manager of secrets may replace these long before the next restart.
  const stale = READ_AT_START.filter((name) => next.env[name] !== running.env[name])
  const warnings = stale.map((name) => `${name} has changed, and is read only at a restart.`)
  return { ...next, env: running.env, warnings: [...next.warnings, ...warnings] }
}

/** For `catch`: adds the file and the line to a `SettingError`. */
export function withLineIn({ file }: Config): (error: unknown) => never {
  return (error) => {
    if (error instanceof SettingError) file.refuse([error.problem])
    throw error
  }
}

/** Needs none of the file's secrets, so that it works in a project's CI. */
export function loadAccessPolicy(path: string, processEnv: Environment = process.env): AccessPolicy {
  const file = new ConfigFile(path, processEnv)
  const policy = file.accessPolicy()
  file.refuse(checkAccessPolicy(policy))
  return policy
}

export function listenAddress(listen: Settings['listen'], env: Environment): Settings['listen'] {
  const parsed = port.safeParse(env.PORT?.trim() ?? listen.port)
  if (!parsed.success) throw new ConfigError('PORT must be a whole number from 0 to 65535')
  // An empty host would mean every interface.
  return { ...listen, host: env.HOST?.trim() || listen.host, port: parsed.data }
}
