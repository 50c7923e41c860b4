import { readFileSync } from 'node:fs'
import { basename } from 'node:path'
import t from 'tap'
import { generatedFiles } from '../../scripts/docs/generated-files.ts'
import { startFieldgate } from '../support/server.ts'

const server = await startFieldgate(t)

for (const [path, text] of await generatedFiles(server.url('/admin/v1/openapi.json'))) {
  t.ok(readFileSync(path, 'utf8') === text, `${basename(path)} is current ("npm run docs" makes it so)`)
}
