import { AsyncLocalStorage } from 'node:async_hooks'
import { SYSTEM, type TimedEvent } from './events.ts'

interface Origin {
  ip?: string | undefined
  country?: string | undefined
}

const current: AsyncLocalStorage<() => Origin> = new AsyncLocalStorage()

/** Runs the handling of a request. `read` is called only if that changes something. */
export function actingFrom(read: () => Origin, work: () => void): void {
  current.run(read, work)
}

/** Adds where `details.by` acted from. Not as `context`, which users see of their own accounts' events. */
export function withOrigin(event: TimedEvent): TimedEvent {
  const { details } = event
  if (details?.by === undefined || details.by === SYSTEM || details.context !== undefined) return event
  const { ip, country } = current.getStore()?.() ?? {}
  return ip === undefined ? event : { ...event, details: { ...details, by_context: { ip, country } } }
}
