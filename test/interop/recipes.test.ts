import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'

const ROOT = join(import.meta.dirname, '../..')
const read = (path) => readFileSync(join(ROOT, path), 'utf8')

t.test('the recipes in the docs are the files that the tests run', async (t) => {
  const blocks = read('docs/graphql-servers.md').matchAll(/^(.*)\n\n```ts\n([\s\S]*?)^```$/gm)
  const files = readdirSync(join(ROOT, 'examples/servers')).filter((name) => !name.endsWith('.d.ts'))
  t.same(
    Object.fromEntries([...blocks].map(([, link, code]) => [link, code])),
    Object.fromEntries(
      files.map((name) => `examples/servers/${name}`).map((path) => [`[${path}](../${path})`, read(path)]),
    ),
  )
})
