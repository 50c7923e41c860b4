import { setImmediate, setTimeout } from 'node:timers/promises'
import type { Transporter } from 'nodemailer'
import type { Logger } from 'pino'
import { SECOND } from '../runtime/clock.ts'
import type { Stoppable } from '../runtime/repeat.ts'
import { openTransport } from './transport.ts'

export interface Mail {
  to: string
  subject: string
  text: string
  html?: string
  language?: string
}

interface MailSettings {
  smtp: string
  from: string
}

type Compose = () => Promise<Mail | undefined>

const PENDING_LIMIT = 1000
const RETRY_AFTER = [SECOND, 15 * SECOND, 60 * SECOND]
const DRAIN_LIMIT = 10 * SECOND

/** RFC 5321 section 4.2.1: a 5xx reply is final. */
function isFinal(error: unknown): boolean {
  return ((error as { responseCode?: number }).responseCode ?? 0) >= 500
}

/** Sends in the background, so that no page waits for the mail server or shows what it answered. */
export class Mailer implements Stoppable {
  readonly #log: Logger
  readonly #pending: Set<Promise<void>> = new Set()
  readonly #stopping: AbortController = new AbortController()
  /** By address. One that a reload has replaced may still be sending, and its idle connections end by themselves. */
  readonly #transports: Map<string, Promise<Transporter>> = new Map()
  #settings: MailSettings | undefined

  constructor(settings: MailSettings | undefined, log: Logger) {
    this.#settings = settings
    this.#log = log
  }

  /** Mail that is waiting goes to the new server. If there is none, it still goes to the old. */
  use(settings: MailSettings | undefined): void {
    this.#settings = settings ?? this.#settings
  }

  /**
   * Returns at once and never throws. A function runs in the background too, for look-ups whose
   * duration would give something away. Call it outside a transaction.
   */
  send(mail: Mail | Compose): void {
    if (this.#pending.size >= PENDING_LIMIT) {
      this.#log.error('a mail was dropped, because too many are waiting')
      return
    }
    const work = setImmediate()
      .then(() => (typeof mail === 'function' ? mail() : mail))
      .then((composed) => composed && this.#deliver(composed))
      .catch((error) => this.#log.error({ err: error }, 'a mail could not be sent'))
      .finally(() => this.#pending.delete(work))
    this.#pending.add(work)
  }

  /** Resolves once every mail has been delivered or given up. */
  async idle(): Promise<void> {
    while (this.#pending.size > 0) await Promise.all(this.#pending)
  }

  async stop(): Promise<void> {
    this.#stopping.abort()
    await Promise.race([this.idle(), setTimeout(DRAIN_LIMIT, undefined, { ref: false })])
    if (this.#pending.size > 0) this.#log.error({ lost: this.#pending.size }, 'mails were lost at shutdown')
    for (const opening of this.#transports.values()) (await opening.catch(() => undefined))?.close()
  }

  async #post({ to, subject, text, html, language }: Mail): Promise<void> {
    if (!this.#settings) throw new Error('no mail server is configured')
    const { smtp, from } = this.#settings
    const opening = this.#transports.get(smtp) ?? openTransport(smtp)
    this.#transports.set(smtp, opening)
    // An address as an object is never parsed into several. The header stops automatic replies (RFC 3834).
    const headers = { 'auto-submitted': 'auto-generated', ...(language && { 'content-language': language }) }
    await (await opening).sendMail({ from, to: { name: '', address: to }, subject, text, html, headers })
  }

  async #deliver(mail: Mail): Promise<void> {
    const { signal } = this.#stopping
    for (const pause of [...RETRY_AFTER, undefined]) {
      try {
        await this.#post(mail)
        return
      } catch (error) {
        if (pause === undefined || signal.aborted || isFinal(error)) throw error
        // Shutdown cuts the pause short, for one last try.
        await setTimeout(pause, undefined, { signal }).catch(() => undefined)
      }
    }
  }
}
