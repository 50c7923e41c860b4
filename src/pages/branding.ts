import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { SettingError } from '../config/config-error.ts'
import type { Config } from '../config/schema.ts'
import { decodeText } from '../config/text-file.ts'
import { Languages } from '../messages/languages.ts'

const FILE_SETTINGS = ['logo', 'dark_logo', 'favicon', 'css'] as const

export interface Branding {
  languages: Languages
  files: { setting: (typeof FILE_SETTINGS)[number]; path: string; body: Buffer | string }[]
}

// An instance that follows another's access settings builds its parts anew, which a half-edited file must not stop.
const read = new WeakMap<Config['branding'], Branding>()

function readFile(setting: string, path: string): Buffer {
  try {
    return readFileSync(path)
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    throw new SettingError(['branding', setting], `${path} cannot be read (${code})`)
  }
}

/** The files that `branding` names, read once for each reading of the configuration. */
export function readBranding(config: Pick<Config, 'branding' | 'folder'>): Branding {
  const branding = read.get(config.branding) ?? {
    languages: new Languages(config),
    files: FILE_SETTINGS.flatMap((setting) => {
      const name = config.branding[setting]
      if (name === undefined) return []
      const path = resolve(config.folder, name)
      const bytes = readFile(setting, path)
      return [{ setting, path, body: setting === 'css' ? decodeText(path, bytes) : bytes }]
    }),
  }
  read.set(config.branding, branding)
  return branding
}
