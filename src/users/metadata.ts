import { z } from 'zod'
import { Refusal } from '../runtime/refusal.ts'

export type Metadata = Record<string, unknown>

const METADATA_LIMIT: number = 16 * 1024
const DEEPEST = 10

const isStorable = (text: string): boolean => text.isWellFormed() && !text.includes('\0')

/** Why a value would not come back from the database as it was given. */
function faultOf(value: unknown, depthLeft: number): string | undefined {
  if (typeof value === 'string')
    return isStorable(value) ? undefined : 'must not hold a NUL or half a character'
  if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER)
    return 'has a number too large to keep its digits. Write it as text'
  if (typeof value !== 'object' || value === null) return undefined
  if (depthLeft === 0) return `must not be nested more than ${DEEPEST} levels deep`
  if (Object.hasOwn(value, '__proto__')) return 'must not have the key __proto__'
  for (const inner of Object.entries(value).flat()) {
    const fault = faultOf(inner, depthLeft - 1)
    if (fault) return fault
  }
  return undefined
}

export function metadataFault(value: unknown): string | undefined {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return 'must be a JSON object'
  const fault = faultOf(value, DEEPEST)
  if (fault) return fault
  const bytes = Buffer.byteLength(JSON.stringify(value))
  return bytes > METADATA_LIMIT ? `has ${bytes} bytes as JSON, and may have ${METADATA_LIMIT}` : undefined
}

export const metadata = z
  .record(z.string(), z.unknown(), 'must be a JSON object')
  .superRefine((value, context) => {
    const message = metadataFault(value)
    if (message) context.addIssue({ code: 'custom', message })
  })

export function requireMetadata(value: unknown): Metadata {
  const fault = metadataFault(value)
  if (fault) throw new Refusal('invalid', `metadata: ${fault}`)
  return value as Metadata
}

/** From what a person typed. Nothing at all is an empty object. */
export function parseMetadata(text: string): Metadata {
  let value: unknown
  try {
    value = JSON.parse(text.trim() || '{}')
  } catch {
    throw new Refusal(
      'invalid',
      'metadata: is not valid JSON. Write it as in {"plan": "pro"}, with straight quotes',
    )
  }
  return requireMetadata(value)
}

/** Each key of `changes` replaces that of `current`, and null removes it. */
export function mergeMetadata(current: Metadata, changes: Metadata): Metadata {
  return Object.fromEntries(
    Object.entries({ ...current, ...changes }).filter(([key]) => changes[key] !== null),
  )
}
