import { globSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { blocks, isRecipe, ROOT } from './manual.ts'

t.test('the recipes in the docs are the files that the tests run', async (t) => {
  const recipes = blocks.filter(({ above }) => isRecipe(above))
  const files = globSync('examples/{servers,recipes}/*.ts', { cwd: ROOT }).filter(
    (path) => !path.endsWith('.d.ts'),
  )
  t.same(
    Object.fromEntries(recipes.map(({ above, code }) => [above, code])),
    Object.fromEntries(
      files.map((path) => [`[${path}](../../${path})`, readFileSync(join(ROOT, path), 'utf8')]),
    ),
  )
})
