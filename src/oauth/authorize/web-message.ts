import type { KoaContextWithOIDC } from 'oidc-provider'
import { html, say } from '../../pages/html.ts'
import type { Layout } from '../../pages/layout.ts'
import { showPage } from './show-page.ts'

/**
 * `response_mode=web_message`. The app closes its popup: if the page closed itself, as oidc-provider's does,
 * Auth0's SDK could notice that before the message arrives, and report the login as cancelled.
 */
export function sendWebMessage(
  layout: Layout,
  ctx: KoaContextWithOIDC,
  redirectUri: string,
  response: object,
): void {
  // The page has nothing to click, and its message reaches the client's origin alone, whoever frames it.
  ctx.remove('x-frame-options')
  ctx.set(
    'content-security-policy',
    ctx.response.get('content-security-policy').replace("; frame-ancestors 'none'", ''),
  )
  ctx.status = 200
  showPage(layout, ctx, {
    title: say('popup.title'),
    body: html`<p id="web-message" data-origin="${new URL(redirectUri).origin}" data-response="${JSON.stringify(response)}">${say('popup.lead')}</p>`,
    assets: ['web-message.js'],
  })
}
