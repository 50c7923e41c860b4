import { DatabaseSync, type StatementSync } from 'node:sqlite'

/** The emails and ids met so far, in a temporary file, so that memory does not grow with the import. */
export class SeenRows implements Disposable {
  readonly #file: DatabaseSync = new DatabaseSync('')
  readonly #claim: StatementSync

  constructor() {
    this.#file.exec(
      'pragma journal_mode = off; create table seen (key text primary key, line, row) without rowid; begin',
    )
    this.#claim = this.#file.prepare(
      'insert into seen values (?, ?, ?) on conflict do update set row = row returning line, row',
    )
  }

  /** The line of an earlier row with this key. Rows are numbered apart from lines, as a line can hold several. */
  earlierLine(key: string, line: number, row: number): number | undefined {
    const first = this.#claim.get(key, line, row)
    return first?.row === row ? undefined : Number(first?.line)
  }

  [Symbol.dispose](): void {
    this.#file.close()
  }
}
