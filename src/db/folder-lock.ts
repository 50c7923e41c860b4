import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { DatabaseSync } from 'node:sqlite'

const SQLITE_BUSY = 5

export class FolderInUse extends Error {}

/**
 * Makes `folder` and holds it for this process, until the returned function is called. SQLite is Node's only way to
 * an operating-system lock, which a killed process gives up and which needs no guess about process ids.
 */
export function lockFolder(folder: string): () => void {
  mkdirSync(folder, { recursive: true, mode: 0o700 })
  const lock = new DatabaseSync(join(folder, 'lock'))
  try {
    lock.exec('pragma journal_mode = off; begin exclusive')
  } catch (error) {
    lock.close()
    if ((error as { errcode?: number }).errcode !== SQLITE_BUSY) throw error
    throw new FolderInUse(
      `Another Fieldgate process is using the embedded database in ${folder}. ` +
        'Stop it, or set DATABASE_URL to run several on Postgres.',
    )
  }
  return () => lock.close()
}
