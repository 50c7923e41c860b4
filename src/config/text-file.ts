import { readFileSync } from 'node:fs'
import { ConfigError } from './config-error.ts'

export type TextEncoding = 'utf-8' | 'utf-16le' | 'utf-16be'

/** What a word processor makes of quotes. They would silently become a part of the value. */
export const CURLY_QUOTED: RegExp = /^[‘’“”„].*[‘’“”]$/

/** By byte-order mark, or else by the zero byte that UTF-16 puts beside an ASCII character. */
export function detectEncoding(start: Uint8Array): TextEncoding {
  const [first, second] = start
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be'
  return 'utf-8'
}

/** Reads a file as editors save it, with `\n` line ends. Undefined if there is no such file. */
export function readTextFile(path: string): string | undefined {
  let bytes: Buffer
  try {
    bytes = readFileSync(path)
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    if (code === 'ENOENT') return undefined
    throw new ConfigError(`${path}: cannot be read (${code})`)
  }
  return decodeText(path, bytes)
}

/** `path` names where the bytes came from. */
export function decodeText(path: string, bytes: Uint8Array): string {
  const text = new TextDecoder(detectEncoding(bytes)).decode(bytes).replace(/\r\n?/g, '\n')
  const damaged = text.split('\n').findIndex((line) => /[\ufffd\0]/.test(line))
  if (damaged >= 0) {
    throw new ConfigError(
      `${path}:${damaged + 1}: this line is not valid UTF-8 or UTF-16. Save the file as UTF-8.`,
    )
  }
  return text
}
