import { createHash } from 'node:crypto'
import { z } from 'zod'

// docs/guides/backup.md describes the file. Every later Fieldgate must be able to read this version of it.
export const FORMAT = 'fieldgate-backup'
export const VERSION = 1

const header = z.object({ created_at: z.string(), migrations: z.array(z.string()).min(1) })
const part = z.union([
  z.array(z.string().nullable()),
  z.strictObject({ table: z.string(), columns: z.array(z.string()) }),
  z.strictObject({ sha256: z.string() }),
])

export type Header = z.infer<typeof header>
/** A value is Postgres's own text for it, which loses nothing and which both databases read. */
export type Row = (string | null)[]
export interface Table {
  table: string
  columns: string[]
}

function damaged(reason: string): Error {
  return new Error(`The backup is damaged: ${reason}.`)
}

function parseJson(line: string): unknown {
  try {
    return JSON.parse(line)
  } catch {
    return undefined
  }
}

function readHeader(line: string): Header {
  const value = parseJson(line) as { format?: unknown; version?: unknown } | null | undefined
  if (value?.format !== FORMAT) throw new Error('This file is not a Fieldgate backup.')
  if (value.version !== VERSION) throw new Error('A newer Fieldgate made this backup. Upgrade this one.')
  const parsed = header.safeParse(value)
  if (!parsed.success) throw damaged('its first line cannot be read')
  return parsed.data
}

/** Yields the header, then each table followed by its rows. It ends without an error only if the file is whole. */
export async function* readBackup(lines: AsyncIterable<string>): AsyncGenerator<Header | Table | Row> {
  const hash = createHash('sha256')
  let number = 0
  let ended = false
  for await (const line of lines) {
    if (ended && line.trim() === '') continue
    if (ended) throw damaged('it goes on after its checksum')
    const value = ++number === 1 ? readHeader(line) : part.safeParse(parseJson(line)).data
    if (!value) throw damaged(`line ${number} cannot be read`)
    if ('sha256' in value) {
      if (value.sha256 !== hash.digest('hex')) throw damaged('its checksum does not match')
      ended = true
    } else {
      hash.update(`${line}\n`)
      yield value
    }
  }
  if (!ended) throw damaged('its end is missing')
}
