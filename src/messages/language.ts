import { IntlMessageFormat } from 'intl-messageformat'
import english from './catalogues/en.json' with { type: 'json' }

export type MessageKey = keyof typeof english

/** ICU messages by key, all in the language `tag`. */
export interface Catalogue {
  tag: string
  messages: Readonly<Partial<Record<MessageKey, string>>>
}

export const ENGLISH_MESSAGES: Readonly<Record<MessageKey, string>> = english

type Values<Rich> = Record<string, string | number | Rich | ((parts: (string | Rich)[]) => Rich)>

function isRightToLeft(tag: string): boolean {
  const locale = new Intl.Locale(tag) as Intl.Locale & { getTextInfo(): { direction: string } }
  return locale.getTextInfo().direction === 'rtl'
}

/** Each message comes from the first of its catalogues that has it, or else from the built-in English. */
export class Language {
  readonly tag: string
  readonly rightToLeft: boolean
  readonly #catalogues: Catalogue[]
  readonly #compiled: Map<MessageKey, IntlMessageFormat> = new Map()
  readonly #times: Map<boolean, Intl.DateTimeFormat> = new Map()

  constructor(tag: string, catalogues: Catalogue[]) {
    this.tag = tag
    this.rightToLeft = isRightToLeft(tag)
    this.#catalogues = catalogues
  }

  format<Rich>(key: MessageKey, values: Values<Rich>): string | Rich | (string | Rich)[] {
    let message = this.#compiled.get(key)
    if (!message) {
      const source = this.#sourceOf(key)
      // With the plural rules of the language that it is written in.
      message = new IntlMessageFormat(source?.messages[key] ?? english[key], source?.tag ?? 'en')
      this.#compiled.set(key, message)
    }
    return message.format<Rich>(values)
  }

  /** False for a message that a left-to-right language fills in. */
  saysRightToLeft(key: MessageKey): boolean {
    return this.rightToLeft && isRightToLeft(this.#sourceOf(key)?.tag ?? 'en')
  }

  /** In UTC, and says so. */
  time(date: Date, seconds: boolean = false): string {
    const format =
      this.#times.get(seconds) ??
      new Intl.DateTimeFormat([this.tag, 'en'], {
        ...{ year: 'numeric', month: 'short', day: 'numeric', hour: '2-digit', minute: '2-digit' },
        ...{ second: seconds ? '2-digit' : undefined, hourCycle: 'h23' },
        ...{ timeZone: 'UTC', timeZoneName: 'short' },
      } as const)
    this.#times.set(seconds, format)
    return format.format(date)
  }

  #sourceOf(key: MessageKey): Catalogue | undefined {
    return this.#catalogues.find(({ messages }) => messages[key] !== undefined)
  }
}

/** For programs and logs, which no configuration rewords. */
export const ENGLISH: Language = new Language('en', [])
