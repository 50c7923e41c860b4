import { say } from '../../messages/markup.ts'
import { UserRefusal } from '../../messages/refusal.ts'

// Node has four worker threads, which also sign tokens. Hashing may take half.
const RUNNING_LIMIT = 2
const WAITING_LIMIT = 100

type Turn = PromiseWithResolvers<void>

/** Keeps a flood of logins from starving token requests, and the logins from other sources. */
export class HashingQueue {
  /** A line for each source. They take turns, in the map's order. */
  readonly #lines: Map<string, Turn[]> = new Map()
  #running: number = 0

  async run<Result>(source: string, work: () => Promise<Result>): Promise<Result> {
    if (this.#running < RUNNING_LIMIT) this.#running++
    else await this.#wait(source)
    try {
      return await work()
    } finally {
      this.#callNext()
    }
  }

  #wait(source: string): Promise<void> {
    const turn: Turn = Promise.withResolvers()
    this.#lines.set(source, [...(this.#lines.get(source) ?? []), turn])
    const lines = [...this.#lines]
    if (lines.flatMap(([, line]) => line).length > WAITING_LIMIT) {
      const [name, longest] = lines.reduce((one, other) => (one[1].length > other[1].length ? one : other))
      longest.pop()?.reject(new UserRefusal('unavailable', say('login.busy')))
      if (longest.length === 0) this.#lines.delete(name)
    }
    return turn.promise
  }

  #callNext(): void {
    const [first] = this.#lines
    if (!first) {
      this.#running--
      return
    }
    const [source, [turn, ...rest]] = first
    this.#lines.delete(source)
    if (rest.length > 0) this.#lines.set(source, rest)
    turn?.resolve()
  }
}
