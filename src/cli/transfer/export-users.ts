import { stringify } from 'csv-stringify/sync'
import { PORTABLE_FIELDS } from '../../accounts/transfer/portable-user.ts'
import { AdminClient } from '../admin-client.ts'
import type { CommonOptions } from '../command.ts'
import { type Item, printableJson, printStream } from '../print.ts'
import { replaceFile } from '../replace-file.ts'

export interface ExportOptions extends CommonOptions {
  format?: 'jsonl' | 'csv'
}

const COLUMNS = [...PORTABLE_FIELDS, 'tenant']

/** An apostrophe keeps a spreadsheet from running the cell. One that was there is doubled, so import can undo it. */
function csvLine(cells: unknown[]): string {
  const texts = cells.map((cell) =>
    cell && typeof cell === 'object' ? JSON.stringify(cell) : String(cell ?? ''),
  )
  return stringify([texts.map((text) => text.replace(/^['=+@-]/, "'$&"))])
}

export async function exportUsers(path: string | undefined, options: ExportOptions): Promise<void> {
  const admin = new AdminClient(options)
  const csv = options.format ? options.format === 'csv' : /\.csv$/i.test(path ?? '')
  const lineOf = (row: Item): string =>
    csv ? csvLine(COLUMNS.map((name) => row[name])) : `${printableJson(row)}\n`
  async function* lines(): AsyncGenerator<string> {
    if (csv) yield csvLine(COLUMNS)
    for await (const tenant of admin.list('export/tenants', { limit: '1000' })) yield lineOf({ tenant })
    for await (const user of admin.list<Item>('export/users', { limit: '1000' })) yield lineOf(user)
  }
  await (path === undefined ? printStream(lines()) : replaceFile(path, lines()))
}
