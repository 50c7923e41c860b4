export interface Clock {
  /** Milliseconds since the Unix epoch. */
  now(): number
}

export const systemClock: Clock = { now: () => Date.now() }

export const SECOND: number = 1000
export const MINUTE: number = 60 * SECOND
export const HOUR: number = 60 * MINUTE
export const DAY: number = 24 * HOUR

export function dateOf(clock: Clock, offset: number = 0): Date {
  return new Date(clock.now() + offset)
}

export function unixSeconds(milliseconds: number): number {
  return Math.floor(milliseconds / SECOND)
}
