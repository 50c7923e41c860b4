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

/** What users do to their own accounts. These events have no `by`. */
const OWN_CHANGE = /^((mfa|device|consent)\.|user\.email_verified$)/

/** Adds where a change was made from. Not as `context`, which users see of their own accounts' events. */
export function withOrigin(event: TimedEvent): TimedEvent {
  const { type, details } = event
  const hasMaker = details?.by === undefined ? OWN_CHANGE.test(type) : details.by !== SYSTEM
  if (!hasMaker || details?.context !== undefined) return event
  const { ip, country } = current.getStore()?.() ?? {}
  return ip === undefined ? event : { ...event, details: { ...details, by_context: { ip, country } } }
}
