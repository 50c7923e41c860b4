import { readFileSync } from 'node:fs'
import { basename } from 'node:path'
import t from 'tap'
import { z } from 'zod'
import { successesOf } from '../../scripts/docs/admin-api.ts'
import { EXAMPLES } from '../../scripts/docs/admin-examples.ts'
import { generatedFiles } from '../../scripts/docs/generated-files.ts'
import { startFieldgate } from '../support/server.ts'
import { blockWith } from './manual.ts'

const server = await startFieldgate(t)
const openApiUrl = server.url('/admin/v1/openapi.json')

for (const [path, text] of await generatedFiles(openApiUrl)) {
  t.ok(readFileSync(path, 'utf8') === text, `${basename(path)} is current ("npm run docs" makes it so)`)
}

t.test("the admin API's examples fit the schemas of its responses", async (t) => {
  const successes = successesOf(await (await fetch(openApiUrl)).json())
  for (const { route, value } of EXAMPLES) {
    const schema = z.fromJSONSchema(successes.get(route).schema)
    t.same(schema.safeParse(value).error?.issues, undefined, route)
    t.notOk(schema.safeParse({ ...value, removed: true }).success, 'a field that is gone would show')
    t.notOk(schema.safeParse({}).success, 'and so would a new one')
  }
})

t.test("the admin API's example of an error is a real one", async (t) => {
  const { body } = await server.admin('POST', 'users', { email: 'ann', role: 'staff' })
  t.strictSame(JSON.parse(blockWith('docs/reference/admin-api.md', 'about:blank').code), body)
})
