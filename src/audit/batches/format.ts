// How a batch is stored. Every later Fieldgate must be able to read it.
import { createHash, hash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import type { AuditEntry, AuditFilter } from '../audit-store.ts'
import { type BatchHeader, type BatchLink, storableJson, storableName } from '../chain-signer.ts'
import { type EventType, isDenial, type TimedEvent } from '../events.ts'
import { type Finding, findingsOf } from '../findings.ts'
import { compress, decompress } from './compression.ts'

export const BATCHED_TYPES = ['token.issued', 'graphql.operation'] as const
export type BatchedType = (typeof BATCHED_TYPES)[number]

export function isBatched(type: string): type is BatchedType {
  return (BATCHED_TYPES as readonly string[]).includes(type)
}

export const MOST_ENTRIES = 500
/** A batch ends with the entry that takes it past this many characters. */
const FULL = 1_000_000
const KEYED = ['type', 'sub', 'client_id', 'jti'] as const

export interface Body {
  keys: Uint8Array
  body: Uint8Array
}

/** Milliseconds since the batch's earliest entry, `sub`, `client_id` and `jti`. */
type Names = [number, string | null, string | null, string | null]

/** Two values may share a key, which only makes a search open a batch in vain. */
function keyOf(column: (typeof KEYED)[number], value: string): number {
  return crc32(`${column} ${value}`)
}

function keyOfFinding({ audience, outcome, field = '' }: Finding): number {
  return crc32(`${outcome} ${audience} ${field}`)
}

/** The keys that a batch with a match must have. */
export function keysOf(filter: AuditFilter): number[] {
  const keys = KEYED.flatMap((column) => (filter[column] === undefined ? [] : keyOf(column, filter[column])))
  return filter.finding ? [...keys, keyOfFinding(filter.finding)] : keys
}

export function packKeys(keys: Iterable<number>): Buffer {
  const all = [...keys]
  const bytes = Buffer.allocUnsafe(all.length * 4)
  for (const [index, key] of all.entries()) bytes.writeUInt32BE(key, index * 4)
  return bytes
}

export function unpackKeys({ buffer, byteOffset, length }: Uint8Array): number[] {
  const view = new DataView(buffer, byteOffset, length)
  return Array.from({ length: length >> 2 }, (_, index) => view.getUint32(index * 4))
}

/** `BatchStore` has the database compute the same. */
function digestOf({ keys, body }: Body): string {
  return createHash('sha256')
    .update(hash('sha256', keys, 'buffer'))
    .update(body)
    .digest('base64')
}

/** A batch of the first `header.count` of `queued`, which are of one type. Each is a line: its names, a tab, its details. */
export function pack(
  type: BatchedType,
  queued: TimedEvent[],
  written: number,
): Body & { header: BatchHeader } {
  const events: TimedEvent[] = []
  const details: string[] = []
  for (let length = 0; length < FULL && events.length < MOST_ENTRIES; ) {
    const event = queued[events.length]
    if (!event) break
    const text = storableJson(event.details ?? {})
    events.push(event)
    details.push(text)
    length += text.length
  }
  const times = events.map(({ time }) => time.getTime())
  const [earliest, latest] = [Math.min(...times), Math.max(...times)]
  const keys = new Set([keyOf('type', type)])
  const keyed = (column: (typeof KEYED)[number], given: string | undefined): string | null => {
    const name = storableName(given)
    if (name !== null) keys.add(keyOf(column, name))
    return name
  }
  const lines = events.map(({ time, sub, client_id, jti }, index) => {
    const offset = time.getTime() - earliest
    const names: Names = [offset, keyed('sub', sub), keyed('client_id', client_id), keyed('jti', jti)]
    return `${JSON.stringify(names)}\t${details[index]}`
  })
  if (type === 'graphql.operation')
    for (const event of events)
      for (const finding of findingsOf(event.details)) keys.add(keyOfFinding(finding))
  const stored = { keys: packKeys(keys), body: compress(lines.join('\n')) }
  const [count, denials] = [events.length, events.filter(isDenial).length]
  return { ...stored, header: { type, count, earliest, latest, denials, written, digest: digestOf(stored) } }
}

function linesOf(link: BatchLink, stored: Body): string[] {
  if (digestOf(stored) !== link.digest) throw new Error('it is not what was written')
  return decompress(stored.body).split('\n')
}

/**
 * The entries that `wanted` takes, which is asked before their details are parsed. A `spelling` that each of them has spares
 * parsing the others at all. Throws if the batch is damaged.
 */
export function unpack(
  link: BatchLink,
  stored: Body,
  wanted: (entry: Omit<AuditEntry, 'details'>) => boolean,
  spelling: string = '',
): AuditEntry[] {
  const type = link.type as EventType
  return linesOf(link, stored).flatMap((line, index) => {
    if (!line.includes(spelling)) return []
    const tab = line.indexOf('\t')
    const [offset, sub, client_id, jti]: Names = JSON.parse(line.slice(0, tab))
    const entry = {
      id: link.first_id + index,
      time: new Date(link.earliest + offset),
      type,
      sub,
      client_id,
      jti,
    }
    return wanted(entry) ? { ...entry, details: JSON.parse(line.slice(tab + 1)) } : []
  })
}
