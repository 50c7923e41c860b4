import type { FastifyReply } from 'fastify'
import type { Config } from '../config/schema.ts'
import type { Assets } from './assets.ts'
import { type Content, html } from './html.ts'

export interface Page {
  title: string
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

/** The frame round every page. */
export class Layout {
  readonly #name: string
  readonly #assets: Assets

  constructor({ config, assets }: { config: Config; assets: Assets }) {
    this.#name = config.branding.name
    this.#assets = assets
  }

  render({ title, body, navigation, width = 'card', assets = [] }: Page): string {
    const logo = this.#assets.url('logo')
    const links = ['pages.css', 'brand.css', 'forms.js', ...assets].map((name) =>
      name.endsWith('.js')
        ? html`<script type="module" src="${this.#assets.url(name)}"></script>`
        : html`<link rel="stylesheet" href="${this.#assets.url(name)}">`,
    )
    return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta name="robots" content="noindex">
<title>${title} · ${this.#name}</title>
<link rel="icon" href="${logo}">
${links}
</head>
<body class="${width}">
<header class="brand"><img src="${logo}" alt=""><span>${this.#name}</span></header>
${navigation}
<main>
<h1>${title}</h1>
${body}
</main>
</body>
</html>`.text
  }

  send(reply: FastifyReply, page: Page): FastifyReply {
    return reply.headers(PAGE_HEADERS).type('text/html; charset=utf-8').send(this.render(page))
  }
}
