import { ENGLISH, type Language, type MessageKey } from './language.ts'

/** The language of one page or mail. */
export interface Reading {
  language: Language
  /** `ui_locales` chose it, so links to the next page pass it on. */
  asked?: boolean
}

/** Markup that is safe to send. It has no language until it is rendered, so no view needs to know one. */
class Markup {
  readonly render: (reading: Reading) => string

  constructor(render: (reading: Reading) => string) {
    this.render = render
  }

  toString(): string {
    return textOf(this, { language: ENGLISH })
  }
}

export type Html = Markup
export type Content = Html | string | number | false | null | undefined | readonly Content[]

export function render(content: Content, reading: Reading): string {
  if (content instanceof Markup) return content.render(reading)
  if (Array.isArray(content)) return content.map((part) => render(part, reading)).join('')
  if (content === false || content === null || content === undefined) return ''
  return String(content).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

/** Plain text, unescaped. Each `<` that is left after rendering is a template's own. */
export function textOf(content: Content, reading: Reading): string {
  return render(content, reading)
    .replace(/<[^>]*>/g, '')
    .replace(/&#(\d+);/g, (_match, code: string) => String.fromCharCode(Number(code)))
}

/** A template that escapes what is put into it. Always quote attributes. */
export function html(strings: TemplateStringsArray, ...contents: Content[]): Html {
  return new Markup((reading) =>
    strings.map((text, index) => text + render(contents[index], reading)).join(''),
  )
}

/** For markup that a library wrote, never for anyone's input. */
export function trusted(markup: string): Html {
  return new Markup(() => markup)
}

/** For content that depends on the language. */
export function whenRead(make: (reading: Reading) => Content): Html {
  return new Markup((reading) => render(make(reading), reading))
}

const b = (parts: Content[]): Html => html`<strong>${parts}</strong>`

const DIRECTION_CONTROLS = /[\u202a-\u202e\u2066-\u2069]/g
const RIGHT_TO_LEFT = /[\u0590-\u08ff\u200f\ufb1d-\ufdff\ufe70-\ufefc\u{10800}-\u{10fff}\u{1e800}-\u{1efff}]/u

/** Keeps a name from reordering the sentence round it, and the sentence from reordering an address (UAX 9). */
function isolated(value: string, rightToLeft: boolean): string {
  const text = value.replace(DIRECTION_CONTROLS, '')
  return rightToLeft || RIGHT_TO_LEFT.test(text) ? `\u2068${text}\u2069` : text
}

/** A message of the catalogues. Its text and its values are escaped alike, and `<b>` is its only markup. */
export function say(key: MessageKey, values: Record<string, Html | string | number> = {}): Html {
  return whenRead(({ language }) => {
    const shown = Object.entries(values).map(([name, value]) => [
      name,
      // Programs get values as they are.
      typeof value === 'string' && language !== ENGLISH
        ? isolated(value, language.saysRightToLeft(key))
        : value,
    ])
    return language.format<Html>(key, { ...Object.fromEntries(shown), b })
  })
}

/** A detail for developers, which has no translation. */
export function inEnglish(text: string): Html {
  return whenRead(({ language }) =>
    /^en\b/.test(language.tag) ? text : html`<span lang="en">${text}</span>`,
  )
}

/** `address` is one of this server's. */
export function withLanguage(address: string, { language, asked }: Reading): string {
  if (!asked || /[?&]ui_locales=/.test(address)) return address
  return `${address.replace(/\?$/, '')}${/\?./.test(address) ? '&' : '?'}ui_locales=${language.tag}`
}
