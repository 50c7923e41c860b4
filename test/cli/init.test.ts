import { execFileSync } from 'node:child_process'
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { join, resolve } from 'node:path'
import t from 'tap'
import { welcome } from '../../src/cli/welcome.ts'
import { loadConfig } from '../../src/config/load.ts'
import { runFieldgate, scratchFolder } from '../support/process.ts'
import { needs } from '../support/programs.ts'

t.test('init writes a starter that loads with no warning, and never overwrites it', async (t) => {
  const cwd = scratchFolder(t)
  const file = join(cwd, 'my auth', 'server.yaml')
  const args = ['init', '--config', 'my auth/server.yaml']
  t.match(await runFieldgate(args, { cwd }), { status: 0, stdout: "serve --config 'my auth/server.yaml'" })
  const config = loadConfig(file, {})
  t.has(config, { issuer: 'http://localhost:8400/', listen: { host: '127.0.0.1', port: 8400 } })
  t.strictSame(config.warnings, [])
  const [, schema] = /\$schema=(.*)/.exec(readFileSync(file, 'utf8'))
  t.ok(existsSync(resolve(config.folder, decodeURI(schema))), 'it points editors to the schema')

  t.match(await runFieldgate(args, { cwd }), { status: 1, stderr: 'Nothing was changed' })
  t.strictSame(loadConfig(file, {}), config)
})

t.test('the command for an administrator is printed only where it would work', async (t) => {
  const cwd = scratchFolder(t)
  await runFieldgate(['init'], { cwd })
  const printed = (change) => {
    const config = loadConfig(join(cwd, 'fieldgate.yaml'), {})
    return welcome({ ...config, ...change(config) }, 8400, { config: 'other.yaml' })
  }
  const access = { reader: { scopes: ['admin:read'] }, operator: { scopes: ['admin:read', 'admin:write'] } }
  t.match(
    printed(() => ({ admin: { access } })),
    '--role operator --password-stdin --config other.yaml\n',
  )
  for (const change of [
    () => ({ admin: { access: { reader: access.reader } } }),
    () => ({ env: {} }),
    ({ clients }) => ({ clients: clients.map((client) => ({ ...client, apis: {} })) }),
  ]) {
    t.notMatch(printed(change), 'users create')
  }
})

t.test('what a .env and a .gitignore already hold is kept', async (t) => {
  const held =
    '\ufeff# Mine\r\nPORT=9123\r\nSAMPLE_USER_PASSWORD=\r\nFIELDGATE_ADMIN_SECRET="my own # long secret"'
  const utf16 = () => Buffer.from(held, 'utf16le')
  for (const bytes of [Buffer.from(held), utf16(), utf16().swap16()]) {
    const cwd = scratchFolder(t, { '.env': bytes, '.gitignore': 'node_modules' })
    t.has(await runFieldgate(['init'], { cwd }), { status: 0 })
    t.same(readFileSync(join(cwd, '.env')).subarray(0, bytes.length), bytes)
    t.equal(statSync(join(cwd, '.env')).mode & 0o777, 0o600)
    t.match(readFileSync(join(cwd, '.gitignore'), 'utf8'), /^node_modules\n.*\n\/\.env\n/)
    const { issuer, clients, users } = loadConfig(join(cwd, 'fieldgate.yaml'), {})
    t.equal(issuer, 'http://localhost:9123/')
    t.equal(clients.find(({ id }) => id === 'admin').secret, 'my own # long secret')
    t.match(users[0].password, /^[\w-]{43}$/)
  }
})

t.test('no secret goes into a .env that git tracks', needs('git'), async (t) => {
  const cwd = scratchFolder(t, { '.env': 'A=1\n' })
  for (const args of [['init'], ['add', '.env']]) execFileSync('git', args, { cwd, stdio: 'ignore' })
  t.match(await runFieldgate(['init'], { cwd }), { status: 2, stderr: 'Git tracks' })
  t.same(readdirSync(cwd), ['.env', '.git'])
  t.equal(readFileSync(join(cwd, '.env'), 'utf8'), 'A=1\n')
})

t.test('a configuration that is named and missing is an error, not a first start', async (t) => {
  const cwd = scratchFolder(t)
  const serve = await runFieldgate(['serve', '--config', 'fieldgate.yaml'], { cwd })
  t.match(serve, { status: 2, stderr: 'fieldgate.yaml does not exist' })
  t.match(await runFieldgate(['serve'], { cwd, env: { PORT: 'http' } }), {
    status: 2,
    stderr: 'PORT must be',
  })
  t.same(readdirSync(cwd), [])
})
