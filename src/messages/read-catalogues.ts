import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { isMap, isScalar, parseDocument } from 'yaml'
import { ConfigError, SettingError } from '../config/config-error.ts'
import { readTextFile } from '../config/text-file.ts'
import { canonicalLocale } from '../config/values.ts'
import { faultOf } from './check-message.ts'
import { type Catalogue, ENGLISH_MESSAGES, type MessageKey } from './language.ts'

const BUILT_IN = join(import.meta.dirname, 'catalogues')

export function builtInTags(): string[] {
  return readdirSync(BUILT_IN).map((name) => name.replace('.json', ''))
}

export function builtInCatalogue(tag: string): Catalogue | undefined {
  if (!builtInTags().includes(tag)) return undefined
  return { tag, messages: JSON.parse(readFileSync(join(BUILT_IN, `${tag}.json`), 'utf8')) }
}

/** Where `JSON.parse` failed. For an unexpected token it gives no position, but quotes the text around it. */
function offsetOf({ message }: Error, text: string): number {
  const [, token = '', around] = /^Unexpected token '(.+?)', \.*"(.*)"\.* is not valid/s.exec(message) ?? []
  if (around === undefined) return Number(/position (\d+)/.exec(message)?.[1] ?? text.length)
  return text.indexOf(around) + around.indexOf(token)
}

/** Throws every fault of the file at once, each with its line and key. */
export function readMessages(path: string): Catalogue['messages'] {
  const text = readTextFile(path)
  if (text === undefined) throw new ConfigError(`${path}: cannot be read (ENOENT)`)
  const at = (offset: number = 0): string => `${path}:${text.slice(0, offset).split('\n').length}`
  let messages: Record<string, unknown>
  try {
    messages = JSON.parse(text)
  } catch (error) {
    const offset = offsetOf(error as Error, text)
    throw new ConfigError(
      `${at(offset)}: not valid JSON. Use straight double quotes and plain spaces, and no comments or last comma.`,
    )
  }
  // JSON is YAML, whose parser keeps each key's place and both of two equal keys.
  const { contents } = parseDocument(text.replaceAll('\t', ' '), { uniqueKeys: false })
  if (!isMap(contents)) throw new ConfigError(`${at()}: must be an object of keys and messages`)
  const seen = new Set<string>()
  const faults = contents.items.flatMap(({ key: node }) => {
    const key = String(isScalar(node) ? node.value : node)
    const fault = seen.has(key)
      ? 'is set twice'
      : Object.hasOwn(ENGLISH_MESSAGES, key)
        ? faultOf(messages[key], ENGLISH_MESSAGES[key as MessageKey])
        : `is not a known key. The keys are in ${join(BUILT_IN, 'en.json')}`
    seen.add(key)
    return fault ? [`${at(node.range[0])}: ${key}: ${fault}`] : []
  })
  if (faults.length > 0) throw new ConfigError(faults.join('\n'))
  return messages
}

export interface TextsFolder {
  catalogues: (Catalogue & { path: string })[]
  /** The files that are not named as catalogues. */
  others: string[]
}

/** The folder of `branding.texts`. */
export function readTexts(folder: string): TextsFolder {
  let names: string[]
  try {
    names = readdirSync(folder).filter((name) => !name.startsWith('.'))
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    throw new SettingError(['branding', 'texts'], `${folder} cannot be read as a folder (${code})`)
  }
  const found: TextsFolder = { catalogues: [], others: [] }
  for (const name of names) {
    const path = join(folder, name)
    const tag = /\.json$/i.test(name) ? canonicalLocale(name.slice(0, -5)) : undefined
    const twin = found.catalogues.find((one) => one.tag === tag)
    if (twin) throw new ConfigError(`${path}: ${twin.path} is for the same language. Keep one.`)
    if (tag) found.catalogues.push({ tag, path, messages: readMessages(path) })
    else found.others.push(path)
  }
  return found
}
