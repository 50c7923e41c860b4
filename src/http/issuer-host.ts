import type { FastifyInstance } from 'fastify'
import type { Site } from '../config/site.ts'
import { isLoopback } from '../config/values.ts'

/**
 * Sends a browser from 127.0.0.1 to an issuer at localhost, or the other way round. A login that began under
 * the other name would set its cookie there, and never finish.
 */
export function leadToIssuerHost(app: FastifyInstance, site: Site): void {
  const issuer = new URL(site.issuer)
  if (!isLoopback(issuer)) return
  app.addHook('onRequest', ({ method, url, headers, socket }, reply, done) => {
    const isNavigation = method === 'GET' && headers['sec-fetch-mode'] === 'navigate' && url.startsWith('/')
    // A proxy may write a Host of its own, and the redirect would then never end.
    const isDirect = String(socket.localPort) === issuer.port && !headers['x-forwarded-for']
    const asked = isNavigation && isDirect && URL.parse(`http://${headers.host}`)
    if (asked && isLoopback(asked) && asked.port === issuer.port && asked.hostname !== issuer.hostname)
      reply.redirect(site.url(url), 303)
    else done()
  })
}
