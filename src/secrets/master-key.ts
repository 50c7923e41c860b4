import { randomBytes, randomUUID } from 'node:crypto'
import { linkSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { ConfigError } from '../config/config-error.ts'
import type { Config } from '../config/schema.ts'
import { readTextFile } from '../config/text-file.ts'

type Place = Pick<Config, 'folder' | 'env'>

export function masterKeyPath({ folder }: Place): string {
  return join(folder, 'keys', 'master.key')
}

function decode(text: string, source: string): Buffer {
  if (!/^[\w+/-]{43}=?$/.test(text.trim())) {
    throw new ConfigError(`${source} must be 32 bytes in base64. "openssl rand -base64 32" makes such a key.`)
  }
  return Buffer.from(text.trim(), 'base64')
}

export function readMasterKey(place: Place): Buffer | undefined {
  const fromEnv = place.env.FIELDGATE_MASTER_KEY
  if (fromEnv !== undefined) return decode(fromEnv, 'FIELDGATE_MASTER_KEY')
  const path = masterKeyPath(place)
  const text = readTextFile(path)
  return text === undefined ? undefined : decode(text, path)
}

/** Only for an empty database. A link is atomic and never overwrites, so a crash or a twin leaves one whole key. */
export function createMasterKey(place: Place): Buffer {
  const path = masterKeyPath(place)
  const draft = join(dirname(path), `${randomUUID()}.key`)
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
    writeFileSync(draft, `${randomBytes(32).toString('base64')}\n`, { mode: 0o600, flush: true })
    linkSync(draft, path)
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    if (code !== 'EEXIST')
      throw new ConfigError(`Cannot write ${path} (${code}). Set FIELDGATE_MASTER_KEY instead.`)
  } finally {
    rmSync(draft, { force: true })
  }
  return decode(readTextFile(path) ?? '', path)
}
