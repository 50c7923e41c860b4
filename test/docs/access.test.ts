import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { runFieldgate, scratchFolder } from '../support/process.ts'
import { blockWith, ROOT } from './manual.ts'

t.test('the review of a change is what the command prints', async (t) => {
  const demo = join(ROOT, 'examples/demo')
  const changed = (name, from, to) => [name, readFileSync(join(demo, name), 'utf8').replace(from, to)]
  const cwd = scratchFolder(
    t,
    Object.fromEntries([
      changed('schema.graphql', 'mfa: true,', 'mfa: true, maxAge: 300,'),
      changed('fieldgate.yaml', '      manager:\n', '      staff:\n'),
    ]),
  )
  t.has(await runFieldgate(['access', 'schema.graphql', '--against', demo, '--fail-on-gain'], { cwd }), {
    status: 1,
    stdout: blockWith('docs/guides/access.md', '### Gains').code,
  })
})
