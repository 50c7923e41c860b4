import { existsSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { ConfigError } from '../config/config-error.ts'
import { loadConfig } from '../config/load.ts'
import type { Config } from '../config/schema.ts'
import { readBackup } from '../db/backup/format.ts'
import { type Restored, restore } from '../db/backup/restore.ts'
import { backUp } from '../db/backup/write.ts'
import { FolderInUse } from '../db/folder-lock.ts'
import { unlock } from '../secrets/unlock.ts'
import { AdminClient } from './admin-client.ts'
import type { CommonOptions } from './command.ts'
import { replaceFile, requireFile } from './replace-file.ts'
import { withDatabase } from './with-database.ts'

async function* linesOf(path: string): AsyncGenerator<string> {
  await using file = await open(path)
  yield* file.readLines()
}

async function requireWhole(path: string): Promise<void> {
  for await (const _part of readBackup(linesOf(path)));
}

function nameDatabase({ env, folder }: Config): string {
  if (env.DATABASE_URL?.trim()) return 'the Postgres database'
  // Opening it would make one.
  if (existsSync(join(folder, 'data', 'postgres'))) return 'the embedded database'
  throw new ConfigError(`There is no embedded database in ${join(folder, 'data')}, and no DATABASE_URL.`)
}

/** Returns which database it was. */
export async function saveBackup(path: string, options: CommonOptions): Promise<string> {
  const config = loadConfig(options.config)
  const source = nameDatabase(config)
  // Before a running server is asked to send everything.
  if (existsSync(path)) requireFile(path)
  try {
    await withDatabase(config, (db) => backUp(db, (text) => replaceFile(path, text, requireWhole)))
  } catch (error) {
    if (!(error instanceof FolderInUse)) throw error
    const { body } = await new AdminClient(options).send('backup')
    await replaceFile(path, body as ReadableStream<Uint8Array>, requireWhole)
  }
  return source
}

export async function loadBackup(path: string, options: CommonOptions): Promise<Restored> {
  const config = loadConfig(options.config)
  requireFile(path)
  // First, so that damage is reported as such, and not as a row that does not fit.
  await requireWhole(path)
  return withDatabase(config, (db) =>
    db.transaction(async () => {
      const restored = await restore(db, linesOf(path))
      await unlock(db, config)
      return restored
    }),
  )
}
