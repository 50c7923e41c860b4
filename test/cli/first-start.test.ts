import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createRemoteJWKSet, jwtVerify } from 'jose'
import { generateSync } from 'otplib'
import t from 'tap'
import { readEnvironment } from '../../src/config/environment.ts'
import { loadConfig } from '../../src/config/load.ts'
import { blockWith } from '../docs/manual.ts'
import { Agent } from '../support/agent.ts'
import { runFieldgate, scratchFolder, serveFieldgate, spawnProgram } from '../support/process.ts'
import { needs } from '../support/programs.ts'
import { PASSWORD } from '../support/settings.ts'
import { freePort } from '../support/wait.ts'

// One folder goes through its whole life here, because making an embedded database is slow.
const cwd = scratchFolder(t)
const port = await freePort()
const issuer = `http://localhost:${port}/`
const verify = (token) =>
  jwtVerify(token, createRemoteJWKSet(new URL('.well-known/jwks.json', issuer)), { issuer })
const read = (name) => readFileSync(join(cwd, name), 'utf8')

let server = await serveFieldgate(t, { cwd, env: { PORT: String(port) } })
const secrets = readEnvironment(cwd, {})
let token: string

t.test('the first start writes a starter, and says how to use it', async (t) => {
  const [, command] = await server.printed(/^ {2}(.* token .*)$/m)
  t.match(server.stdout, `Fieldgate is running at ${issuer}\n`)
  t.match(server.stdout, 'as sample@example.com. The password is SAMPLE_USER_PASSWORD in .env')
  for (const name of ['.env', 'keys/master.key']) t.equal(statSync(join(cwd, name)).mode & 0o777, 0o600, name)
  t.equal(new Set(Object.values(secrets)).size, 3)
  for (const secret of Object.values(secrets)) {
    t.notOk((server.stdout + server.stderr + read('fieldgate.yaml')).includes(secret))
  }

  const pasted = await spawnProgram('sh', ['-c', command], { cwd }).ended
  t.match(pasted, { status: 0, stdout: /^[\w-]+\.[\w-]+\.[\w-]+\n$/, stderr: /^$/ })
  token = pasted.stdout.trim()
  t.has((await verify(token)).payload, { sub: 'sample-service', scope: 'read:orders write:orders' })
})

const newAgent = () =>
  new Agent({
    issuer,
    url: (route) => new URL(route, issuer).href,
    nextTotp: (secret) => generateSync({ secret }),
  })
const sample = { email: 'sample@example.com', password: secrets.SAMPLE_USER_PASSWORD }

async function afterSamplePassword() {
  const agent = newAgent()
  const { page } = await agent.authorize({ client_id: 'sample-app', audience: undefined })
  return agent.submit(page, sample)
}

t.test('the sample user logs in to the sample app with a password alone', async (t) => {
  t.match(await afterSamplePassword(), { params: { code: String } })
})

t.test('the printed command makes an administrator, who reaches the console', async (t) => {
  const [, address, command] = await server.printed(/administrator for (\S+), .*\n\n {2}(.*)\n/)
  const administrator = { email: 'admin@example.com', password: PASSWORD }
  const pasted = await spawnProgram('sh', ['-c', command], { cwd, input: PASSWORD }).ended
  t.match(pasted, { status: 0, stderr: /^$/ })
  const spelt = command.replace(/.* users create/, 'npx fieldgate users create')
  t.match(read('fieldgate.yaml'), spelt)
  t.equal(blockWith('docs/guides/console.md', 'users create').code, `${spelt}\n`)

  const visit = async (user, agent = newAgent()) => agent.walk(await agent.open(address), user)
  const end = await visit(administrator)
  t.has(end, { status: 200, title: 'Overview', url: { pathname: '/console' } })
  t.ok(end.seen.includes('Set up two-factor authentication'))
  t.has(await visit({ ...sample }), { status: 403 }, 'the sample user does not')
})

t.test("the starter's comments show how to demand a second factor", async (t) => {
  const starter = read('fieldgate.yaml')
  const [newDevice, always] = starter.match(/(?<=^# +)mfa: .*/gm)
  // A file that does not name it demands one too.
  for (const line of [newDevice, always, '']) {
    writeFileSync(join(cwd, 'other.yaml'), starter.replace(/^mfa: optional$/m, line))
    t.equal(loadConfig(join(cwd, 'other.yaml'), {}).mfa, line === always ? 'always' : 'new_device')
  }
  renameSync(join(cwd, 'other.yaml'), join(cwd, 'fieldgate.yaml'))
  t.has(await runFieldgate(['reload'], { cwd }), { status: 0 })
  t.has(await afterSamplePassword(), { title: 'Set up two-factor authentication' })
})

t.test('git would commit the configuration, and no secret', needs('git'), async (t) => {
  const git = (...args) => execFileSync('git', args, { cwd, encoding: 'utf8', stdio: 'pipe' })
  git('init')
  t.equal(git('ls-files', '--others', '--exclude-standard'), '.gitignore\nfieldgate.yaml\n')
})

t.test('a second process on the folder is refused', async (t) => {
  const second = await runFieldgate(['serve'], { cwd, env: { PORT: '0' } })
  t.match(second, { status: 1, stderr: 'Another Fieldgate process is using the embedded database' })
  t.ok(await verify(token), 'the first goes on')
})

t.test('after kill -9 it needs its master key, and nothing else', async (t) => {
  const files = () => ['fieldgate.yaml', '.env', '.gitignore'].map(read)
  const before = files()
  await server.kill('SIGKILL')

  const key = join(cwd, 'keys', 'master.key')
  renameSync(key, `${key}.away`)
  t.match(await runFieldgate(['serve'], { cwd }), { status: 2, stderr: 'The master key is missing' })
  t.notOk(existsSync(key), 'no new key is made')
  renameSync(`${key}.away`, key)

  server = await serveFieldgate(t, { cwd })
  t.ok(await verify(token), 'it has the same port and the same keys')
  t.same(files(), before)
  t.has(await server.kill('SIGINT'), { status: 0 })
})
