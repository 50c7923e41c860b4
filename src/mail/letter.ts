import { textColorOn } from '../config/branding-settings.ts'
import type { Config } from '../config/schema.ts'
import type { Languages } from '../messages/languages.ts'
import {
  type Content,
  type Html,
  html,
  type Reading,
  render,
  textOf,
  withLanguage,
} from '../messages/markup.ts'
import { currentReader } from '../messages/reader.ts'
import type { Mail } from './mailer.ts'

/** What every mail is written with. */
export interface Stationery {
  config: Pick<Config, 'branding'>
  languages: Languages
}

export interface Recipient {
  email: string
  locale?: string | null | undefined
}

/** The lines of a paragraph, a link to one of this server's pages, or a code to type. */
export type Block = { lines: Content[] } | { link: string; action: Html } | { code: string }

function blockText(block: Block, reading: Reading): string {
  if ('link' in block) return withLanguage(block.link, reading)
  return 'code' in block ? block.code : block.lines.map((line) => textOf(line, reading)).join('\n')
}

/** Mail programs drop stylesheets and hold back images, so styles are inline and nothing is loaded. */
function blockHtml(block: Block, reading: Reading, color: string): Html {
  if ('code' in block)
    return html`<p style="margin:0 0 20px;font:600 28px/1.3 ui-monospace,Menlo,Consolas,monospace;letter-spacing:3px">${block.code}</p>`
  if ('lines' in block)
    return html`<p style="margin:0 0 20px">${block.lines.map((line, index) => [index > 0 && html`<br>`, line])}</p>`
  const url = blockText(block, reading)
  return html`<p style="margin:0 0 12px"><a href="${url}" style="display:inline-block;padding:11px 20px;border-radius:8px;background:${color};color:${textColorOn(color)};font-weight:600;text-decoration:none">${block.action}</a></p>
<p dir="ltr" style="margin:0 0 20px;color:#555e5a;font-size:13px;word-break:break-all">${url}</p>`
}

/** For someone whose own request, if any, causes the mail. */
function readingOf({ languages }: Stationery, { locale }: Recipient): Reading {
  return languages.choose({ ...currentReader(), locale })
}

/** The same words as plain text and as HTML. */
export function letter(
  stationery: Stationery,
  to: Recipient,
  title: Html,
  blocks: Block[],
  reading: Reading = readingOf(stationery, to),
): Mail {
  const { name, color } = stationery.config.branding
  const { tag, rightToLeft } = reading.language
  const subject = textOf(title, reading).replace(/[\r\n]+/g, ' ')
  const page = html`<!doctype html>
<html lang="${tag}"${rightToLeft && html` dir="rtl"`}>
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1"><title>${subject}</title></head>
<body style="margin:0;padding:24px 12px;background:#f3f4f2;color:#1a1f1d;font:16px/1.5 system-ui,-apple-system,'Segoe UI',Roboto,sans-serif">
<div role="main" style="max-width:480px;margin:0 auto;padding:28px 24px 8px;border:1px solid #dde1de;border-radius:12px;background:#fff;overflow-wrap:anywhere">
<h1 style="margin:0 0 20px;font-size:20px">${name}</h1>
${blocks.map((block) => html`${blockHtml(block, reading, color)}\n`)}</div>
</body>
</html>`
  const text = `${blocks.map((block) => blockText(block, reading)).join('\n\n')}\n`
  return { to: to.email, subject, text, html: render(page, reading), language: tag }
}
