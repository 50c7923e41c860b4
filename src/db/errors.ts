export function sqlState(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : ''
}

export function isUniqueViolation(error: unknown): boolean {
  return sqlState(error) === '23505'
}

/** Text that Postgres cannot hold, such as a NUL character. */
export function isUnstorableText(error: unknown): boolean {
  return ['22021', '22P05'].includes(sqlState(error))
}

/** No connection could be made, or one went silent. */
export class Outage extends Error {
  override readonly name: string = 'Outage'
}

// Connection (which is all that PgBouncer says), resources, operator intervention, I/O, read-only, time-outs
// and contention.
const OUTAGE_STATE = /^(08...|53...|57...|58...|25006|25P0[34]|40001|40P01|55P03)$/
const SOCKET_FAULT = /^E(CONN\w+|PIPE|TIMEDOUT|(HOST|NET)(UNREACH|DOWN|RESET))$/
// pg and Kysely give these no code.
const LOST_CONNECTION =
  /^(Connection terminated|Client (has encountered|was closed)|Postgres connection has been discarded|driver has already been destroyed)/

/** The database is absent or overloaded, so the same request may work later. */
export function isOutage(error: unknown): boolean {
  if (!(error instanceof Error)) return false
  const code = sqlState(error)
  return (
    error instanceof Outage ||
    OUTAGE_STATE.test(code) ||
    SOCKET_FAULT.test(code) ||
    LOST_CONNECTION.test(error.message)
  )
}
