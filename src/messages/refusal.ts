import { Refusal, type RefusalKind } from '../runtime/refusal.ts'
import type { Html } from './markup.ts'

/** A refusal that end users can meet. Pages show its `words` in their language, and programs get English. */
export class UserRefusal extends Refusal {
  readonly words: Html

  constructor(kind: RefusalKind, words: Html, options: { retryAfter?: number; cause?: unknown } = {}) {
    super(kind, String(words), options)
    this.words = words
  }
}
