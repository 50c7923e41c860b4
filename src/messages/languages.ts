import { resolve } from 'node:path'
import Negotiator from 'negotiator'
import { SettingError } from '../config/config-error.ts'
import type { Config } from '../config/schema.ts'
import { canonicalLocale } from '../config/values.ts'
import { type Catalogue, ENGLISH_MESSAGES, Language } from './language.ts'
import type { Reading } from './markup.ts'
import { builtInCatalogue, builtInTags, readTexts, type TextsFolder } from './read-catalogues.ts'
import type { Reader } from './reader.ts'

/** Of a list of wishes, so that a long header costs little. */
const MOST_TAGS = 12

/** Such as `de-CH` and then `de` (RFC 4647 section 3.4). */
function lineageOf(tag: string): string[] {
  const subtags = tag.split('-')
  return subtags.map((_subtag, index) => subtags.slice(0, subtags.length - index).join('-'))
}

/** `pt-BR` will do for a reader of `pt-PT`, but `zh-CN` not for one of `zh-TW`. */
function writingOf(tag: string): string {
  const locale = new Intl.Locale(tag)
  return `${locale.language} ${locale.maximize().script}`
}

function* doubtsAbout({ catalogues, others }: TextsFolder, offered: string[]): Generator<string> {
  const read = [...offered.flatMap(lineageOf), 'en']
  for (const path of others) yield `${path} is not read. Name a catalogue for its language, such as de.json.`
  for (const { tag, path } of catalogues)
    if (!read.includes(tag)) yield `${path} is not used, since branding.languages does not list ${tag}.`
}

/** The languages of one configuration, and the one place that chooses among them. */
export class Languages {
  readonly offered: readonly Language[]
  readonly warnings: string[]
  readonly #english: Language

  constructor({ branding: { languages: tags, texts }, folder }: Pick<Config, 'branding' | 'folder'>) {
    const own = texts === undefined ? { catalogues: [], others: [] } : readTexts(resolve(folder, texts))
    const cataloguesOf = (tag: string): Catalogue[] =>
      lineageOf(tag).flatMap((one) =>
        [own.catalogues.find((catalogue) => catalogue.tag === one), builtInCatalogue(one)].filter(
          (catalogue) => catalogue !== undefined,
        ),
      )
    const english = cataloguesOf('en')
    const fallback = [...cataloguesOf(tags[0] ?? 'en'), ...english]
    this.#english = new Language('en', english)
    this.warnings = [...doubtsAbout(own, tags)]
    this.offered = tags.map((tag, index) => {
      const catalogues = cataloguesOf(tag)
      if (catalogues.length === 0) {
        throw new SettingError(
          ['branding', 'languages', index],
          `"${tag}" has no catalogue. Put ${tag}.json in the folder of branding.texts, or choose from ${builtInTags().join(', ')}`,
        )
      }
      const missing = Object.keys(ENGLISH_MESSAGES).filter(
        (key) => !catalogues.some(({ messages }) => key in messages),
      )
      if (missing.length > 0)
        this.warnings.push(
          `The catalogue of ${tag} lacks ${missing.length} of its messages, such as ${missing[0]}. They appear in another language.`,
        )
      return new Language(tag, [...catalogues, ...fallback])
    })
  }

  /** `ui_locales`, then the user's `locale`, then `Accept-Language`, then the first on offer. */
  choose({ uiLocales, locale, acceptLanguage, englishOnly }: Reader): Reading {
    const [first = this.#english, second] = this.offered
    if (englishOnly) return { language: this.#english }
    if (!second) return { language: first }
    const asked = this.#match(uiLocales?.split(' ').filter(Boolean) ?? [])
    if (asked) return { language: asked, asked: true }
    const accepted = new Negotiator({ headers: { 'accept-language': acceptLanguage } }).languages()
    return { language: this.#match([locale ?? '', ...accepted]) ?? first }
  }

  /** For mail that `sender` causes to someone else, whose own `locale` comes before the sender's language. */
  chooseForAnother(sender: Reader, locale: Reader['locale']): Reading {
    return { language: this.#match([locale ?? '']) ?? this.choose(sender).language }
  }

  #match(wishes: string[]): Language | undefined {
    for (const wish of wishes.slice(0, MOST_TAGS).flatMap((text) => canonicalLocale(text) ?? [])) {
      const readable = this.offered.filter(({ tag }) => writingOf(tag) === writingOf(wish))
      const [closest] = lineageOf(wish).flatMap((one) => readable.filter(({ tag }) => tag === one))
      if (readable[0]) return closest ?? readable[0]
    }
    return undefined
  }
}
