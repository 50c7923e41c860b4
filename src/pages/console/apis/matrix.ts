import { lineageOf } from '../../../config/roles.ts'
import type { AccessPolicy } from '../../../config/schema.ts'
import { type Action, decide, type Gate } from '../../../guard/shared.ts'
import { own } from '../../../policy/own.ts'
import type { Api } from '../../../policy/policy.ts'
import { type Caller, type Client, columnsOf } from '../../../tokens/callers.ts'
import { type Content, type Html, html } from '../../html.ts'
import { badge } from '../widgets.ts'

const ACTIONS: readonly Action[] = ['read', 'write']

interface Column {
  role: string
  caller: Caller
  /** The same role with no client in between. */
  direct: Caller | undefined
}

interface Row {
  heading: Content
  gate: Gate
  /** What the configuration says of it for this very role. */
  statedFor(role: string): boolean | undefined
}

/** The guard's own answer to the token that this caller would get. No rule here asks for the time. */
function passes(gate: Gate, { claims }: Caller): boolean {
  return decide([gate], claims, 0).denial === undefined
}

function scopeRows(api: Api): Row[] {
  return api.scopes.map((scope) => ({
    heading: html`<code>${scope}</code>`,
    gate: {
      target: scope,
      action: 'read',
      isPublic: false,
      rules: [{ scopes: [scope] }],
      permissionKeys: [],
    },
    statedFor: (role) => own(api.access, role)?.scopes.includes(scope) || undefined,
  }))
}

/** One for each key and action that a token holds. The others restrict nobody. */
function permissionRows(api: Api, columns: Column[]): Row[] {
  const held = columns.map(({ caller }) => new Map(Object.entries(caller.claims?.field_permissions ?? {})))
  const keys = [...new Set(held.flatMap((permissions) => [...permissions.keys()]))]
  return keys
    .sort((one, other) => one.localeCompare(other, 'en'))
    .flatMap((key) =>
      ACTIONS.filter((action) => held.some((one) => one.get(key)?.[action] !== undefined)).map((action) => ({
        heading: html`<code>${key}</code> <small>${action}</small>`,
        gate: { target: key, action, isPublic: false, rules: [], permissionKeys: [[key]] },
        statedFor: (role: string) => own(api.access, role)?.field_permissions[key]?.[action],
      })),
    )
}

/** Only explains the answer, which `passes` has given. */
function reasonFor(
  { roles }: AccessPolicy,
  row: Row,
  { role, caller, direct }: Column,
  allowed: boolean,
): Content {
  if (caller.claims === null) return 'no token'
  if (!allowed && direct && passes(row.gate, direct)) return 'by the client'
  if (caller.role === undefined) return false
  const source = lineageOf(roles, role).find((name) => row.statedFor(name) === allowed)
  if (source === undefined) return !allowed && 'not granted'
  return source !== role && `from ${source}`
}

function grid(policy: AccessPolicy, name: string, rows: Row[], columns: Column[]): Html {
  if (rows.length === 0) return html`<h2>${name}s</h2><p>This API has none.</p>`
  const cell = (row: Row, column: Column): Html => {
    const allowed = passes(row.gate, column.caller)
    const reason = reasonFor(policy, row, column, allowed)
    return html`<td data-label="${column.role}">${allowed ? badge('allowed', 'good') : badge('denied', 'bad')}${reason && html` <small>${reason}</small>`}</td>`
  }
  return html`<h2>${name}s</h2><div class="matrix" role="region" aria-label="${name}s by role" tabindex="0"><table>
<thead><tr><th scope="col">${name}</th>${columns.map(({ role }) => html`<th scope="col">${role}</th>`)}</tr></thead>
<tbody>${rows.map((row) => html`<tr><th scope="row">${row.heading}</th>${columns.map((column) => cell(row, column))}</tr>\n`)}</tbody></table></div>`
}

/** Roles against scopes and field permissions, through one client or through any. */
export function accessMatrix(policy: AccessPolicy, api: Api, client: Client | undefined): Content {
  const direct = new Map(columnsOf(policy, api, undefined))
  const columns = columnsOf(policy, api, client).map(([role, caller]) => ({
    role,
    caller,
    direct: caller.role === undefined ? undefined : direct.get(role),
  }))
  if (columns.length === 0) return html`<p>The configuration has no roles.</p>`
  const permissions = permissionRows(api, columns)
  return [
    grid(policy, 'Scope', scopeRows(api), columns),
    grid(policy, 'Field permission', permissions, columns),
    permissions.length > 0 &&
      html`<p>Granting a field to one role denies it to all the others. A field that no key covers is open to every role.
The most specific key decides, so <code>Type.field</code> overrides <code>Type</code>. The schema's <code>@auth</code> rules apply as well:
<code>npx fieldgate access</code> shows both together.</p>`,
  ]
}
