import { readdir, readFile } from 'node:fs/promises'
import { sql } from 'kysely'
import type { Database } from './database.ts'
import { patiently } from './patience.ts'

interface Tables {
  migrations: { name: string }
}

const FOLDER = new URL('../../migrations/', import.meta.url)

const textOf = (name: string): Promise<string> => readFile(new URL(name, FOLDER), 'utf8')

/** Returns the migrations that this version has, in order. */
async function requireKnown(names: string[]): Promise<string[]> {
  const known = (await readdir(FOLDER)).filter((name) => name.endsWith('.sql')).sort()
  const newer = names.find((name) => !known.includes(name))
  if (newer) throw new Error(`A newer Fieldgate has migrated this database (${newer}). Upgrade this one.`)
  return known
}

export async function appliedMigrations(db: Database): Promise<string[]> {
  const tables = db.tables<Tables>()
  const { rows } = await sql`select from pg_class where oid = to_regclass('migrations')`.execute(tables)
  if (rows.length === 0) return []
  return (await tables.selectFrom('migrations').select('name').execute()).map(({ name }) => name).sort()
}

/** Tells Fieldgate's tables from others in the same database. A test compares this with the schema. */
export async function tablesMadeBy(migrations: string[]): Promise<string[]> {
  await requireKnown(migrations)
  const text = (await Promise.all(migrations.map(textOf))).join('\n')
  return [...new Set(text.match(/(?<=^create table |^alter table \w+ rename to )\w+/gm))]
}

/** It belongs to the transaction: a dead process gives it up, and it works through a pooler. */
export async function lockMigrations(db: Database): Promise<void> {
  await sql`select pg_advisory_xact_lock(hashtext('fieldgate migrations'))`.execute(db.tables())
}

/** Applies what is missing, all or nothing, and returns the names. `only` is for restoring an older backup. */
export function migrate(db: Database, only?: string[]): Promise<string[]> {
  return patiently('maintenance', () => applyMissing(db, only))
}

function applyMissing(db: Database, only?: string[]): Promise<string[]> {
  return db.transaction(async () => {
    const tables = db.tables<Tables>()
    await lockMigrations(db)
    await sql`create table if not exists migrations (
      name text primary key, applied_at timestamptz not null default now())`.execute(tables)
    const applied = await appliedMigrations(db)
    const known = await requireKnown([...applied, ...(only ?? [])])

    const missing = known.filter((name) => !applied.includes(name) && (only ?? known).includes(name))
    for (const name of missing) {
      // The embedded database takes one statement at a time. Each ends with a semicolon at a line's end.
      const statements = (await textOf(name)).split(/;\r?$/m)
      for (const statement of statements) if (statement.trim()) await sql.raw(statement).execute(tables)
      await tables.insertInto('migrations').values({ name }).execute()
    }
    return missing
  })
}
