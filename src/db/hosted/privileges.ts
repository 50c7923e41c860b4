import { sql } from 'kysely'
import { ConfigError } from '../../config/config-error.ts'
import type { Database } from '../database.ts'
import type { Home } from './schema.ts'

/** The roles that Supabase, Neon and PostgREST's guides give to whoever calls their HTTP API. */
const VISITORS = ['anon', 'authenticated', 'anonymous', 'web_anon']

interface Holder {
  /** Quoted as SQL needs it, or `public` for every role. */
  role: string
  tables: string[]
  /** Strangers can act as it. */
  visitor: boolean
  /** The current role has its own rights through it. */
  ours: boolean
  /** The current role can take these rights away. */
  owned: boolean
}

const among = (tables: string[]) =>
  sql`relnamespace = to_regnamespace(quote_ident(current_schema())) and relname = any(${tables}::text[])`

/** Every role but the owner that has a right on one of `tables`, or on a column. */
async function holdersOf(db: Database, tables: string[]): Promise<Holder[]> {
  const { rows } = await sql<Holder>`
    select coalesce(quote_ident(rolname), 'public') as role,
      array_agg(distinct quote_ident(current_schema()) || '.' || quote_ident(relname)) as tables,
      rolname is null or rolname = any(${VISITORS}::text[]) as visitor,
      bool_and(pg_has_role(relowner, 'usage')) as owned,
      bool_and(rolname is not null and pg_has_role(pg_roles.oid, 'usage') and not pg_has_role(relowner, 'usage')) as ours
    from pg_class
    cross join lateral (
      select grantee from aclexplode(relacl)
      union select grantee from pg_attribute, aclexplode(attacl) where attrelid = pg_class.oid) as rights
    left join pg_roles on pg_roles.oid = grantee
    where ${among(tables)} and grantee <> relowner
    group by rolname order by 1`.execute(db.tables())
  return rows
}

const revokeFrom = ({ role, tables }: Holder): string =>
  `revoke all on ${tables.join(', ')} from ${role} cascade;`

/** Returns the roles that it took rights from. A default privilege gives them each new table. */
export async function closeToVisitors(db: Database, tables: string[]): Promise<string[]> {
  const open = (await holdersOf(db, tables)).filter(({ visitor, owned }) => visitor && owned)
  for (const holder of open) await sql.raw(revokeFrom(holder)).execute(db.tables())
  return open.map(({ role }) => role)
}

/** Whoever can write these tables can log in as anyone. Returns the warnings. */
export async function reviewHolders(db: Database, tables: string[]): Promise<string[]> {
  const closed = await closeToVisitors(db, tables)
  const holders = await holdersOf(db, tables)
  const open = holders.filter(({ visitor }) => visitor)
  if (open.length > 0) {
    throw new ConfigError(
      `Fieldgate's tables are open to ${open.map(({ role }) => role).join(' and ')}, and so perhaps to anyone ` +
        `through the database's API. As whoever gave those rights, run:\n  ${open.map(revokeFrom).join('\n  ')}`,
    )
  }
  return [
    ...closed.map(
      (role) =>
        `Fieldgate's tables were open to the database role ${role}, and are now closed to it. If an API served ` +
        'them, treat that as write access to the database, in the docs under "Incident response".',
    ),
    ...holders
      .filter(({ ours }) => !ours)
      .map(
        (holder) =>
          `The database role ${holder.role} has rights on Fieldgate's tables, which hold password hashes and ` +
          `roles. Unless it runs Fieldgate or makes its backups, run: ${revokeFrom(holder)}`,
      ),
  ]
}

/** What `serve` needs: the rows of each table, and only to read the list of migrations. */
export async function requireRowRights(
  db: Database,
  { role, schema }: Home,
  tables: string[],
): Promise<void> {
  const { rows } = await sql<{ name: string; filtered: boolean }>`
    select quote_ident(relname) as name, row_security_active(oid) as filtered from pg_class
    where ${among(tables)} and (row_security_active(oid) or not has_table_privilege(oid, 'select')
      or relname <> 'migrations' and not (has_table_privilege(oid, 'insert')
        and has_table_privilege(oid, 'update') and has_table_privilege(oid, 'delete')))
    order by 1`.execute(db.tables())
  if (rows.length === 0) return
  const filtered = rows.filter(({ filtered }) => filtered).map(({ name }) => `${schema}.${name}`)
  if (filtered.length > 0) {
    const cure = filtered.map((table) => `alter table ${table} disable row level security;`).join('\n  ')
    throw new ConfigError(
      `Row-level security can hide rows, revocations among them, from the role ${role}. As the owner, run:\n  ${cure}`,
    )
  }
  const rights = 'grant select, insert, update, delete on'
  const names = rows.map(({ name }) => `${schema}.${name}`).join(', ')
  throw new ConfigError(
    `The role ${role} lacks rights on Fieldgate's tables. As their owner, run:\n  ${rights} ${names} to ${role};`,
  )
}
