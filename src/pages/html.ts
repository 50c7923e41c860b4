import { type Html, whenRead, withLanguage } from '../messages/markup.ts'

export { type Content, type Html, html, say, trusted } from '../messages/markup.ts'

/** The address of another of this server's pages, which keeps the language that `ui_locales` chose. */
export function onward(path: string): Html {
  return whenRead((reading) => withLanguage(path, reading))
}
