import type { Claims } from './auth.ts'
import { asError, GuardError, unavailable } from './errors.ts'
import { type GuardOptions, type Limit, type Limiter, parseDuration } from './options.ts'
import { isRecord } from './shapes.ts'

/** Counts in fixed windows, and refuses as rate-limiter-flexible does: with `msBeforeNext`. */
export class MemoryLimiter implements Limiter {
  readonly #windows = new Map<string, { used: number; endsAt: number }>()
  readonly #points: number
  readonly #windowMs: number
  readonly #now: () => number
  #sweepAt = 0

  constructor(points: number, windowMs: number, now: () => number) {
    this.#points = points
    this.#windowMs = windowMs
    this.#now = now
  }

  async consume(key: string): Promise<void> {
    const now = this.#now()
    if (now >= this.#sweepAt) this.#sweep(now)
    let window = this.#windows.get(key)
    if (window === undefined || window.endsAt <= now) {
      window = { used: 0, endsAt: now + this.#windowMs }
      this.#windows.set(key, window)
    }
    window.used += 1
    if (window.used > this.#points) throw { msBeforeNext: window.endsAt - now }
  }

  #sweep(now: number): void {
    this.#sweepAt = now + 60_000
    for (const [key, window] of this.#windows) {
      if (window.endsAt <= now) this.#windows.delete(key)
    }
  }
}

/** Takes one point. Gives the seconds to wait if none was left, and refuses if the limiter's store failed. */
export async function takePoint(
  limiter: Limiter,
  key: string,
  onError: (error: Error) => void,
): Promise<number | undefined> {
  try {
    await limiter.consume(key)
    return undefined
  } catch (refusal) {
    if (isRecord(refusal) && typeof refusal.msBeforeNext === 'number') {
      return Math.max(1, Math.ceil(refusal.msBeforeNext / 1000))
    }
    onError(asError(refusal))
    throw unavailable("the rate limiter's store failed")
  }
}

/** Gives the function that counts one operation, or nothing when no limit is set. */
export function createRateLimits(
  limits: GuardOptions['rateLimits'],
  now: () => number,
  onError: (error: Error) => void,
): ((claims: Claims) => Promise<void>) | undefined {
  // `sub` comes first, so one user past their limit does not use up the client's for everyone.
  const limiters = (['sub', 'client'] as const).flatMap((per) =>
    [limits?.[per] ?? []].flat().map((limit) => ({ per, limiter: toLimiter(limit, now) })),
  )
  if (limiters.length === 0) return undefined
  return async (claims) => {
    for (const { per, limiter } of limiters) {
      const wait = await takePoint(
        limiter,
        `${per}:${per === 'sub' ? claims.sub : claims.client_id}`,
        onError,
      )
      if (wait === undefined) continue
      const who = per === 'sub' ? 'caller' : 'application'
      throw new GuardError(
        'RATE_LIMITED',
        `This ${who} has sent too many operations. Try again in ${wait} s.`,
        {
          retry_after: wait,
        },
      )
    }
  }
}

function toLimiter(limit: Limit, now: () => number): Limiter {
  if (typeof limit !== 'string') return limit
  const [, points, duration] = /^([1-9]\d*)\/(.+)$/.exec(limit) ?? []
  if (duration === undefined) throw new TypeError(`createGuard: "${limit}" is not a rate such as "600/1m".`)
  return new MemoryLimiter(Number(points), parseDuration(duration), now)
}
