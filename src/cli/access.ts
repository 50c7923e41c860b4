import type { Command } from 'commander'
import { ConfigError } from '../config/config-error.ts'
import type { DirectiveNames } from '../guard/shared.ts'
import { callersThrough, chooseClient, clientsAt, columnsOf } from '../tokens/callers.ts'
import type { Change } from './access/compare.ts'
import { checkDenials } from './access/denials.ts'
import { checkAccess } from './access/findings.ts'
import { changesAsMarkdown } from './access/markdown.ts'
import { printAccessTable } from './access/print-table.ts'
import { changesSince, type Project, readProject } from './access/project.ts'
import { tabulate } from './access/table.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { printable, printJson } from './print.ts'

interface AccessOptions extends CommonOptions {
  audience?: string
  client?: string
  directives?: string
  subgraphs?: boolean
  guardOptions?: string
  strict?: boolean
  against?: string
  failOnGain?: boolean
}

function readDirectiveNames(text: string | undefined): Partial<DirectiveNames> {
  const names: Partial<DirectiveNames> = {}
  for (const pair of text?.split(',') ?? []) {
    const [, purpose, name] = /^(auth|public|tenant)=([A-Za-z_]\w*)$/.exec(pair.trim()) ?? []
    if (!name) throw new ConfigError('--directives takes pairs such as auth=requires,tenant=org.')
    names[purpose as keyof DirectiveNames] = name
  }
  return names
}

function gainsIn(changes: Change[]): string[] {
  const fields = new Set(changes.filter(({ change }) => change === 'gain').map(({ field }) => field))
  return fields.size === 0
    ? []
    : [`Someone gains ${fields.size === 1 ? 'a field' : `${fields.size} fields`}.`]
}

async function showAccess(files: string[], options: AccessOptions): Promise<void> {
  const { config, guardOptions, audience, subgraphs = false, against } = options
  if (options.failOnGain && against === undefined) throw new ConfigError('--fail-on-gain needs --against.')
  const directives = readDirectiveNames(options.directives)
  const project: Project = { folder: '.', config, files, guardOptions, directives, subgraphs }
  const reading = await readProject(project, audience)
  const { policy, api, gates, inspections } = reading
  const { errors, warnings } = checkAccess(gates, policy, api)
  for (const { doubts, strict } of inspections)
    (strict || options.strict ? errors : warnings).push(...doubts.map(({ message }) => message))

  const client = options.client === undefined ? undefined : chooseClient(policy, api, options.client)
  for (const one of client ? [client] : clientsAt(policy, api)) {
    const found = checkDenials(gates, api, one, callersThrough(policy, api, one))
    const severe = client || options.strict ? errors : warnings
    severe.push(...found.errors)
    warnings.push(...found.warnings)
  }

  const review = against === undefined ? undefined : await changesSince(against, project, reading)
  warnings.push(...(review?.notes ?? []))
  if (review && options.failOnGain) errors.push(...gainsIn(review.changes))

  const columns = columnsOf(policy, api, client)
  const roles = columns.map(([role]) => role)
  if (options.json) {
    const doubts = inspections.flatMap((inspection) => inspection.doubts)
    const fields = tabulate(gates, columns)
    printJson({ audience: api.audience, roles, fields, errors, warnings, doubts, changes: review?.changes })
  } else {
    if (review) console.log(changesAsMarkdown(api.audience, review.changes))
    else printAccessTable(tabulate(gates, columns), roles)
    for (const warning of warnings) console.error(`warning: ${printable(warning)}`)
    for (const error of errors) console.error(`error: ${printable(error)}`)
  }
  if (errors.length > 0) process.exitCode = 1
}

export function addAccessCommand(program: Command): void {
  addCommand(
    program,
    'access <schema...>',
    'show which roles can reach each field of a GraphQL schema',
    WITH_JSON,
  )
    .option('--audience <audience>', "the schema's API, where there are several")
    .option('--client <id>', "show what this client's tokens reach, and check its deny_fields")
    .option('--directives <names>', "the guard's directives if renamed, such as auth=requires,tenant=org")
    .option('--subgraphs', 'read each file as a subgraph of its own')
    .option('--guard-options <module>', 'a module that exports guardOptions: rules, policies and accept')
    .option('--strict', "treat the guard's schema warnings as errors")
    .option('--against <dir>', 'print who gains and who loses each field since the copy in this folder')
    .option('--fail-on-gain', 'with --against, exit with 1 if anyone gains a field')
    .action(showAccess)
}
