import { join } from 'node:path'
import { DatabaseSync } from 'node:sqlite'

const SQLITE_BUSY = 5

/**
 * Holds `folder` for this process, until the returned function is called. SQLite is Node's only way to
 * an operating-system lock, which a killed process gives up and which needs no guess about process ids.
 */
export function lockFolder(folder: string): () => void {
  const lock = new DatabaseSync(join(folder, 'lock'))
  try {
    lock.exec('pragma journal_mode = off; begin exclusive')
  } catch (error) {
    lock.close()
    if ((error as { errcode?: number }).errcode !== SQLITE_BUSY) throw error
    throw new Error(
      `Another Fieldgate process is using the embedded database in ${folder}. ` +
        'Stop it, or set DATABASE_URL to run several on Postgres.',
    )
  }
  return () => lock.close()
}
