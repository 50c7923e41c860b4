import { AsyncLocalStorage } from 'node:async_hooks'
import { MINUTE, SECOND } from '../runtime/clock.ts'

/** How long Postgres and this instance wait for each other, in milliseconds. 0 is without end. */
interface Patience {
  /** For the answer to a statement. */
  statement: number
  /** For the next statement of a transaction. */
  idle: number
}

// `idle` is the shorter, so that whoever waits for a frozen instance's lock gets it in time.
const USUAL: Patience = { statement: 8 * SECOND, idle: 5 * SECOND }

const LONGER = {
  search: { statement: MINUTE, idle: USUAL.idle },
  maintenance: { statement: 0, idle: MINUTE },
} satisfies Record<string, Patience>

const current: AsyncLocalStorage<Patience> = new AsyncLocalStorage()

export function currentPatience(): Patience {
  return current.getStore() ?? USUAL
}

/** For work whose time grows with the data. Call it outside the transaction that it is meant for. */
export function patiently<Result>(kind: keyof typeof LONGER, work: () => Promise<Result>): Promise<Result> {
  return current.run(LONGER[kind], work)
}
