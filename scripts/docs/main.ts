// Rewrites the references in docs/ from the code.
import { writeFileSync } from 'node:fs'
import { startFieldgate } from '../../test/support/server.ts'
import { generatedFiles } from './generated-files.ts'

// Only a server knows all of its routes.
const running = new AsyncDisposableStack()
try {
  const server = await startFieldgate({ teardown: running.defer.bind(running), comment: console.error })
  for (const [path, text] of await generatedFiles(server.url('/admin/v1/openapi.json')))
    writeFileSync(path, text)
} finally {
  await running.disposeAsync()
}
