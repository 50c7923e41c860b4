import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { rename, rm } from 'node:fs/promises'
import { extname, join } from 'node:path'
import { setFlagsFromString } from 'node:v8'
import { Worker } from 'node:worker_threads'
import { PGlite } from '@electric-sql/pglite'
import { PGliteDialect } from 'kysely'
import type { Engine } from './database.ts'
import { lockFolder } from './folder-lock.ts'

/** Builds it under another name first, so a start that is killed leaves no half-made database. */
async function create(path: string): Promise<void> {
  const draft = `${path}.new`
  await rm(draft, { recursive: true, force: true })
  const script = new URL(`./create-embedded${extname(import.meta.filename)}`, import.meta.url)
  const [status] = await once(new Worker(script, { workerData: draft, execArgv: [] }), 'exit')
  if (status !== 0) throw new Error(`The embedded database could not be created in ${draft}.`)
  await rename(draft, path)
}

/**
 * Optimizing Postgres's WebAssembly takes V8 over 500 MB at every start, which a small container does not have.
 * The flags hold for the whole process, and are read when a module is compiled.
 */
function skipWasmOptimizer(): void {
  setFlagsFromString('--no-wasm-dynamic-tiering')
  setFlagsFromString('--no-wasm-tier-up')
}

export async function openEmbedded(folder: string): Promise<Engine> {
  skipWasmOptimizer()
  const unlock = lockFolder(folder)
  try {
    const path = join(folder, 'postgres')
    if (!existsSync(path)) await create(path)
    const pglite = await PGlite.create(path)
    return {
      kind: 'embedded',
      dialect: new PGliteDialect({ pglite }),
      // One process makes every change, so there is nobody else to hear from.
      listen(): void {},
      async close(): Promise<void> {
        if (!pglite.closed) await pglite.close()
        unlock()
      },
    }
  } catch (error) {
    unlock()
    throw error
  }
}
