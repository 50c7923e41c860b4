import type { ColumnType, Selectable } from 'kysely'
import type { ClientSettings } from '../config/client-settings.ts'
import type { Database } from '../db/database.ts'

export interface StoredSecret {
  id: string
  hash: string
  created_at: string
}

interface Tables {
  clients: {
    id: string
    /** Null for a client from the file. */
    settings: ColumnType<ClientSettings | null, string | null, string>
    secrets: ColumnType<StoredSecret[], string, string>
    created_at: Date
  }
}

export type ClientRow = Selectable<Tables['clients']>

export class ClientStore {
  readonly #db: Database

  constructor(db: Database) {
    this.#db = db
  }

  all(): Promise<ClientRow[]> {
    return this.#db.tables<Tables>().selectFrom('clients').selectAll().execute()
  }

  byId(id: string): Promise<ClientRow | undefined> {
    return this.#db.tables<Tables>().selectFrom('clients').selectAll().where('id', '=', id).executeTakeFirst()
  }

  async save({ id, settings, secrets, created_at }: ClientRow): Promise<void> {
    const values = { settings: settings && JSON.stringify(settings), secrets: JSON.stringify(secrets) }
    await this.#db
      .tables<Tables>()
      .insertInto('clients')
      .values({ id, created_at, ...values })
      .onConflict((conflict) =>
        conflict.column('id').doUpdateSet((row) => ({
          settings: row.ref('excluded.settings').$castTo<string>(),
          secrets: values.secrets,
        })),
      )
      .execute()
  }

  async delete(id: string): Promise<void> {
    await this.#db.tables<Tables>().deleteFrom('clients').where('id', '=', id).execute()
  }
}
