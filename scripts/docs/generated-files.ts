import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { adminApiReference, type OpenApi } from './admin-api.ts'
import { commandReference } from './commands.ts'
import { configurationReference, editorSchema } from './configuration.ts'

const DOCS = join(import.meta.dirname, '../../docs')
const MARK = '<!-- `npm run docs` writes the rest of this page from the code. -->'

function withReference(name: string, reference: string): [string, string] {
  const path = join(DOCS, 'reference', name)
  const [prose] = readFileSync(path, 'utf8').split(MARK)
  return [path, `${prose}${MARK}\n\n${reference}\n`]
}

/** Each file's path, and what it should hold. */
export async function generatedFiles(openApiUrl: string): Promise<[string, string][]> {
  const openApi = (await (await fetch(openApiUrl)).json()) as OpenApi
  return [
    withReference('configuration.md', configurationReference()),
    withReference('commands.md', commandReference()),
    withReference('admin-api.md', adminApiReference(openApi)),
    [join(DOCS, 'fieldgate.schema.json'), `${JSON.stringify(editorSchema(), null, 2)}\n`],
  ]
}
