import { stringify } from 'csv-stringify/sync'
import type { AuditEntry } from './audit-store.ts'

/** An entry as the admin API and the commands give it. */
export interface ShownEntry {
  id: number
  time: string
  type: string
  sub?: string | undefined
  client_id?: string | undefined
  jti?: string | undefined
  details: unknown
}

export function shown({ id, time, type, sub, client_id, jti, details }: AuditEntry): ShownEntry {
  return {
    id,
    time: time.toISOString(),
    type,
    sub: sub ?? undefined,
    client_id: client_id ?? undefined,
    jti: jti ?? undefined,
    details,
  }
}

const COLUMNS = ['id', 'time', 'type', 'sub', 'client_id', 'jti', 'details']

/** Text that a spreadsheet would run as a formula gets a leading apostrophe. */
export async function* toCsv(pages: AsyncIterable<AuditEntry[]>): AsyncGenerator<string> {
  yield `${COLUMNS.join(',')}\r\n`
  for await (const page of pages) {
    yield stringify(page.map(shown), {
      columns: COLUMNS,
      escape_formulas: true,
      quoted_string: true,
      record_delimiter: 'windows',
    })
  }
}

export async function* toJsonLines(pages: AsyncIterable<AuditEntry[]>): AsyncGenerator<string> {
  for await (const page of pages) yield page.map((entry) => `${JSON.stringify(shown(entry))}\n`).join('')
}
