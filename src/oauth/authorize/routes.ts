import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { readParams, toQuery } from '../../http/params.ts'
import { PAGE_HEADERS } from '../../pages/layout.ts'
import type { OAuthParts } from '../parts.ts'
import { createProvider } from './provider.ts'
import { startVisit } from './visit.ts'

export function authorizeRoutes(app: FastifyInstance, parts: OAuthParts): void {
  const { site, browsers, clients, copies } = parts
  const handle = createProvider(parts).callback()

  async function handOver(request: FastifyRequest, reply: FastifyReply, url: string): Promise<void> {
    startVisit(request.raw, await browsers.visitor(request))
    request.raw.url = url
    request.raw.headers['x-forwarded-proto'] = site.secure ? 'https' : 'http'
    reply.hijack()
    // The library adds the hashes of its own scripts, and allows framing for a web message alone.
    for (const [name, value] of Object.entries(PAGE_HEADERS)) reply.raw.setHeader(name, value)
    await handle(request.raw, reply.raw)
  }

  app.get('/authorize', { exposeHeadRoute: false }, async (request, reply) => {
    const params = readParams(request.query)
    await copies.requireFresh()
    const query = toQuery({
      ...params,
      // The library would drop API scopes and offline_access, and refuse max_age and acr_values without openid.
      scope: 'openid',
      requested_scope: params.scope,
      redirect_uri: params.redirect_uri ?? clients.find(params.client_id)?.redirect_uris[0],
    })
    await handOver(request, reply, `/authorize?${query}`)
  })

  // OpenID Connect requires POST. From the app's site it has no cookies, and the GET that follows it does.
  app.post('/authorize', (request, reply) =>
    reply.redirect(site.url(`/authorize?${toQuery(readParams(request.body))}`), 303),
  )

  app.get('/authorize/:id', { exposeHeadRoute: false }, (request, reply) =>
    handOver(request, reply, request.url),
  )
}
