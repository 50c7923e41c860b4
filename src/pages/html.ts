/** Markup that is safe to send. Only `html` and `trusted` make it. */
class Markup {
  readonly text: string

  constructor(text: string) {
    this.text = text
  }
}

export type Html = Markup
export type Content = Html | string | number | false | null | undefined | readonly Content[]

function render(content: Content): string {
  if (content instanceof Markup) return content.text
  if (Array.isArray(content)) return content.map(render).join('')
  if (content === false || content === null || content === undefined) return ''
  return String(content).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

/** A template that escapes what is put into it. Always quote attributes. */
export function html(strings: TemplateStringsArray, ...contents: Content[]): Html {
  return new Markup(strings.map((text, index) => text + render(contents[index])).join(''))
}

/** For markup that a library wrote, never for anyone's input. */
export function trusted(markup: string): Html {
  return new Markup(markup)
}
