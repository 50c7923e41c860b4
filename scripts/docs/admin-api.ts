import { EXAMPLES } from './admin-examples.ts'
import { keysOfItem } from './configuration.ts'
import { fieldHeadings, fieldRows, fieldsOf, type Schema } from './fields.ts'
import { anchorOf, code, jsonBlock, prose } from './markdown.ts'
import { Tables } from './tables.ts'

interface Payload {
  content?: Record<string, { schema?: Schema }>
}

interface Operation {
  summary?: string
  description?: string
  security: { bearer: string[] }[]
  parameters?: { in: string; name: string; required?: boolean; description?: string; schema: Schema }[]
  requestBody?: Payload
  responses: Record<string, Payload>
}

export interface OpenApi {
  paths: Record<string, Record<string, Operation>>
}

interface Success {
  status: string
  isList: boolean
  /** Of the body, or of one item of a list. */
  schema: Schema
}

/** By the first part of a route's path, in the page's order. */
const SECTIONS: Record<string, string> = {
  users: 'Users',
  tenants: 'Tenants',
  clients: 'Clients',
  registrations: 'Self-registered clients',
  revocations: 'Revocation',
  keys: 'Signing keys',
  audit: 'Audit log',
  deliveries: 'Webhook deliveries',
  import: 'Import',
  export: 'Export',
  backup: 'Backup',
  config: 'Configuration',
}

const PAGING = ['limit', 'after']

const schemaIn = (payload?: Payload): Schema => payload?.content?.['application/json']?.schema ?? {}
const keysOf = (schema: Schema): string[] => Object.keys(schema.properties ?? {})
const linkTo = (route: string, text: string = code(route)): string => `[${text}](#${anchorOf(route)})`

function operationsOf({ paths }: OpenApi): [string, Operation][] {
  return Object.keys(paths)
    .sort()
    .flatMap((path) =>
      Object.entries(paths[path] ?? {}).map(([method, operation]): [string, Operation] => [
        `${method.toUpperCase()} ${path}`,
        operation,
      ]),
    )
}

/** What each route responds with when it succeeds. */
export function successesOf(openApi: OpenApi): Map<string, Success> {
  return new Map(
    operationsOf(openApi).flatMap(([route, { responses }]) =>
      Object.entries(responses)
        .filter(([status]) => status.startsWith('2'))
        .map(([status, payload]): [string, Success] => {
          const body = schemaIn(payload)
          const item = (body.properties?.items as Schema | undefined)?.items as Schema | undefined
          return [route, { status, isList: item !== undefined, schema: item ?? body }]
        }),
    ),
  )
}

function describeResponse(route: string, successes: Map<string, Success>): string[] {
  const success = successes.get(route)
  if (!success) return []
  const { status, isList, schema } = success
  const own = EXAMPLES.find((example) => example.route === route)
  if (own) return [`Returns ${status}${isList ? ' with a list of these' : ''}:`, jsonBlock(own.value)]
  const keys = keysOf(schema)
  if (keys.length === 0) return [`Returns ${status}${isList ? ' with a list' : ''}.`]

  for (const { route: shownAt, noun } of EXAMPLES) {
    const shared = keysOf(successes.get(shownAt)?.schema ?? {})
    if (!noun || !shared.every((key) => keys.includes(key))) continue
    const what = isList ? `a list of ${linkTo(shownAt, `${noun}s`)}` : `the ${linkTo(shownAt, noun)}`
    const more = keys.filter((key) => !shared.includes(key)).map(code)
    return [`Returns ${status} with ${what}${more.length > 0 ? `, plus ${more.join(' and ')}` : ''}.`]
  }
  throw new Error(`${route} needs an example in scripts/docs/admin-examples.ts`)
}

function describeRequest(route: string, operation: Operation, tables: Tables): string[] {
  const { summary, description = '', security, parameters = [], requestBody } = operation
  const inQuery = parameters.filter((parameter) => parameter.in === 'query')
  const query = inQuery
    .filter(({ name }) => !PAGING.includes(name))
    .map(({ name, schema, description, required = false }) => {
      const title = schema.enum?.includes('login.failed')
        ? 'an [event type](audit.md#event-types)'
        : undefined
      return { path: name, schema: { ...schema, description, title }, required }
    })
  // A key that is declared only to be refused with a reason allows nothing.
  const body = fieldsOf(schemaIn(requestBody)).filter(({ schema }) => schema.not === undefined)
  const scopes = security.map(({ bearer }) => code(String(bearer[0])))
  const paging = query.length < inQuery.length ? ' Paginated.' : ''
  return [
    `${prose(`${summary}. ${description}`).trim()} Needs ${scopes.join(' or ')}.${paging}`,
    ...tables.show(linkTo(route), 'Takes the filters of', fieldHeadings('query'), fieldRows(query)),
    ...tables.show(linkTo(route), 'Takes the fields of', fieldHeadings('body'), fieldRows(body)),
  ]
}

export function adminApiReference(openApi: OpenApi): string {
  const successes = successesOf(openApi)
  const tables = new Tables()
  for (const name of ['clients', 'connections'])
    tables.remember(
      `[${code(name)} in the configuration](configuration.md#${name})`,
      fieldRows(keysOfItem(name)),
    )

  const groups = Object.groupBy(operationsOf(openApi), ([route]) => String(route.split('/')[1]))
  return Object.keys({ ...SECTIONS, ...groups })
    .flatMap((name) => [
      `## ${SECTIONS[name] ?? name}`,
      ...(groups[name] ?? []).flatMap(([route, operation]) => [
        `### ${code(route)}`,
        ...describeRequest(route, operation, tables),
        ...describeResponse(route, successes),
      ]),
    ])
    .join('\n\n')
}
