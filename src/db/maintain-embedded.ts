import { setImmediate } from 'node:timers/promises'
import { sql } from 'kysely'
import type { Database } from './database.ts'

/**
 * What Postgres's background processes would do, of which the embedded database has none. Without them it
 * never reuses a dead row's space, and keeps its write-ahead log until it stops, whatever max_wal_size says.
 */
export async function maintainEmbedded(db: Database): Promise<void> {
  // Autovacuum's own thresholds. The catalogs and the idle tables need it too, before transaction ids wrap around.
  const { rows } = await sql<{ name: string }>`
    select relid::regclass::text as name from pg_stat_all_tables join pg_class on pg_class.oid = relid
    where n_dead_tup > 50 + 0.2 * reltuples or age(relfrozenxid) > 200000000 and relkind in ('r', 't')
      or n_mod_since_analyze > 50 + 0.1 * reltuples and schemaname = 'public'`.execute(db.tables())
  for (const { name } of rows) {
    await sql`vacuum (analyze) ${sql.raw(name)}`.execute(db.tables())
    await setImmediate()
  }
  await sql`checkpoint`.execute(db.tables())
}
