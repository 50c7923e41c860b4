import { chmodSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { stringify } from 'yaml'
import { buildProgram } from '../../src/cli/program.ts'
import { runFieldgate, scratchFolder, spawnProgram } from '../support/process.ts'
import { baseSettings, ORDERS } from '../support/settings.ts'

const leavesOf = (command) => (command.commands.length > 0 ? command.commands.flatMap(leavesOf) : [command])
const preload = (code) => ({ NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(code)}` })

t.test('every command has a description and takes --config', async (t) => {
  const { commands } = buildProgram()
  t.same(
    commands.map((command) => command.name()),
    `init serve check reload migrate backup restore token users tenants clients registrations keys revoke audit
      deliveries access`.split(/\s+/),
  )
  for (const command of commands.flatMap(leavesOf)) {
    t.ok(command.description() && command.helpInformation().includes('--config <file>'), command.name())
  }
})

t.test('help is done, and wrong usage is 2', async (t) => {
  t.match(await runFieldgate(['users', 'create', '--help']), { status: 0, stdout: '--password-stdin' })
  for (const args of [[], ['serv'], ['token'], ['users', 'list', '--nope']]) {
    t.match(await runFieldgate(args), { status: 2, stdout: /^$/, stderr: /\w/ }, args.join(' '))
  }
})

t.test('check loads neither the server nor a database', async (t) => {
  const cwd = scratchFolder(t, { 'fieldgate.yaml': stringify(baseSettings()) })
  const env = preload(`import { registerHooks } from "node:module"
    registerHooks({ resolve(name, context, next) { console.error(name); return next(name, context) } })`)
  const { status, stdout, stderr } = await runFieldgate(['check'], { cwd, env })
  t.same([status, stdout], [0, 'fieldgate.yaml is valid.\n'])
  t.match(stderr, /^yaml$/m)
  t.notMatch(stderr, /^(fastify|pg|kysely|argon2|oidc-provider|graphql|@electric-sql\/pglite)$/m)
})

t.test('check opens the database of countries', async (t) => {
  const file = stringify({ ...baseSettings(), geo: { database: 'countries.mmdb' } })
  const cwd = scratchFolder(t, { 'fieldgate.yaml': file, 'countries.mmdb': 'a failed download' })
  t.match(await runFieldgate(['check'], { cwd }), {
    status: 2,
    stderr: /yaml:\d+: geo.database: .* not a readable/,
  })
})

t.test('check and serve warn of a token over 4 KB, and refuse one over 8 KB', async (t) => {
  const withPermissions = (count) => {
    const settings = baseSettings()
    const keys = Array.from({ length: count }, (_, index) => [`Order.field${index}`, { read: true }])
    Object.assign(settings.apis[0].access.manager.field_permissions, Object.fromEntries(keys))
    // No database is reached: the size is looked at first.
    return { cwd: scratchFolder(t, { 'fieldgate.yaml': stringify(settings) }), env: { DATABASE_URL: 'none' } }
  }
  const named = (digit) =>
    RegExp(
      `yaml:\\d+: apis.0..access.manager: A token of the role manager for the API ${ORDERS} takes about ${digit}\\d{3} bytes`,
    )
  const [large, tooLarge] = [withPermissions(100), withPermissions(300)]
  t.match(await runFieldgate(['check'], large), { status: 0, stderr: named('[4-7]') })
  t.match((await runFieldgate(['serve'], large)).stderr, named('[4-7]'))
  t.match(await runFieldgate(['serve'], tooLarge), { status: 2, stderr: named('1\\d') })
  const refused = await runFieldgate(['check', '--json'], tooLarge)
  t.equal(refused.status, 2)
  t.match(JSON.parse(refused.stdout), { valid: false, errors: { 2: named('1\\d') } })
})

t.test('on a Node that is too old, with the fallback forbidden, it stops with one line', async (t) => {
  const old = preload('Object.defineProperty(process.versions, "node", { value: "20.1.0" })')
  t.match(await runFieldgate(['--help'], { env: { ...old, FIELDGATE_NO_NODE_FALLBACK: '1' } }), {
    status: 2,
    stderr: /^Fieldgate needs Node 24 or later, and this is 20\.1\.0\..*\n$/,
  })
})

t.test('the launcher for an old Node passes on the signals to reload and to stop', async (t) => {
  const cwd = scratchFolder(t, {
    npm: `#!/bin/sh\necho '${process.execPath}'\n`,
    'main.mjs': `import { followLauncher, runUnderNewerNode } from '${import.meta.resolve('../../src/cli/node-version.ts')}'
      if (process.send) {
        followLauncher()
        process.on('SIGHUP', () => console.log('reloaded')).on('SIGTERM', () => process.exit(7))
        setInterval(() => {}, 1000)
        console.log('running')
      } else process.exitCode = await runUnderNewerNode()`,
  })
  chmodSync(join(cwd, 'npm'), 0o755)
  const launcher = spawnProgram(process.execPath, ['main.mjs'], { cwd, env: { PATH: cwd } })
  t.teardown(() => launcher.kill('SIGKILL'))
  await launcher.printed(/running/)
  launcher.child.kill('SIGHUP')
  await launcher.printed(/reloaded/)
  t.equal((await launcher.kill()).status, 7)
})
