import { randomBytes } from 'node:crypto'
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import * as fc from 'fast-check'
import t from 'tap'
import { ConfigError } from '../../src/config/config-error.ts'
import { readEnvironment } from '../../src/config/environment.ts'
import { loadConfig } from '../../src/config/load.ts'
import { readMasterKey } from '../../src/secrets/master-key.ts'
import { scratchFolder } from '../support/process.ts'

const folder = scratchFolder(t)
const SECRET = 'sesame-0123456789'
const service = (secret) => `clients:\n  - id: a\n    type: service\n    secret: ${secret}\n`

function load(text, { dotEnv = '', env = {} } = {}) {
  writeFileSync(join(folder, 'fieldgate.yaml'), text)
  writeFileSync(join(folder, '.env'), dotEnv)
  return loadConfig(join(folder, 'fieldgate.yaml'), env)
}

function faultOf(text, options = {}) {
  try {
    load(text, options)
    return 'it loads'
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error
    return error.message.replaceAll(`${folder}/`, '')
  }
}

t.test('an empty file gives the defaults, and HOST and PORT override listen', async (t) => {
  t.has(load('# Nothing yet\n'), {
    issuer: 'http://localhost:8400/',
    listen: { host: '127.0.0.1', port: 8400 },
    mfa: 'new_device',
    sessions: { refresh_grace: 30_000, max_concurrent_refreshes: 10 },
  })
  const { listen } = load('listen: { port: 1 }', { dotEnv: 'HOST=::\nPORT=2', env: { PORT: '3 ' } })
  t.has(listen, { host: '::', port: 3 })
  t.equal(load('', { env: { HOST: ' ' } }).listen.host, '127.0.0.1')
})

t.test('a secret from the environment may hold any character', async (t) => {
  const pieces = fc.constantFrom(...'"\'#:{}[],&*!\\\n é', '$&', `\${OTHER}`, '\ue000')
  const secrets = fc.string({ unit: pieces, minLength: 16, maxLength: 30 })
  const arrives = (S) =>
    load(`clients: [{ id: a, type: service, secret: \${S} }]`, { env: { S } }).clients[0].secret === S
  await t.resolves(fc.assert(fc.property(secrets, arrives), { seed: 1, numRuns: 50 }))
})

t.test('what YAML would read as a number or a flag stays as it is written', async (t) => {
  for (const text of [
    '0123456789012345678901',
    '0x0123456789abcdef',
    '1234567890123e45',
    '1.00000000000000',
  ]) {
    t.equal(load(service(text)).clients[0].secret, text)
  }
  const { clients, roles } = load(`${service(SECRET)}    tenant_id: 007\nroles:\n  no:\n  null:\n  010:\n`)
  t.equal(clients[0].tenant_id, '007')
  t.same(Object.keys(roles), ['no', 'null', '010'])
})

t.test('anchors and merges work', async (t) => {
  const text = `clients:\n  - &a { id: a, type: service, secret: \${S} }\n  - { <<: *a, id: b }\n`
  t.has(load(text, { env: { S: SECRET } }).clients[1], { id: 'b', secret: SECRET })
})

t.test('a fault in the file is told with its line and cause, and never with a secret', async (t) => {
  for (const [text, line, cause] of [
    [service(`\${UNSET}`), 4, 'UNSET is not set'],
    [service(`\${constructor}`), 4, 'constructor is not set'],
    [service(`\${MY-SERVICE-SECRET}`), 4, `as \${NAME}`],
    [service(`\${NAME:-${SECRET}}`), 4, 'no default value'],
    [service('$MY_SERVICE_SECRET'), 4, `as \${NAME}`],
    [service(`“${SECRET}”`), 4, 'curly quotes'],
    [service(`*${SECRET}`), 4, 'Put the value in quotes'],
    [service(`!${SECRET}`), 4, 'Put the value in quotes'],
    [service(`@${SECRET}`), 4, 'Put the value in quotes'],
    [service(`${SECRET}: x`), 4, 'needs quotes'],
    [service(`#${SECRET}`), 4, 'secret: is empty'],
    [service('sesame'), 4, '16 characters or more'],
    [`${service(SECRET)}    tenantId: x`, 5, 'clients[0].tenantId: unknown key. Did you mean tenant_id?'],
    [`${service(SECRET)}    role: boss`, 5, 'there is no role boss'],
    ['mfa: always\nsesions: {}', 2, 'Did you mean sessions?'],
    ['listen:\n  somewhere: else', 2, 'The keys here are host, port'],
    ['mfa: always\n__proto__: {}', 2, 'unknown key'],
    ['mfa: always\nmfa: optional', 2, 'set twice'],
    ['\nclients:\n  - id: a', 3, 'clients[0].type'],
    ['\nusers:\n#  - email: a@example.com', 2, 'Write [] for none'],
    ['listen:\n\tport: 1', 2, 'a tab indents'],
    ['clients:\n  - id: a\n   type: spa', 3, 'indentation is uneven'],
    ['listen:\n\u00a0\u00a0port: 1', 2, 'no-break space'],
    ['\nmfa:\u00a0always', 2, 'no-break space'],
    ['\nissuer: http://example.com/', 2, 'must be an https URL'],
    ['sessions:\n  lifetime: 30', 2, 'must be a duration'],
    ['apis:\n  - audience: a\n    extra_claims: &a { b: *a }', 3, 'no finished anchor'],
    [Buffer.from('\nbranding: { name: Café }', 'latin1'), 2, 'Save the file as UTF-8'],
  ]) {
    const fault = faultOf(text)
    t.ok(fault.startsWith(`fieldgate.yaml:${line}: `) && fault.includes(cause), cause, { fault })
    t.notMatch(fault, 'sesame')
  }
  t.match(faultOf(`mfa: \${A}\nissuer: \${B}`), /:1: A is not set.*\n.*:2: B is not set/, 'all at once')
})

