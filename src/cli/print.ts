import { pipeline } from 'node:stream/promises'

const CONTROL_CODES = /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu

/** Users' text must not reach a terminal as control codes. */
export function printable(value: unknown): string {
  const text = typeof value === 'object' && value !== null ? JSON.stringify(value) : String(value ?? '')
  return text.replace(CONTROL_CODES, '\ufffd')
}

/** `JSON.stringify` escapes only the control codes below the space. A line break that is left is its own. */
export function printableJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, null, indent).replace(CONTROL_CODES, (code) =>
    code === '\n' ? code : `\\u${code.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

export function printJson(value: unknown): void {
  console.log(printableJson(value, 2))
}

/** A reader such as `head` may leave early, which is no failure. */
export function printStream(chunks: AsyncIterable<string | Uint8Array>): Promise<void> {
  return pipeline(chunks, process.stdout, { end: false }).catch((error) => {
    if (error.code !== 'EPIPE') throw error
  })
}

export function printTable(rows: Record<string, unknown>[], columns: string[]): void {
  const lines = [columns, ...rows.map((row) => columns.map((column) => printable(row[column])))]
  const widths = columns.map((_, index) =>
    lines.reduce((widest, line) => Math.max(widest, line[index]?.length ?? 0), 0),
  )
  for (const line of lines)
    console.log(
      line
        .map((cell, index) => cell.padEnd(widths[index] ?? 0))
        .join('  ')
        .trimEnd(),
    )
}

export type Item = Record<string, unknown>

export function printItems(items: Item[], columns: string[], { json }: { json?: boolean }): void {
  if (json) printJson(items)
  else printTable(items, columns)
}

export function printItem(item: Item, { json }: { json?: boolean }): void {
  const width = Math.max(...Object.keys(item).map((key) => key.length))
  const lines = Object.entries(item).map(([key, value]) =>
    `${key.padEnd(width)}  ${printable(value)}`.trimEnd(),
  )
  if (json) printJson(item)
  else console.log(lines.join('\n'))
}
