export type RefusalKind = 'invalid' | 'forbidden' | 'not_found' | 'conflict' | 'throttled' | 'unavailable'

/** An expected "no". Its message is safe to show to the caller, and says what they can do. */
export class Refusal extends Error {
  override readonly name: string = 'Refusal'
  readonly kind: RefusalKind
  /** Seconds after which trying again may help. */
  readonly retryAfter: number | undefined

  constructor(kind: RefusalKind, message: string, options: { retryAfter?: number; cause?: unknown } = {}) {
    super(message, options)
    this.kind = kind
    this.retryAfter = options.retryAfter ?? (kind === 'unavailable' ? 2 : undefined)
  }
}
