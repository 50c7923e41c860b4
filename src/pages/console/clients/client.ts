import { isRegisteredId } from '../../../clients/registration/ids.ts'
import { settingsOf } from '../../../clients/registration/settings-of.ts'
import { type ClientSettings, hasPublicKey, isConfidential } from '../../../config/client-settings.ts'
import { Refusal } from '../../../runtime/refusal.ts'
import { type Content, html } from '../../html.ts'
import { moment } from '../../names.ts'
import { deniedFieldsOf } from '../apis/api.ts'
import type { Desk } from '../desk.ts'
import { entryActions, entryTable } from '../entries.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Screen } from '../screen.ts'
import { badge, counted, facts, fieldRow, table } from '../widgets.ts'
import { blockButton, clientActions, revokeButton } from './actions.ts'
import { SOURCES } from './list.ts'

interface Found {
  client: ClientSettings
  secrets: number
  known: Record<string, Content>
  buttons: Content[]
}

const TYPES: Record<ClientSettings['type'], string> = {
  spa: 'Single-page app',
  native: 'Native app',
  web: 'Web app',
  service: 'Service (machine to machine)',
}

/** A self-registered client that is blocked or no longer admitted is not in the registry, and still has a page. */
async function find({ config, clients, registrations }: ConsoleParts, desk: Desk): Promise<Found> {
  const { id = '' } = desk.query
  const live = clients.find(id)
  const revoke = live && revokeButton(desk, id)
  if (!isRegisteredId(id)) {
    if (!live) throw new Refusal('not_found', 'There is no client with this id.')
    return {
      client: live,
      secrets: live.secrets.length,
      known: { 'Defined in': SOURCES[live.source] },
      buttons: [revoke],
    }
  }
  const row = await registrations.get(id)
  const client = settingsOf(row, config.registration)
  const known = {
    Status: live ? badge('active', 'good') : badge(row.blocked ? 'blocked' : 'registration closed', 'bad'),
    Name: `${client.name} (unverified)`,
    'Self-registered by': client.registration?.host
      ? 'Client ID metadata document'
      : 'Dynamic client registration',
    Registered: moment(row.created_at),
    'Last used': row.used_at ? moment(row.used_at) : 'Never',
  }
  return { client, secrets: row.secret_hash ? 1 : 0, known, buttons: [revoke, blockButton(desk, row)] }
}

function authenticationOf({ client, secrets }: Found): string {
  if (!isConfidential(client)) return 'None (public client)'
  const ways = [secrets > 0 && counted(secrets, 'client secret'), hasPublicKey(client) && 'private_key_jwt']
  return ways.filter(Boolean).join(', ') || 'No credentials'
}

/** Each by name, so that a later setting which is secret does not appear by itself. */
function settingRows(client: ClientSettings): Content[][] {
  const lines = (values: string[]): Content =>
    values.length > 0 && values.map((value) => html`<div>${value}</div>`)
  const { id_token_claims } = client
  const settings: Record<string, Content> = {
    redirect_uris: lines(client.redirect_uris),
    logout_uris: lines(client.logout_uris),
    origins: lines(client.origins),
    backchannel_logout_uri: client.backchannel_logout_uri?.replace(/\?.*/, '?…'),
    serves: lines(client.serves),
    role: client.role,
    tenant_id: client.tenant_id,
    department: client.department,
    refresh_token: client.refresh_token === 'cookie' && 'cookie',
    exchange_issuers: lines(client.exchange_issuers),
    rate_limit: client.rate_limit,
    id_token_claims:
      Object.keys(id_token_claims).length > 0 && html`<code>${JSON.stringify(id_token_claims)}</code>`,
  }
  for (const flag of [
    'consent',
    'refresh_any_api',
    'require_par',
    'require_dpop',
    'device_flow',
    'token_exchange',
  ] as const)
    settings[flag] = client[flag] && 'true'
  return Object.entries(settings).flatMap(([key, value]) =>
    value ? [[html`<code>${key}</code>`, value]] : [],
  )
}

function apiRows({ policy }: ConsoleParts, client: ClientSettings, { link }: Desk): Content[][] {
  return Object.entries(client.apis).map(([audience, scopes]) => {
    const denied = deniedFieldsOf(client, audience)
    return [
      policy.apis.has(audience)
        ? html`<a href="${link('/apis', { audience, client: client.id })}">${audience}</a>`
        : html`${audience} ${badge('removed', 'bad')}`,
      scopes.length > 0 ? scopes.map((scope) => html`<div><code>${scope}</code></div>`) : 'None',
      denied.length > 0 && denied,
    ]
  })
}

export function clientScreen(parts: ConsoleParts): Screen {
  return {
    route: '/clients/view',
    actions: { ...entryActions(parts), ...clientActions(parts) },
    async view(desk) {
      const found = await find(parts, desk)
      const { client, known, buttons } = found
      const activity = await parts.audit.list({ client_id: client.id }, 10)
      return {
        title: client.id,
        body: html`${facts({ Name: client.name, Type: TYPES[client.type], Authentication: authenticationOf(found), ...known })}
${fieldRow(buttons)}
<h2>APIs and scopes</h2>${table(['API', 'Scopes', 'Denied'], apiRows(parts, client, desk), 'It may call no API.')}
<h2>Settings</h2>${table(['Setting', 'Value'], settingRows(client), 'All have their defaults.')}
<h2>Recent activity</h2>${await entryTable(parts, desk, activity, 'None.')}
<p><a href="${desk.link('/audit', { client_id: client.id })}">All activity</a></p>`,
      }
    },
  }
}
