import { createReadStream } from 'node:fs'
import { stat } from 'node:fs/promises'
import { pipeline } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { ConfigError } from '../../config/config-error.ts'
import { detectEncoding } from '../../config/text-file.ts'
import { otherFileKind } from './sources/other-formats.ts'

/** One user as the file has it. With a `problem` it cannot be read, and `fields` are what could be made out. */
export interface Row {
  line: number
  fields?: Record<string, unknown>
  problem?: string
}

/** Room for a tenant with all of its connections, or a user with thousands of memberships. */
export const ROW_LIMIT: number = 1024 * 1024

const CHUNK_SIZE = 64 * 1024

/** The file's bytes, unpacked if it is gzipped. `onRead` hears how far the file itself has been read. */
async function* bytesOf(path: string, onRead: (count: number) => void = () => {}): AsyncGenerator<Buffer> {
  const [magic] = await createReadStream(path, { end: 1 }).toArray()
  const file = createReadStream(path)
  const gzipped = magic?.toString('hex') === '1f8b'
  // The loop hears of each failure. With `compose`, one that is left early can throw where nobody catches.
  const unpacked = gzipped ? pipeline(file, createGunzip({ chunkSize: CHUNK_SIZE }), () => {}) : file
  try {
    for await (const bytes of unpacked) {
      onRead(file.bytesRead)
      yield bytes
    }
  } catch (error) {
    const damaged = (error as NodeJS.ErrnoException).code?.startsWith('Z_')
    throw damaged
      ? new ConfigError(`${path} is gzipped, and is cut off or damaged. Download it again.`)
      : error
  } finally {
    file.destroy()
  }
}

/** A file of any size, as text with `\n` line ends. */
export class TextSource {
  readonly path: string
  readonly size: number
  readonly encoding: string
  bytesRead: number = 0

  private constructor(path: string, size: number, encoding: string) {
    this.path = path
    this.size = size
    this.encoding = encoding
  }

  static async open(path: string, encoding: string | undefined): Promise<TextSource> {
    const stats = await stat(path).catch(() => undefined)
    if (!stats?.isFile()) throw new ConfigError(`${path} is not a file.`)
    if (stats.size === 0) throw new ConfigError(`${path} is empty.`)
    for await (const start of bytesOf(path)) {
      const kind = otherFileKind(start)
      if (kind) throw new ConfigError(`${path} is ${kind}.`)
      break
    }
    try {
      return new TextSource(
        path,
        stats.size,
        encoding ? new TextDecoder(encoding).encoding : await guessEncoding(path),
      )
    } catch (error) {
      throw error instanceof RangeError ? new ConfigError(`There is no encoding ${encoding}.`) : error
    }
  }

  async *chunks(): AsyncGenerator<string> {
    const decoder = new TextDecoder(this.encoding)
    let afterReturn = false
    this.bytesRead = 0
    const onRead = (count: number): void => {
      this.bytesRead = count
    }
    for await (const bytes of bytesOf(this.path, onRead)) {
      const text = decoder.decode(bytes, { stream: true })
      yield (afterReturn ? text.replace(/^\n/, '') : text).replace(/\r\n?/g, '\n')
      afterReturn = text.endsWith('\r')
    }
    yield decoder.decode()
  }

  async start(): Promise<string> {
    for await (const chunk of this.chunks()) return chunk
    return ''
  }
}

/** What is not Unicode is taken for Windows-1252, unless part of it is UTF-8: then no one reading is right. */
async function guessEncoding(path: string): Promise<string> {
  const decoder = new TextDecoder()
  let [line, firstBadLine, hasUtf8, first] = [1, 0, false, true]
  for await (const bytes of bytesOf(path)) {
    if (first && detectEncoding(bytes) !== 'utf-8') return detectEncoding(bytes)
    first = false
    const text = decoder.decode(bytes, { stream: true })
    const bad = text.indexOf('\ufffd')
    if (bad >= 0) firstBadLine ||= line + text.slice(0, bad).split('\n').length - 1
    // Western text seldom has four letters outside ASCII in a row. Other scripts hardly have anything else.
    const foreign = bad < 0 ? -1 : bytes.toString('latin1').search(/[\x80-\xff]{4}/)
    if (foreign >= 0) {
      const place = `${path}:${line + bytes.toString('latin1', 0, foreign).split('\n').length - 1}`
      throw new ConfigError(
        `${place}: this is neither UTF-8 nor Windows-1252. Name its code page with --encoding.`,
      )
    }
    hasUtf8 ||= /[\u0080-\ufffc]/.test(text)
    line += text.split('\n').length - 1
  }
  if (decoder.decode() !== '') firstBadLine ||= line
  if (firstBadLine === 0) return 'utf-8'
  if (!hasUtf8) return 'windows-1252'
  throw new ConfigError(
    `${path}:${firstBadLine}: this line is not UTF-8, though others are. Correct it, or give --encoding.`,
  )
}