t.test('.env', async (t) => {
  for (const [dotEnv, value] of [
    ['  export A = a#b=c  # note', 'a#b=c'],
    ['A=" a # b " # note', ' a # b '],
    ["A='a\\n$B'", 'a\\n$B'],
    ['A="a\n\n# b"\nB=c', 'a\n\n# b'],
    ['A=\nA=a\nA=a', 'a'],
  ]) {
    t.equal(load('', { dotEnv }).env.A, value)
  }
  for (const [dotEnv, fault] of [
    ['B="a\nb"\nA: sesame', '.env:3: expected NAME=value'],
    ['\nA="sesame\nB="b"', '.env:2: the value of A has a quote that is not closed'],
    ['A=“sesame”', '.env:1: the value of A is in curly quotes. Use straight ones.'],
    ['A=sesame\nA=b', '.env:2: A is set twice, to different values. Remove one.'],
  ]) {
    t.equal(faultOf('', { dotEnv }), fault)
  }
})

t.test('each file gives the same result however it was saved', async (t) => {
  const text = `branding:\n  name: Café\n${service(`\${S}`)}`
  const dotEnv = `# Secrets\nS=${SECRET}é\n`
  const key = randomBytes(32)
  const expected = load(text, { dotEnv })
  mkdirSync(join(folder, 'keys'))
  for (const [name, save] of Object.entries({
    'a byte-order mark': (plain) => `\ufeff${plain}`,
    'Windows line ends': (plain) => plain.replaceAll('\n', '\r\n'),
    'stray spaces': (plain) => `\n${plain.replaceAll('\n', ' \t\n')}\n`,
    'UTF-16': (plain) => Buffer.from(`\ufeff${plain}`, 'utf16le'),
    'UTF-16 with no mark': (plain) => Buffer.from(plain, 'utf16le'),
    'big-endian UTF-16': (plain) => Buffer.from(`\ufeff${plain}`, 'utf16le').swap16(),
  })) {
    t.strictSame(load(save(text), { dotEnv: save(dotEnv) }), expected, name)
    writeFileSync(join(folder, 'keys', 'master.key'), save(`${key.toString('base64')}\n`))
    t.same(readMasterKey({ folder, env: readEnvironment(folder, {}) }), key, name)
  }
})

t.test('NAME_FILE gives a value from a file', async (t) => {
  const files = {
    url: 'postgres://db/a\r\n',
    secret: Buffer.from(`\ufeff ${SECRET}\n\n`, 'utf16le'),
    blank: ' \n',
  }
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content)
  const [url, blank] = [join(folder, 'url'), join(folder, 'blank')]
  const urlFrom = (env, dotEnv = '') => load('', { env, dotEnv }).env.DATABASE_URL

  t.equal(load(service(`\${A}`), { dotEnv: 'A_FILE=secret' }).clients[0].secret.trim(), SECRET)
  t.equal(urlFrom({ DATABASE_URL_FILE: url }), 'postgres://db/a')
  t.equal(
    urlFrom({ DATABASE_URL_FILE: url }, 'DATABASE_URL=other'),
    'postgres://db/a',
    'the environment wins',
  )
  t.equal(urlFrom({ DATABASE_URL: 'own' }, 'DATABASE_URL_FILE=missing'), 'own', 'either way')
  t.equal(urlFrom({ DATABASE_URL_FILE: url, DATABASE_URL: 'postgres://db/a' }), 'postgres://db/a')
  for (const [env, message] of [
    [{ DATABASE_URL_FILE: url, DATABASE_URL: 'other' }, 'DATABASE_URL and DATABASE_URL_FILE are both set'],
    [
      { DATABASE_URL_FILE: 'postgres://me:sesame@db' },
      /^DATABASE_URL_FILE names a file that does not exist.$/,
    ],
    [{ DATABASE_URL_FILE: blank }, 'DATABASE_URL_FILE names a file that is empty'],
    [{ DATABASE_URL_FILE: folder }, /^DATABASE_URL_FILE: the file that it names: cannot be read .EISDIR/],
  ]) {
    t.throws(() => urlFrom(env), { name: 'ConfigError', message })
  }
  const others = { LOG_FILE: '/no/such/file', COMPOSE_FILE: folder }
  t.same({ ...load('', { env: others }).env }, others, "other programs' files are left alone")
})

t.test("a mail server's password that needs encoding is refused, and not shown", async (t) => {
  const mail = (password) => `mail: { from: a@example.com, smtp: "smtp://me:${password}@mail.example:587" }`
  for (const password of ['ses/ame', 'ses#ame', 'ses?ame', '/sesame', '25/sesame', '25#sesame', 's@e/same']) {
    t.match(faultOf(mail(password)), /^fieldgate.yaml:1:.*mail.smtp.* \/ is %2F/, password)
    t.notMatch(faultOf(mail(password)), /ses|same/)
  }
  for (const password of ['ses%2Fame', 'ses@ame', '100%']) t.equal(faultOf(mail(password)), 'it loads')
})

t.test('hundreds of clients can share one anchor', async (t) => {
  const others = Array.from({ length: 300 }, (_, n) => `  - { <<: *a, id: c${n} }\n`)
  t.equal(
    load(`clients:\n  - &a { id: a, type: service, secret: ${SECRET} }\n${others.join('')}`).clients.length,
    301,
  )
})
