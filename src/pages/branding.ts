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
  warnings: string[]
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

// PNG, JPEG, WebP, GIF and ICO. Browsers take any of them under the name of another.
const BITMAP = /^(\x89PNG|\xff\xd8\xff|RIFF.{4}WEBP|GIF8|\0\0.\0)/s

function doubtsAbout({ setting, path, body }: Branding['files'][number]): string[] {
  if (typeof body === 'string') return []
  const text = body.toString('latin1')
  const isSvg = /\.svg$/i.test(path)
  // UTF-16 has a zero beside each of these letters.
  if (isSvg ? text.replaceAll('\0', '').includes('http://www.w3.org/2000/svg') : BITMAP.test(text)) return []
  const fault = isSvg ? 'is not an SVG with xmlns="http://www.w3.org/2000/svg"' : 'is not an image'
  return [`branding.${setting}: ${path} ${fault}, so browsers will not show it.`]
}

function readAnew(config: Pick<Config, 'branding' | 'folder'>): Branding {
  const languages = new Languages(config)
  const files = FILE_SETTINGS.flatMap((setting) => {
    const name = config.branding[setting]
    if (name === undefined) return []
    const path = resolve(config.folder, name)
    const bytes = readFile(setting, path)
    return [{ setting, path, body: setting === 'css' ? decodeText(path, bytes) : bytes }]
  })
  return { languages, files, warnings: [...languages.warnings, ...files.flatMap(doubtsAbout)] }
}

/** The files that `branding` names, read once for each reading of the configuration. */
export function readBranding(config: Pick<Config, 'branding' | 'folder'>): Branding {
  const branding = read.get(config.branding) ?? readAnew(config)
  read.set(config.branding, branding)
  return branding
}
