import { readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { readEnvironment } from '../../src/config/environment.ts'
import { Agent } from '../support/agent.ts'
import { createDatabase, hasPostgres } from '../support/postgres.ts'
import { scratchFolder } from '../support/process.ts'
import { needs } from '../support/programs.ts'
import { PASSWORD } from '../support/settings.ts'
import { freePort, until } from '../support/wait.ts'
import { blockWith, pages, ROOT } from './manual.ts'
import { linkPackages, terminal } from './project.ts'

const readme = pages.find(({ path }) => path === 'README.md').text
const { bin, ...manifest } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))

t.test('the README names the version of Node', async (t) => {
  t.match(readme, `Node ${manifest.engines.node.replace('>=', '')}`)
})

t.test("the README's commands work in their order, beside the running server", needs('curl'), async (t) => {
  const ports = { 8400: await freePort(), 4000: await freePort() }
  const moved = (text) => text.replace(/8400|4000/g, (usual) => ports[usual])
  const shown = (marker) => moved(blockWith('README.md', marker).code)
  const inline = [...readme.matchAll(/`((?:npm|npx|node) [^`]*)`/g)].map(([, command]) => command)
  const [install, token, administrator, demo, tests, api, ...more] = inline
  t.same([install, tests, more], ['npm install', 'npm test', []], 'CI itself runs those two')

  const database = hasPostgres ? await createDatabase() : undefined
  t.teardown(() => database?.drop())
  // Without `bin`, npx finds the command among the linked packages.
  const cwd = scratchFolder(t, { 'package.json': JSON.stringify(manifest) })
  for (const name of ['src', 'examples']) symlinkSync(join(ROOT, name), join(cwd, name))
  linkPackages(cwd, ['fieldgate-guard', 'graphql-yoga'])
  const type = (command, options = {}) => terminal(t, command, { cwd, ...options })

  const env = { PORT: String(ports[8400]), DATABASE_URL: database?.url }
  const server = type(shown('npm start').replace(install, ''), { env })
  await server.printed(/users create .*\n/)
  for (const command of [token, administrator]) t.match(server.stdout, `\n  ${command}\n`)

  const [home, account, consolePage] = moved(readme).match(/(?<=<)http:[^>]*/g)
  async function logIn(address, email, password) {
    const agent = new Agent({ issuer: home })
    return agent.submit(await agent.open(address), { email, password })
  }
  const { SAMPLE_USER_PASSWORD } = readEnvironment(cwd, {})
  t.has(await logIn(account, 'sample@example.com', SAMPLE_USER_PASSWORD), {
    status: 200,
    url: { href: account },
  })
  t.match(await type(token).ended, { status: 0, stdout: /^[\w-]+\.[\w-]+\.[\w-]+\n$/ })
  t.has(await type(administrator, { input: PASSWORD }).ended, { status: 0 })
  t.has(await logIn(consolePage, 'admin@example.com', PASSWORD), {
    title: 'Set up two-factor authentication',
  })

  const running = type(demo)
  await running.printed(/Ctrl-C/)
  t.notMatch(running.stdout, /:(8400|4000|3000)\//, 'the demo leaves the usual ports alone')
  t.has(await fetch(/App +(\S+)/.exec(running.stdout)[1]), { status: 200 })

  writeFileSync(join(cwd, 'api.js'), shown('createGuard'))
  const guarded = type(api)
  await until(
    () => guarded.done || fetch(moved('http://localhost:4000/health')).catch(() => false),
    'the API',
  )

  const { stdout, stderr } = await type(shown('ask()')).ended
  const [before, after] = (stdout.match(/^\{.*/gm) ?? []).map((line) => JSON.parse(line))
  t.match(
    before,
    { data: { orders: [{ margin: 0.3, card: null }] }, errors: [{ extensions: { code: 'FORBIDDEN' } }] },
    'the margin is shown, and the card is not',
    { stderr, api: guarded.stderr },
  )
  t.match(after, { errors: [{ message: /revoked/, extensions: { code: 'UNAUTHENTICATED' } }] })
  t.notOk(server.done, 'the server ran throughout')
})
