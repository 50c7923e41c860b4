import { Refusal } from '../runtime/refusal.ts'

// Node has four worker threads, which also sign tokens. Hashing may take half.
const RUNNING_LIMIT = 2
const WAITING_LIMIT = 100

/** Keeps a flood of logins from starving token requests. */
export class HashingQueue {
  readonly #waiting: (() => void)[] = []
  #running: number = 0

  async run<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#running < RUNNING_LIMIT) this.#running++
    else if (this.#waiting.length < WAITING_LIMIT)
      await new Promise<void>((resolve) => this.#waiting.push(resolve))
    else throw new Refusal('unavailable', 'Too many people are logging in at once. Try again in a moment.')
    try {
      return await work()
    } finally {
      const next = this.#waiting.shift()
      if (next) next()
      else this.#running--
    }
  }
}
