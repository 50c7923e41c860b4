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

// Connection, resources, operator intervention, I/O, a read-only standby, contention; then the socket's own.
const OUTAGE_CODE =
  /^(08...|53...|57...|58...|25006|25P03|40P01|55P03|E(CONN\w+|PIPE|TIMEDOUT|NOTFOUND|AI_AGAIN|\w+UNREACH))$/
const OUTAGE_MESSAGE =
  /^(Connection terminated|timeout e|Query read timeout|Client (has encountered|was closed))/

/** The database is absent or overloaded, so the same request may work later. */
export function isOutage(error: unknown): boolean {
  return OUTAGE_CODE.test(sqlState(error)) || (error instanceof Error && OUTAGE_MESSAGE.test(error.message))
}
