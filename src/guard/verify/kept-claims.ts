import type { Claims } from '../auth.ts'

export interface ReadClaims {
  claims: Claims
  /** The claims as the issuer wrote them. */
  json: string
}

/** About 10,000 usual tokens. In memory they take two and a half times as much. */
const usualRoom = 8_000_000
const sweepEveryMs = 10_000

/**
 * The parsed claims of tokens that have come back, by digest. When it is full it takes no more until some expire:
 * with more callers than room, replacing entries would cost the garbage collector more than parsing does.
 */
export class KeptClaims {
  readonly #kept = new Map<string, ReadClaims>()
  #room: number
  #sweepAt = 0

  /** `room` is in characters of JSON. */
  constructor(room = usualRoom) {
    this.#room = room
  }

  get(digest: string): ReadClaims | undefined {
    return this.#kept.get(digest)
  }

  offer(digest: string, read: ReadClaims, nowMs: number): void {
    if (nowMs >= this.#sweepAt) this.#dropExpired(nowMs)
    if (read.json.length > this.#room || this.#kept.has(digest)) return
    this.#room -= read.json.length
    this.#kept.set(digest, read)
  }

  #dropExpired(nowMs: number): void {
    this.#sweepAt = nowMs + sweepEveryMs
    for (const [digest, { claims, json }] of this.#kept) {
      if (claims.exp * 1000 > nowMs) continue
      this.#kept.delete(digest)
      this.#room += json.length
    }
  }
}
