import { ConfigError } from '../config/config-error.ts'
import type { Config } from '../config/schema.ts'
import type { Database } from '../db/database.ts'
import { Hasher } from './hasher.ts'
import { createMasterKey, masterKeyPath, readMasterKey } from './master-key.ts'
import { randomSecret } from './random.ts'
import { Sealer } from './sealer.ts'

interface Tables {
  stored_keys: { name: string; sealed: string }
}

export interface Secrets {
  sealer: Sealer
  hasher: Hasher
}

/** A random key that is made once and kept sealed, so it outlives a change of the master key. */
export async function storedKey(db: Database, sealer: Sealer, name: string): Promise<Buffer> {
  const { sealed } = await db
    .tables<Tables>()
    .insertInto('stored_keys')
    .values({ name, sealed: sealer.seal('stored key', name, randomSecret()) })
    .onConflict((conflict) => conflict.column('name').doUpdateSet({ name }))
    .returning('sealed')
    .executeTakeFirstOrThrow()
  if (!sealer.hasKeyFor(sealed)) {
    throw new ConfigError(
      'The master key is not the one that this database was set up with. ' +
        'Put the right one in FIELDGATE_MASTER_KEY or keys/master.key. Nothing was changed.',
    )
  }
  return Buffer.from(sealer.open('stored key', name, sealed), 'base64url')
}

/** Proves that the master key fits the database, before anything is written with it. */
export async function unlock(db: Database, config: Config): Promise<Secrets> {
  // The database first: a twin that is starting writes its key file before its first row.
  const inUse = await db.tables<Tables>().selectFrom('stored_keys').select('name').executeTakeFirst()
  const masterKey = readMasterKey(config)
  if (inUse && !masterKey) {
    throw new ConfigError(
      'The master key is missing, and this database cannot be read without it. ' +
        `Set FIELDGATE_MASTER_KEY or restore ${masterKeyPath(config)}. Nothing was changed.`,
    )
  }
  const sealer = new Sealer(masterKey ?? createMasterKey(config))
  return { sealer, hasher: new Hasher(await storedKey(db, sealer, 'hashing')) }
}
