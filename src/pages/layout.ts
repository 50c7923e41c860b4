import type { IncomingMessage } from 'node:http'
import type { FastifyReply } from 'fastify'
import type { Config } from '../config/schema.ts'
import { readerOf } from '../http/readers.ts'
import type { Languages } from '../messages/languages.ts'
import { type Reading, render, textOf, withLanguage } from '../messages/markup.ts'
import type { Assets } from './assets.ts'
import { type Content, type Html, html, say } from './html.ts'

interface Parts {
  config: Config
  assets: Assets
  languages: Languages
}

export interface Page {
  title: Content
  body: Content
  /** Stands above the page's card. */
  navigation?: Content
  /** A card for one task, or a wide page. */
  width?: 'card' | 'wide'
  /** Names of further stylesheets and scripts in the assets folder. */
  assets?: string[]
}

// No form-action: browsers apply it to the redirects that follow a form, which end at the app.
export const PAGE_HEADERS: Readonly<Record<string, string>> = {
  'content-security-policy':
    "default-src 'none'; style-src 'self'; img-src 'self'; script-src 'self'; base-uri 'none'; frame-ancestors 'none'",
  'x-frame-options': 'DENY',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
  'cache-control': 'no-store',
}

const LINKS = { terms: say('link.terms'), privacy: say('link.privacy'), help: say('link.help') }

/** The frame round every page. */
export class Layout {
  readonly #parts: Parts

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** For an answer that Fastify does not send. `headers` are those beyond `PAGE_HEADERS`. */
  render(request: IncomingMessage, page: Page): { headers: Record<string, string>; body: string } {
    const reading = this.#readingOf(request)
    const headers = {
      'content-type': 'text/html; charset=utf-8',
      'content-language': reading.language.tag,
      ...(this.#parts.languages.offered.length > 1 && { vary: 'Accept-Language' }),
    }
    return { headers, body: render(this.#frame(page, reading), reading) }
  }

  send(reply: FastifyReply, page: Page): FastifyReply {
    const { headers, body } = this.render(reply.request.raw, page)
    return reply.headers(PAGE_HEADERS).headers(headers).send(body)
  }

  /** The address of another page of this server, with the language that `ui_locales` chose for this request. */
  onward(reply: FastifyReply, address: string): string {
    return withLanguage(address, this.#readingOf(reply.request.raw))
  }

  #readingOf(request: IncomingMessage): Reading {
    return this.#parts.languages.choose(readerOf(request))
  }

  #frame({ title, body, navigation, width = 'card', assets: more = [] }: Page, reading: Reading): Html {
    const { config, assets } = this.#parts
    const { name, css, favicon } = config.branding
    const { tag, rightToLeft } = reading.language
    const links = ['pages.css', 'brand.css', 'forms.js', 'times.js', ...more, ...(css ? ['css'] : [])].map(
      (asset) =>
        asset.endsWith('.js')
          ? html`<script type="module" src="${assets.url(asset)}"></script>`
          : html`<link rel="stylesheet" href="${assets.url(asset)}">`,
    )
    return html`<!doctype html>
<html lang="${tag}"${rightToLeft && html` dir="rtl"`}>
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta name="robots" content="noindex">
<title>${textOf(title, reading)} · ${name}</title>
<link rel="icon" href="${assets.url(favicon ? 'favicon' : 'logo')}">
${links}
</head>
<body class="${width}">
<header class="brand">${this.#brand()}</header>
${navigation}
<main>
<h1>${title}</h1>
${body}
</main>
${this.#footer()}
</body>
</html>`
  }

  /** A logo may spell the name, so it stands alone. One with no dark version keeps a light ground. */
  #brand(): Html {
    const { config, assets } = this.#parts
    const { name, logo, dark_logo } = config.branding
    if (!logo) return html`<img src="${assets.url('logo')}" alt=""><span>${name}</span>`
    const dark =
      dark_logo && html`<source srcset="${assets.url('dark_logo')}" media="(prefers-color-scheme: dark)">`
    return html`<picture${!dark && html` class="on-light"`}>${dark}<img src="${assets.url('logo')}" alt="${name}"></picture>`
  }

  /** Each opens in a new tab, so that a login under way is not lost. */
  #footer(): Content {
    const links = Object.entries(LINKS).flatMap(([name, text]) => {
      const url = this.#parts.config.branding.links[name as keyof typeof LINKS]
      return url ? [html`<a href="${url}" target="_blank" rel="noreferrer">${text}</a> `] : []
    })
    return links.length > 0 && html`<footer class="links">${links}</footer>`
  }
}
