import type { ClientSettings } from '../config/client-settings.ts'
import { denialsOf } from '../policy/denials.ts'
import { type Html, html, say } from './html.ts'
import { listed } from './names.ts'

const SCOPE_WORDS: ReadonlyMap<string, Html> = new Map([
  ['openid', say('scope.openid')],
  ['profile', say('scope.profile')],
  ['email', say('scope.email')],
  ['offline_access', say('scope.offline_access')],
])

/** What an app asks for, as the items of a list. */
export function scopeRows(scopes: string[], audience: string): Html[] {
  return scopes.map(
    (scope) =>
      html`<li>${SCOPE_WORDS.get(scope) ?? say('scope.other', { scope: html`<code>${scope}</code>`, api: audience })}</li>`,
  )
}

/** What `deny_fields` keeps from an app, as more items of that list. */
export function deniedRows(client: ClientSettings, audience: string): Html[] {
  const denials = denialsOf([client], [audience])
  return ['read', 'write'].flatMap((wanted) => {
    const keys = denials.filter(([, action]) => action === wanted).map(([key]) => html`<code>${key}</code>`)
    const fields = listed(keys)
    const words =
      wanted === 'read' ? say('scope.cannot_read', { fields }) : say('scope.cannot_write', { fields })
    return keys.length > 0 ? [html`<li>${words}</li>`] : []
  })
}
