import type { Params } from '../../http/params.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { Sealer } from '../../secrets/sealer.ts'
import { button } from '../forms.ts'
import { type Content, html } from '../html.ts'
import type { Desk, Outcome, View } from './desk.ts'
import { fieldRow, input } from './widgets.ts'

export interface Question {
  /** Such as "Block ann@example.com?" */
  title: string
  /** What will happen, a sentence each. */
  effects: Content[]
  /** What it does to the administrator who asks, if anything. */
  toSelf?: string | false | undefined
  button: string
  /** For a deletion: the name that must be typed. */
  typed?: string
  /** What the action needs besides the first form's fields. */
  fields?: Content
}

/** What an action returns in place of doing something destructive. The frame calls `run` once it is confirmed. */
export class Confirmation {
  readonly question: Question
  readonly run: () => Promise<Outcome>

  constructor(question: Question, run: () => Promise<Outcome>) {
    this.question = question
    this.run = run
  }

  /** False if it has not been asked yet. */
  isGivenBy({ confirm, posted }: Params): boolean {
    const { typed } = this.question
    if (confirm?.trim() === (typed ?? 'yes')) return true
    if (confirm === undefined && posted === undefined) return false
    throw new Refusal('invalid', `Nothing was changed. ${typed ? `Type ${typed} to` : 'Please'} confirm.`)
  }
}

/** A confirmation's form carries the first form's fields sealed, since one of them may be a secret. */
export function sealPosted(sealer: Sealer, { admin, form }: Desk): string {
  const { csrf: _csrf, confirm: _confirm, posted, ...fields } = form
  return posted ?? sealer.seal('form', admin.id, JSON.stringify(fields))
}

export function withPosted(sealer: Sealer, adminId: string, form: Params): Params {
  if (form.posted === undefined) return form
  try {
    return Object.assign(Object.create(null), JSON.parse(sealer.open('form', adminId, form.posted)), form)
  } catch {
    throw new Refusal('invalid', 'Nothing was changed. This confirmation is no longer valid, so start again.')
  }
}

export function confirmationView(question: Question, desk: Desk, posted: string, back: string): View {
  const { title, effects, toSelf, typed, fields } = question
  const asked = [fields, typed !== undefined && input('confirm', `Type ${typed} to confirm`)].filter(Boolean)
  const answers = [
    asked.length > 0 && fieldRow(asked),
    fieldRow(button(question.button, 'danger'), html`<a class="button secondary" href="${back}">Cancel</a>`),
  ]
  const hidden = typed === undefined ? { posted, confirm: 'yes' } : { posted }
  return {
    title,
    body: html`<div class="confirmation">${toSelf && html`<p class="problem"><strong>This is your own account.</strong> ${toSelf}</p>`}
<ul>${effects.map((effect) => effect && html`<li>${effect}</li>`)}</ul>
${desk.action(desk.form.do ?? '', answers, hidden)}</div>`,
  }
}
