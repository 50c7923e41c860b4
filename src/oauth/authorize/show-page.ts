import type { KoaContextWithOIDC } from 'oidc-provider'
import type { Params } from '../../http/params.ts'
import { readerOf } from '../../http/readers.ts'
import type { Layout, Page } from '../../pages/layout.ts'

/** Answers from inside oidc-provider, whose parameters are also those of a pushed or resumed request. */
export function showPage(layout: Layout, ctx: KoaContextWithOIDC, page: Page): void {
  readerOf(ctx.req).uiLocales ??= (ctx.oidc?.params as Params | undefined)?.ui_locales
  const { headers, body } = layout.render(ctx.req, page)
  ctx.set(headers)
  ctx.body = body
}
