import { dirname } from 'node:path'
import { type ExecProtocolOptions, type Extension, PGlite } from '@electric-sql/pglite'
import { type DatabaseConnection, type Dialect, type Driver, PGliteDialect, PGliteDriver } from 'kysely'
import { syncDescriptor, syncFolder } from '../runtime/sync-to-disk.ts'
import { Outage } from './errors.ts'

/** As WASI numbers it. */
const EIO = 29

interface NodeFileSystem {
  stream_ops: { fsync?: (stream: { nfd: number; node: object }) => number }
  realPath(node: object): string
}

/** Emscripten calls a file system's `fsync` if it has one, and that for Node's files has none. */
function addFsync(files: NodeFileSystem): void {
  const named = new WeakSet<object>()
  files.stream_ops.fsync = ({ nfd, node }) => {
    try {
      syncDescriptor(nfd)
      // Postgres counts on the sync of a new table's file to keep its name too, which POSIX does not promise.
      if (!named.has(node)) syncFolder(dirname(files.realPath(node)))
      named.add(node)
      return 0
    } catch {
      return EIO
    }
  }
}

const fsync: Extension = {
  name: 'fsync',
  setup: async (_pglite, options) => ({
    emscriptenOpts: {
      ...options,
      preRun: [...options.preRun, ({ NODEFS }: { NODEFS: NodeFileSystem }) => addFsync(NODEFS)],
    },
  }),
}

// -F turns fsync off. The log's usual method is fdatasync, which Emscripten accepts and does not do.
const START = [...PGlite.defaultStartParams.filter((flag) => flag !== '-F'), '-c', 'wal_sync_method=fsync']

/** PGlite, with commits that wait for the disk. */
export class DurablePGlite extends PGlite {
  /** Postgres stops when it cannot write its log. PGlite goes on, and would loop for ever at the next statement. */
  #stopped: Outage | undefined

  constructor(path: string) {
    super(path, { startParams: START, extensions: { fsync } })
  }

  requireRunning(): void {
    if (this.#stopped) throw this.#stopped
  }

  override async execProtocolStream(
    message: Uint8Array,
    options?: ExecProtocolOptions,
  ): ReturnType<PGlite['execProtocolStream']> {
    this.requireRunning()
    try {
      return await super.execProtocolStream(message, options)
    } catch (cause) {
      const { severity, message } = cause as Error & { severity?: string }
      if (severity !== 'PANIC') throw cause
      const advice = 'Free some space or repair the disk, and restart Fieldgate.'
      this.#stopped = new Outage(`The embedded database has stopped: ${message}. ${advice}`, { cause })
      throw this.#stopped
    }
  }

  /** One that has stopped must write nothing more. The next start recovers from its log. */
  override async close(): Promise<void> {
    if (!this.#stopped && !this.closed) await super.close()
  }
}

export function embeddedDialect(pglite: DurablePGlite): Dialect {
  class StoppingDriver extends PGliteDriver {
    /** Kysely would wait for ever for a transaction whose `begin` fails. */
    override beginTransaction(connection: DatabaseConnection): Promise<void> {
      pglite.requireRunning()
      return super.beginTransaction(connection as Parameters<PGliteDriver['beginTransaction']>[0])
    }
  }
  return new (class extends PGliteDialect {
    override createDriver(): Driver {
      return new StoppingDriver({ pglite })
    }
  })({ pglite })
}
