import { table } from './markdown.ts'

/** Fewer shared rows than this are easier to read again than to look up. */
const WORTH_A_LINK = 4

const isSame = (row: string[], other: string[]) => row[0] === other[0] && row.at(-1) === other.at(-1)

/** Tables whose rows are a name first and a meaning last. One that repeats an earlier one refers to it instead. */
export class Tables {
  readonly #earlier: { name: string; rows: string[][] }[] = []

  /** `name` is what a later table calls this one. */
  remember(name: string, rows: string[][]): void {
    this.#earlier.push({ name, rows })
  }

  /** `lead` starts the sentence that refers to an earlier table, as in "The body has the fields of". */
  show(name: string, lead: string, headings: string[], rows: string[][]): string[] {
    const [closest] = this.#earlier
      .map((earlier) => ({
        ...earlier,
        added: rows.filter((row) => !earlier.rows.some((other) => isSame(row, other))),
      }))
      .filter(({ added }) => rows.length - added.length >= WORTH_A_LINK)
      .sort((one, other) => one.added.length - other.added.length)
    this.remember(name, rows)
    if (!closest) return rows.length > 0 ? [table(headings, rows)] : []

    const absent = closest.rows
      .map(([key]) => String(key))
      .filter((key) => !rows.some(([own]) => own === key))
    const outermost = absent.filter(
      (key) => !absent.some((outer) => key.startsWith(outer.replace(/`$/, '.'))),
    )
    const sentence = `${lead} ${closest.name}${outermost.length > 0 ? `, except ${outermost.join(', ')}` : ''}.`
    return closest.added.length > 0
      ? [`${sentence} These are new or different:`, table(headings, closest.added)]
      : [sentence]
  }
}
