import type { Logger } from 'pino'
import { MINUTE } from '../../runtime/clock.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { KeyOrder, NewKey, Vault, VaultKey } from './vault.ts'

/** Hardware can take this long to find the primes of a large RSA key. */
const LONGEST_CREATION = MINUTE

/** Stands before a vault outside this process. Whatever fails or hangs there becomes a 503 in time. */
export class TimedVault implements Vault {
  readonly #vault: Vault
  readonly #timeout: number
  readonly #log: Logger
  readonly #waiting: Set<AbortController> = new Set()
  readonly #failing: Set<string> = new Set()
  #closed: boolean = false

  constructor(vault: Vault, timeout: number, log: Logger) {
    this.#vault = vault
    this.#timeout = timeout
    this.#log = log
  }

  create(order: KeyOrder): Promise<NewKey> {
    return this.#within(LONGEST_CREATION, 'make a key', (signal) => this.#vault.create(order, signal))
  }

  sign(key: VaultKey, data: Buffer): Promise<Buffer> {
    return this.#within(this.#timeout, 'sign', (signal) => this.#vault.sign(key, data, signal))
  }

  destroy(key: VaultKey): Promise<void> {
    return this.#within(this.#timeout, 'destroy a key', (signal) => this.#vault.destroy(key, signal))
  }

  close(): void {
    this.#closed = true
    for (const call of this.#waiting) call.abort(new Error('the server is stopping'))
    this.#vault.close?.()
  }

  async #within<Result>(
    timeout: number,
    action: string,
    work: (signal: AbortSignal) => Promise<Result>,
  ): Promise<Result> {
    if (this.#closed) throw new Refusal('unavailable', 'The server is stopping. Try again shortly.')
    const call = new AbortController()
    const timer = setTimeout(() => call.abort(new Error(`no answer in ${timeout} ms`)), timeout)
    this.#waiting.add(call)
    try {
      // A client may miss the signal, as the AWS SDK does while it waits for credentials.
      const result = await new Promise<Result>((resolve, reject) => {
        call.signal.addEventListener('abort', () => reject(call.signal.reason))
        work(call.signal).then(resolve, reject)
      })
      if (this.#failing.delete(action)) this.#log.info(`the vault can ${action} again`)
      return result
    } catch (cause) {
      if (!this.#failing.has(action)) this.#log.error({ err: cause }, `the vault cannot ${action}`)
      this.#failing.add(action)
      throw new Refusal('unavailable', `The key vault cannot ${action} now. Try again shortly.`, { cause })
    } finally {
      clearTimeout(timer)
      this.#waiting.delete(call)
    }
  }
}
