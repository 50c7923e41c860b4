import { OUTCOMES } from '../../../audit/findings.ts'
import { isRegisteredId } from '../../../clients/registration/ids.ts'
import { ADMIN_AUDIENCE } from '../../../config/policy-settings.ts'
import type { AccessPolicy } from '../../../config/schema.ts'
import { denialsOf } from '../../../policy/denials.ts'
import { OAuthError } from '../../../policy/oauth-error.ts'
import type { Api } from '../../../policy/policy.ts'
import { Refusal } from '../../../runtime/refusal.ts'
import { type Client, clientsAt } from '../../../tokens/callers.ts'
import { button, problem } from '../../forms.ts'
import { type Content, html } from '../../html.ts'
import type { Desk } from '../desk.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Screen } from '../screen.ts'
import { filterForm, select, table } from '../widgets.ts'
import { denialSection, PERIODS } from './denials.ts'
import { accessMatrix } from './matrix.ts'

/** What stands for all the clients that register themselves. A client of the operator's may be named `registration`. */
export const SELF_REGISTERED: string = '(self-registered)'

export function deniedFieldsOf(client: Pick<Client, 'deny_fields'>, audience: string): Content[] {
  return denialsOf([client], [audience]).map(
    ([key, action]) => html`<div><code>${key}</code> <small>${action}</small></div>`,
  )
}

function clientsByName(access: AccessPolicy, api: Api): Map<string, Client> {
  const own = new Set<Client>(access.clients)
  const named = clientsAt(access, api).map((one) => [own.has(one) ? one.id : SELF_REGISTERED, one] as const)
  return new Map(named.sort(([one], [other]) => one.localeCompare(other, 'en')))
}

function clientDenials(callers: Map<string, Client>, { audience }: Api, { link, query }: Desk): Content {
  const rows = [...callers].flatMap(([id, client]) => {
    const fields = deniedFieldsOf(client, audience)
    if (fields.length === 0) return []
    const page = id === SELF_REGISTERED ? link('/clients/registered') : link('/clients/view', { id })
    const through = link('/apis', { audience, client: id, period: query.period })
    return [
      [
        html`<a href="${page}">${id}</a>`,
        fields,
        html`<a href="${through}">Show their access through it</a>`,
      ],
    ]
  })
  return html`<h2>Fields denied to clients</h2>${rows.length > 0 && html`<p>A client's <code>deny_fields</code> hold whatever the role grants.</p>`}
${table(['Client', 'Denied', 'Roles'], rows, 'No client has deny_fields for this API.')}`
}

function matrixOrProblem(access: AccessPolicy, api: Api, client: Client | undefined): Content {
  try {
    return accessMatrix(access, api, client)
  } catch (error) {
    // A service that the admin API made can outlast its role.
    if (!(error instanceof OAuthError)) throw error
    return problem(`No token would be issued: ${error.message}.`)
  }
}

export function apiScreen(parts: ConsoleParts): Screen {
  const { config, policy, clients } = parts
  const apis = [...policy.apis.values()].filter((api) => api !== policy.userinfo)
  return {
    route: '/apis',
    async view(desk) {
      const { query, link } = desk
      const api = apis.find(({ audience }) => audience === (query.audience ?? audience))
      if (!api) throw new Refusal('not_found', 'There is no API with this audience.')
      const { period: periodName = '24 hours' } = query
      const period = PERIODS.get(periodName)
      if (!period) throw new Refusal('invalid', `The period is one of ${[...PERIODS.keys()].join(', ')}.`)
      const access = { ...config, clients: clients.all() }
      const callers = clientsByName(access, api)
      const name = isRegisteredId(query.client) ? SELF_REGISTERED : query.client
      const client = name === undefined ? undefined : callers.get(name)
      if (name !== undefined && !client)
        throw new Refusal('not_found', 'No client with this id may call this API.')

      const { audience } = api
      const isGuarded = audience !== ADMIN_AUDIENCE
      const choices = apis.map(
        (one) =>
          html`<a href="${link('/apis', { audience: one.audience, period: query.period })}"${one === api && html` aria-current="true"`}>${one.audience}</a>`,
      )
      const reports = await Array.fromAsync(isGuarded ? OUTCOMES : [], (outcome) =>
        denialSection(parts, desk, audience, outcome, period),
      )
      return {
        title: 'APIs',
        body: [
          html`<nav class="choices" aria-label="APIs">${choices}</nav>`,
          filterForm(
            link('/apis'),
            html`<input type="hidden" name="audience" value="${audience}">`,
            select('client', 'Access through the client', ['', ...callers.keys()], name),
            isGuarded && select('period', 'Denials in the last', [...PERIODS.keys()], periodName),
            button('Show', 'secondary'),
          ),
          matrixOrProblem(access, api, client),
          isGuarded && clientDenials(callers, api, desk),
          reports,
        ],
      }
    },
  }
}
