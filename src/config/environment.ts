import { join } from 'node:path'
import { ConfigError } from './config-error.ts'
import { readTextFile } from './text-file.ts'

export type Environment = Readonly<Record<string, string | undefined>>

const ASSIGNMENT = /^(?:export\s+)?([A-Za-z_]\w*)\s*=(.*)$/s
const QUOTED = /^(["'])(.*?)\1(?:\s+#.*)?$/s

// Node's own parser skips bad lines in silence and cuts a secret at any `#`.
function parseEnvFile(path: string, text: string): Record<string, string> {
  const values = new Map<string, string>()
  for (const [index, untrimmed] of text.split('\n').entries()) {
    const line = untrimmed.trim()
    if (line === '' || line.startsWith('#')) continue
    const place = `${path}:${index + 1}`
    const [, name, rest] = ASSIGNMENT.exec(line) ?? []
    if (name === undefined || rest === undefined) throw new ConfigError(`${place}: expected NAME=value`)
    const quoted = QUOTED.exec(rest.trim())?.[2]
    if (quoted === undefined && /^\s*["']/.test(rest)) {
      throw new ConfigError(`${place}: the quote in the value of ${name} is not closed on this line`)
    }
    const value = quoted ?? rest.replace(/\s#.*$/s, '').trim()
    if ((values.get(name) ?? value) !== value) {
      throw new ConfigError(`${place}: ${name} is set twice, to different values. Remove one.`)
    }
    values.set(name, value)
  }
  return Object.fromEntries(values)
}

/** The process's environment over the `.env` in `folder`. An empty value counts as unset. */
export function readEnvironment(folder: string, processEnv: Environment): Environment {
  const path = join(folder, '.env')
  const fromFile = parseEnvFile(path, readTextFile(path) ?? '')
  const entries = [...Object.entries(fromFile), ...Object.entries(processEnv)].filter(([, value]) => value)
  return Object.assign(Object.create(null), Object.fromEntries(entries))
}
