import { hash } from 'node:crypto'
import { Refusal } from '../../runtime/refusal.ts'
import { type Metadata, parseMetadata } from '../../users/metadata.ts'
import { button } from '../forms.ts'
import { type Content, html } from '../html.ts'
import type { Desk } from './desk.ts'
import { fieldRow } from './widgets.ts'

const digestOf = (metadata: Metadata): string => hash('sha256', JSON.stringify(metadata), 'base64url')

/** The app may have changed it since the page was drawn, and saving would undo that unseen. */
export function replaceMetadata(current: Metadata, form: Desk['form']): Metadata {
  if (form.seen === digestOf(current)) return parseMetadata(form.metadata ?? '')
  throw new Refusal(
    'conflict',
    `The metadata has changed to ${JSON.stringify(current)} since you opened this page. Save again to replace that.`,
  )
}

export function metadataSection({ metadata }: { metadata: Metadata }, { action, form }: Desk): Content {
  const stored = JSON.stringify(metadata, null, 2)
  // What was typed stays after a refusal.
  const text = form.do === 'metadata' ? (form.metadata ?? stored) : stored
  const rows = Math.min(text.split('\n').length + 1, 20)
  const editor = html`<label>A JSON object, which tokens and webhooks may carry
<textarea name="metadata" rows="${rows}" spellcheck="false">${text}</textarea></label>`
  const editing = action('metadata', [editor, fieldRow(button('Save metadata', 'secondary'))], {
    seen: digestOf(metadata),
  })
  return html`<h2>Metadata</h2>${editing || html`<pre>${stored}</pre>`}`
}
