import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { rename, rm } from 'node:fs/promises'
import { extname, join } from 'node:path'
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

export async function openEmbedded(folder: string): Promise<Engine> {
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
