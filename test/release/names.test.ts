import { createHash } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { buildSchema, isSpecifiedDirective } from 'graphql'
import t from 'tap'
import { editorSchema } from '../../scripts/docs/configuration.ts'
import { fieldsOf } from '../../scripts/docs/fields.ts'
import { ALERT_KINDS } from '../../src/audit/alert-rules.ts'
import { EVENT_TYPES } from '../../src/audit/events.ts'
import { buildProgram } from '../../src/cli/program.ts'
import { TOKEN_CLAIMS } from '../../src/config/policy-settings.ts'
import * as guard from '../../src/guard/index.ts'
import { optionChecks } from '../../src/guard/options.ts'
import guardPackage from '../../src/guard/package.json' with { type: 'json' }
import { pluginOptionNames } from '../../src/guard/plugins/options.ts'
import { placeholdersOf } from '../../src/messages/check-message.ts'
import { ENGLISH_MESSAGES } from '../../src/messages/language.ts'
import { startFieldgate } from '../support/server.ts'

const MIGRATIONS = join(import.meta.dirname, '../../migrations')
const server = await startFieldgate(t)
const headers = { authorization: `Bearer ${await server.serviceToken('admin')}` }
const get = (route) => fetch(server.url(route), { headers })

function commandNames(command, path) {
  return [
    ...command.options.map(({ long }) => `${path} ${long}`.trim()),
    ...command.commands.flatMap((child) => commandNames(child, `${path} ${child.name()}`.trim())),
  ]
}

async function exportsOf(entry) {
  const name = entry.slice('./'.length)
  return Object.keys(await import(`../../src/guard/${name}.ts`)).map((exported) => `${name} ${exported}`)
}

const otherEntries = Object.keys(guardPackage.exports).filter((entry) => /^\.\/\w+$/.test(entry))
const directives = buildSchema(guard.authTypeDefs)
  .getDirectives()
  .filter((one) => !isSpecifiedDirective(one))
const discovery = await (await get('/.well-known/openid-configuration')).json()
const { paths } = await (await get('/admin/v1/openapi.json')).json()
const digest = (name) =>
  createHash('sha256')
    .update(readFileSync(join(MIGRATIONS, name)))
    .digest('hex')
const current = Object.entries({
  key: fieldsOf(editorSchema()).map(({ path }) => path),
  command: commandNames(buildProgram(), ''),
  endpoint: Object.keys(discovery)
    .filter((name) => /_(endpoint|uri)$/.test(name))
    .map((name) => new URL(discovery[name]).pathname),
  admin: Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
  ),
  claim: TOKEN_CLAIMS,
  event: Object.keys(EVENT_TYPES),
  alert: ALERT_KINDS,
  metric: (await (await get('/metrics')).text()).match(/(?<=^# TYPE )fieldgate_\w+/gm),
  export: [...Object.keys(guard), ...(await Promise.all(otherEntries.map(exportsOf))).flat()],
  'guard-option': [...optionChecks.keys()],
  'plugin-option': pluginOptionNames,
  directive: directives.flatMap(({ name, args }) => [
    `@${name}`,
    ...args.map((arg) => `@${name} ${arg.name}`),
  ]),
  // A catalogue in `branding.texts` is refused for an unknown key, and for an unknown placeholder.
  message: Object.entries(ENGLISH_MESSAGES).flatMap(([key, text]) => [
    key,
    ...Array.from(placeholdersOf(text), (use) => `${key} ${use}`),
  ]),
  migration: readdirSync(MIGRATIONS).map((name) => `${name} ${digest(name)}`),
}).flatMap(([kind, names]) => names.map((name) => `${kind} ${name}`))

const listed = readFileSync(join(import.meta.dirname, 'names.txt'), 'utf8')
  .trim()
  .split('\n')
const outside = (names, others) => names.filter((name) => !others.includes(name))
t.same(outside(listed, current), [], 'every released name and migration is still there')
t.same(outside(current, listed), [], 'every new one is listed in names.txt')
