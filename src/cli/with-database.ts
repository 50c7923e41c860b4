import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import { openDatabase } from '../db/open.ts'
import { patiently } from '../db/patience.ts'
import { createLog } from '../runtime/log.ts'
import { explainStartFailure } from './start-failure.ts'

/** For the commands that work on the database itself, and not through a running server. */
export async function withDatabase<Result>(
  config: Config,
  work: (db: Database) => Promise<Result>,
): Promise<Result> {
  const db = await openDatabase(config, createLog(config.log_level))
  try {
    return await patiently('maintenance', () => work(db))
  } catch (error) {
    throw explainStartFailure(error, config)
  } finally {
    await db.close()
  }
}
