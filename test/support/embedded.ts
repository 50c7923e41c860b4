import { cpSync, existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

// Inside the package, so that another version of it does not find it.
const PGLITE = dirname(fileURLToPath(import.meta.resolve('@electric-sql/pglite')))
const TEMPLATE = join(PGLITE, '.empty-database')

/** Creating an embedded database takes seconds, so the tests that are not about that copy one. */
export async function copyEmptyDatabase(data) {
  if (!existsSync(TEMPLATE)) {
    const { openEmbedded } = await import('../../src/db/embedded.ts')
    const draft = mkdtempSync(TEMPLATE)
    await (await openEmbedded(draft)).close()
    try {
      renameSync(join(draft, 'postgres'), TEMPLATE)
    } catch (error) {
      // Another test may have been quicker.
      if (!existsSync(TEMPLATE)) throw error
    }
    rmSync(draft, { recursive: true })
  }
  mkdirSync(data, { mode: 0o700 })
  cpSync(TEMPLATE, join(data, 'postgres'), { recursive: true })
}
