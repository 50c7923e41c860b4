import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import t from 'tap'
import { parse } from 'yaml'
import { enterPassword } from '../browser/sdk-app.ts'
import { launchChromium, needsChromium } from '../support/chromium.ts'
import { copyEmptyDatabase } from '../support/embedded.ts'
import { createDatabase, hasPostgres } from '../support/postgres.ts'
import { scratchFolder } from '../support/process.ts'
import { freePort, until } from '../support/wait.ts'
import { blocks, ROOT } from './manual.ts'
import { linkPackages, terminal } from './project.ts'

const ports = { 8400: await freePort(), 4000: await freePort(), 3000: await freePort() }
const moved = (text) => text.replace(/\b(8400|4000|3000)\b/g, (usual) => ports[usual])
const steps = blocks.filter(({ path }) => path === 'docs/guides/tutorial.md')

/** The page's next block, which must be in this language. */
function next(expected) {
  const { language, above, code } = steps.shift()
  if (language !== expected) throw new Error(`the block after "${above}" is not ${expected}`)
  return { above, code: moved(code) }
}

t.test('a reader follows the tutorial, block by block', needsChromium, async (t) => {
  const database = hasPostgres ? await createDatabase() : undefined
  t.teardown(() => database?.drop())
  const parent = scratchFolder(t)
  const cwd = join(parent, 'shop')
  const env = { PORT: String(ports[8400]), DATABASE_URL: database?.url }
  const start = () => terminal(t, next('sh').code, { cwd, env, input: null })
  async function run() {
    const { status, stdout, stderr } = await start().ended
    if (status !== 0) throw new Error(stderr)
    return stdout
  }
  function save(language) {
    const { above, code } = next(language)
    writeFileSync(join(cwd, /^Save this as `(.+)`:$/.exec(above)[1]), code)
  }

  const install = next('sh').code
  t.has(await terminal(t, install.replace(/^npm .*/gm, ''), { cwd: parent }).ended, { status: 0 })
  const { dependencies, devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
  const wanted = /^npm install \S+\.tgz (.*)/m
    .exec(install)[1]
    .split(' ')
    .map((name) => name.split('@'))
  for (const [name, major = '\\d+'] of wanted)
    t.match({ ...dependencies, ...devDependencies }[name], new RegExp(`^\\^${major}\\.`), name)
  linkPackages(cwd, ['fieldgate-guard', ...wanted.map(([name]) => name)])
  if (!database) await copyEmptyDatabase(join(cwd, 'data'))

  await run()
  const file = join(cwd, 'fieldgate.yaml')
  writeFileSync(file, moved(readFileSync(file, 'utf8')))
  t.has(parse(readFileSync(file, 'utf8')), parse(next('yaml').code), 'the page quotes the starter')
  await start().printed(/Fieldgate is running/)

  save('js')
  await start().printed(/The API is at/)

  save('html')
  save('js')
  const bundler = start()
  const app = moved('http://localhost:3000')
  await until(() => bundler.done || fetch(app).catch(() => false), 'the app')

  const page = await (await launchChromium(t)).newPage()
  page.setDefaultTimeout(60_000)
  const press = (name) => page.getByRole('button', { name, exact: true }).click()
  async function lines() {
    await page.locator('#status:not(:empty)').waitFor()
    return page.locator('#status, #orders li').allTextContents()
  }
  const said = () => next('text').code.trim().split('\n')
  /** The guard may take a moment to hear of a change. */
  async function afterChange(before) {
    await until(async () => (await page.reload()) && !isDeepStrictEqual(await lines(), before), 'the change')
    return lines()
  }

  await page.goto(app)
  await press('Log in')
  const user = { email: 'sample@example.com', password: (await run()).trim().split('=')[1] }
  await enterPassword(page, user)
  const asCustomer = said()
  t.same(await lines(), asCustomer)

  await press('Log out')
  await page.getByText('You are not logged in.').waitFor()
  await press('Log in')
  await enterPassword(page, user)
  t.same(await lines(), asCustomer, 'after a logout and a new login too')

  await run()
  const asStaff = said()
  t.same(await afterChange(asCustomer), asStaff)

  await run()
  t.same(await afterChange(asStaff), said())
  t.same(steps, [], 'no block is left out')
})
