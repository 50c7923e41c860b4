import type { Signer } from './key-store.ts'

/** What is remembered of a token whose signature was good. */
export interface Known {
  signer: Signer
  standing: string
}

const perGeneration = 100_000
const maxShared = 1000

/**
 * The digests of the tokens that were verified, at about 100 bytes each. It holds at least the `size` tokens
 * that were used last, and at most twice as many.
 */
export class KnownTokens {
  readonly #size: number
  /** Most tokens agree in all that is remembered, so they share one object. */
  readonly #shared = new Map<string, Known>()
  #recent = new Map<string, Known>()
  #older = new Map<string, Known>()

  constructor(size = perGeneration) {
    this.#size = size
  }

  get(digest: string): Known | undefined {
    const recent = this.#recent.get(digest)
    if (recent) return recent
    const older = this.#older.get(digest)
    if (older) this.#keep(digest, older)
    return older
  }

  add(digest: string, known: Known): void {
    if (this.#shared.size >= maxShared) this.#shared.clear()
    const earlier = this.#shared.get(known.standing)
    const shared = earlier?.signer === known.signer ? earlier : known
    this.#shared.set(known.standing, shared)
    this.#keep(digest, shared)
  }

  #keep(digest: string, known: Known): void {
    if (this.#recent.size >= this.#size) {
      this.#older = this.#recent
      this.#recent = new Map()
    }
    this.#recent.set(digest, known)
  }
}
