import { dirname, resolve } from 'node:path'
import { checkSettings, warningsFor } from './check-settings.ts'
import { ConfigError } from './config-error.ts'
import { type Environment, readEnvironment } from './environment.ts'
import { problemsOf, wordIssue } from './explain-issues.ts'
import { type Config, configSchema, port, type Settings } from './schema.ts'
import { readTextFile } from './text-file.ts'
import { YamlSource } from './yaml-source.ts'

export function loadConfig(file: string, processEnv: Environment = process.env): Config {
  const text = readTextFile(file)
  if (text === undefined) throw new ConfigError(`${file} does not exist. "fieldgate init" writes a starter.`)
  const folder = dirname(resolve(file))
  const env = readEnvironment(folder, processEnv)
  const source = new YamlSource(file, text)

  const parsed = configSchema.safeParse(source.resolve(env), { error: wordIssue })
  const problems = parsed.success ? [...checkSettings(parsed.data)] : problemsOf(parsed.error)
  if (!parsed.success || problems.length > 0) {
    throw new ConfigError(problems.map((problem) => source.describe(problem)).join('\n'))
  }
  const warnings = [...warningsFor(parsed.data)].map((problem) => source.describe(problem))
  return { ...parsed.data, listen: overrideListen(parsed.data.listen, env), folder, env, warnings }
}

function overrideListen(listen: Settings['listen'], env: Environment): Settings['listen'] {
  const parsed = port.safeParse(env.PORT?.trim() ?? listen.port)
  if (!parsed.success) throw new ConfigError('PORT must be a whole number from 0 to 65535')
  return { host: env.HOST?.trim() ?? listen.host, port: parsed.data }
}
