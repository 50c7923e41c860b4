import { readdir, readFile } from 'node:fs/promises'
import { sql } from 'kysely'
import type { Database } from './database.ts'
import { patiently } from './patience.ts'

interface Tables {
  migrations: { name: string }
}

const FOLDER = new URL('../../migrations/', import.meta.url)

/**
 * Applies what is missing, all or nothing, and returns the names. The lock belongs to the transaction:
 * a dead process gives it up, and it works through a pooler, where Kysely's session lock does not.
 */
export function migrate(db: Database): Promise<string[]> {
  return patiently('maintenance', () => applyMissing(db))
}

async function applyMissing(db: Database): Promise<string[]> {
  const known = (await readdir(FOLDER)).filter((name) => name.endsWith('.sql')).sort()
  return db.transaction(async () => {
    const tables = db.tables<Tables>()
    await sql`select pg_advisory_xact_lock(hashtext('fieldgate migrations'))`.execute(tables)
    await sql`create table if not exists migrations (
      name text primary key, applied_at timestamptz not null default now())`.execute(tables)
    const applied = (await tables.selectFrom('migrations').select('name').execute()).map(({ name }) => name)
    const newer = applied.find((name) => !known.includes(name))
    if (newer) throw new Error(`A newer Fieldgate has migrated this database (${newer}). Upgrade this one.`)

    const missing = known.filter((name) => !applied.includes(name))
    for (const name of missing) {
      // The embedded database takes one statement at a time. Each ends with a semicolon at a line's end.
      const statements = (await readFile(new URL(name, FOLDER), 'utf8')).split(/;\r?$/m)
      for (const statement of statements) if (statement.trim()) await sql.raw(statement).execute(tables)
      await tables.insertInto('migrations').values({ name }).execute()
    }
    return missing
  })
}
