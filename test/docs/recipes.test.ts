import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { blocks, ROOT } from './manual.ts'

t.test('the recipes in the docs are the files that the tests run', async (t) => {
  const recipes = blocks.filter(({ above }) => above.startsWith('[examples/servers/'))
  const files = readdirSync(join(ROOT, 'examples/servers')).filter((name) => !name.endsWith('.d.ts'))
  t.same(
    Object.fromEntries(recipes.map(({ above, code }) => [above, code])),
    Object.fromEntries(
      files
        .map((name) => `examples/servers/${name}`)
        .map((path) => [`[${path}](../${path})`, readFileSync(join(ROOT, path), 'utf8')]),
    ),
  )
})
