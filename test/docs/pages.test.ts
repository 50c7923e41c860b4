import { generateKeyPairSync } from 'node:crypto'
import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { parse, stringify } from 'yaml'
import { anchorOf } from '../../scripts/docs/markdown.ts'
import { buildProgram } from '../../src/cli/program.ts'
import { loadConfig } from '../../src/config/load.ts'
import { runFieldgate, scratchFolder, spawnProgram } from '../support/process.ts'
import { needs } from '../support/programs.ts'
import { baseSettings } from '../support/settings.ts'
import { blocks, blockWith, pages, ROOT, withoutCode } from './manual.ts'

t.test('every link leads somewhere, and the README leads to every page', async (t) => {
  const broken = []
  for (const { path, text } of pages) {
    for (const [link, file, anchor] of withoutCode(text).matchAll(/\]\((?!\w+:)([^)#]*)#?([^)]*)\)/g)) {
      const target = file ? join(dirname(path), file) : path
      const headings = pages.find((page) => page.path === target)?.text.matchAll(/^#+ (.*)$/gm) ?? []
      const hasAnchor = !anchor || [...headings].some(([, heading]) => anchorOf(heading) === anchor)
      if (!existsSync(join(ROOT, target)) || !hasAnchor) broken.push(`${path}: ${link}`)
    }
  }
  t.same(broken, [])
  const readme = pages.find(({ path }) => path === 'README.md').text
  t.same(
    pages.map(({ path }) => path).filter((path) => path.startsWith('docs/') && !readme.includes(`(${path})`)),
    [],
  )
})

t.test('every command that the manual shows exists, with its flags', async (t) => {
  const program = buildProgram()
  const shown = [
    ...blocks.filter(({ language }) => ['sh', 'console'].includes(language)).map(({ code }) => code),
    ...pages.flatMap(({ text }) => [...withoutCode(text).matchAll(/`([^`]*)`/g)].map(([, code]) => code)),
  ].flatMap((code) => [...code.matchAll(/(?:^|npx |\$ |-s )fieldgate(?: --)? ([a-z][^\n|)>#]*)/gm)])
  t.ok(shown.length > 50)
  const wrong = shown.filter(([, line]) => {
    const words = line.replace(/[[\]]/g, '').trim().split(/\s+/)
    let command = program
    while (command?.commands.length > 0 && words.length > 0) {
      const name = words.shift()
      command = command.commands.find((candidate) => candidate.name() === name)
    }
    const isKnown = (flag) => command.options.some(({ long, short }) => [long, short].includes(flag))
    return !command || !words.filter((word) => /^--?[a-z]/.test(word)).every(isKnown)
  })
  t.same(
    wrong.map(([line]) => line),
    [],
  )
})

const prometheus = blockWith('docs/guides/monitoring.md', '# prometheus.yml')
const hiveRouter = blockWith('docs/guides/graphql-servers.md', 'jwks_providers')

const APPLE_KEY = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({
  type: 'pkcs8',
  format: 'pem',
})

t.test('every piece of configuration loads', async (t) => {
  const pieces = blocks.filter(
    (block) => block.language === 'yaml' && ![prometheus, hiveRouter].includes(block),
  )
  t.ok(pieces.length > 10)
  for (const { path, code } of pieces) {
    const { extra_claims, roles, ...piece } = parse(code)
    const settings = baseSettings()
    settings.apis.push({ audience: 'stock', scopes: ['read:stock'], extra_claims })
    const text = stringify({
      ...settings,
      ...piece,
      roles: { ...settings.roles, ...roles },
      ...(piece.apis && { clients: piece.clients }),
    })
    const env = Object.fromEntries(
      [...code.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [
        name,
        { SMTP_URL: 'smtp://localhost', SLACK_WEBHOOK_URL: 'https://hooks.example/', APPLE_KEY }[name] ??
          `whsec_${'a'.repeat(44)}`,
      ]),
    )
    const file = join(scratchFolder(t, { 'fieldgate.yaml': text }), 'fieldgate.yaml')
    t.doesNotThrow(() => loadConfig(file, env), `${path}: ${Object.keys(parse(code))}`)
  }
})

t.test("promtool accepts Prometheus's configuration", needs('promtool'), async (t) => {
  const cwd = scratchFolder(t, { 'prometheus.yml': prometheus.code })
  const args = ['check', 'config', '--syntax-only', 'prometheus.yml']
  t.has(await spawnProgram('promtool', args, { cwd }).ended, { status: 0 })
})

t.test('the table of who can see what is what the command prints', async (t) => {
  const { stdout } = await runFieldgate(['access', 'schema.graphql'], { cwd: join(ROOT, 'examples/demo') })
  t.equal(
    blockWith('docs/guides/access.md', '(no token)').code,
    `$ npx fieldgate access schema.graphql\n${stdout}`,
  )
})
