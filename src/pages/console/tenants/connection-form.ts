import { hash } from 'node:crypto'
import { connectionSettings } from '../../../config/connection-settings.ts'
import {
  type TenantConnectionSettings,
  tenantConnectionSettings,
} from '../../../config/tenant-connection-settings.ts'
import type { Params } from '../../../http/params.ts'
import { Refusal } from '../../../runtime/refusal.ts'
import { type Content, html } from '../../html.ts'
import { tickedRoles } from '../../role-fields.ts'
import { asTicked, checked, roleBoxes } from '../fields.ts'
import { checkbox, fieldRow, input, select } from '../widgets.ts'

type Settings = TenantConnectionSettings

const FIXED = {
  issuer: 'Issuer (for oidc)',
  directory: 'Directory (for microsoft)',
  url: 'URL (for GitHub Enterprise)',
  api_url: 'API URL (for GitHub Enterprise)',
}
const TEXTS = ['label', 'client_id', 'team_id', 'key_id', 'groups_claim'] as const

const wordsIn = (text: string | undefined): string[] => text?.split(/[\s,]+/).filter(Boolean) ?? []

/** At the last `=`, since a group's name may be one of LDAP's. */
function readGroups(text: string = ''): Record<string, string[]> {
  const groups = new Map<string, string[]>()
  for (const line of text.split(/[\r\n]+/).filter((one) => one.trim())) {
    const [, name, roles] = /^\s*(\S.*?)\s*=([^=]*)$/.exec(line) ?? []
    if (!name) throw new Refusal('invalid', `groups: write "${line.trim()}" as group = role.`)
    groups.set(name, [...(groups.get(name) ?? []), ...wordsIn(roles)])
  }
  return Object.fromEntries(groups)
}

/** A secret that is left empty stays as it is in `before`. */
export function readConnection(form: Params, before?: Settings): Settings {
  const fixed = ['name', 'type', ...Object.keys(FIXED)] as (keyof Settings)[]
  const scopes = wordsIn(form.scopes)
  return checked(tenantConnectionSettings, {
    ...Object.fromEntries(fixed.map((key) => [key, before ? before[key] : form[key]?.trim() || undefined])),
    ...Object.fromEntries(TEXTS.map((key) => [key, form[key]?.trim() || undefined])),
    client_secret: form.client_secret?.trim() || before?.client_secret,
    private_key: form.private_key?.replaceAll('\r', '').trim() || before?.private_key,
    scopes: scopes.length > 0 ? scopes : undefined,
    domains: wordsIn(form.domains),
    roles: tickedRoles(form),
    groups: readGroups(form.groups),
    required: form.required === 'yes',
    trust_mfa: form.trust_mfa === 'yes',
    hidden: before?.hidden,
  })
}

/** Never the secrets. */
export function valuesOf(connection: Settings): Params {
  const { scopes, domains, groups, required, trust_mfa, roles } = connection
  const lines = Object.entries(groups).map(([name, given]) => `${name} = ${given.join(', ')}`)
  return {
    ...Object.fromEntries(TEXTS.map((key) => [key, connection[key]])),
    ...asTicked(roles),
    scopes: scopes?.join(' '),
    domains: domains.join(', '),
    groups: lines.join('\n'),
    required: required ? 'yes' : undefined,
    trust_mfa: trust_mfa ? 'yes' : undefined,
  }
}

/** Tells whether the settings have changed since a form was drawn. */
export const digestOf = (connection: Settings): string =>
  hash('sha256', JSON.stringify(valuesOf(connection)), 'base64url')

export function connectionFields(values: Params, roles: string[], before: Settings | undefined): Content {
  const text = (name: string, label: string): Content => input(name, label, values[name])
  const kept = before ? ' (empty to keep it)' : ''
  // Or a browser would fill in the administrator's own password.
  const secret = html`<label>Client secret${kept}<input name="client_secret" type="password" autocomplete="new-password"></label>`
  const apple = [
    fieldRow(text('team_id', 'Team ID'), text('key_id', 'Key ID')),
    html`<label>Private key, from the .p8 file${kept}<textarea name="private_key" rows="3" spellcheck="false"></textarea></label>`,
  ]
  const { issuer, ...rarely } = FIXED
  const others = [fieldRow(Object.entries(rarely).map(([name, label]) => text(name, label))), apple]
  return [
    !before &&
      fieldRow(
        text('name', 'Name, which cannot be changed'),
        select('type', 'Type', connectionSettings.shape.type.unwrap().options, values.type),
        text('issuer', issuer),
      ),
    fieldRow(
      text('label', 'Label (optional)'),
      text('client_id', 'Client ID'),
      before?.type !== 'apple' && secret,
    ),
    before
      ? before.type === 'apple' && apple
      : html`<details><summary>For Microsoft, GitHub Enterprise and Apple</summary>${others}</details>`,
    fieldRow(
      text('domains', 'Email domains'),
      text('scopes', 'Scopes (optional)'),
      text('groups_claim', 'Groups claim (optional)'),
    ),
    fieldRow(roleBoxes(roles, tickedRoles(values), 'Default roles')),
    html`<label>Group mappings, one per line, such as Engineering = editor, viewer
<textarea name="groups" rows="3" spellcheck="false">${values.groups}</textarea></label>`,
    checkbox('required', 'Require this connection (enforce SSO)', values.required === 'yes'),
    checkbox('trust_mfa', "Trust the provider's MFA", values.trust_mfa === 'yes'),
  ]
}
