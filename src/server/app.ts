import cookie from '@fastify/cookie'
import formBody from '@fastify/formbody'
import { type FastifyBaseLogger, type FastifyInstance, fastify, LogController } from 'fastify'
import { adminApi } from '../admin/api.ts'
import { startFailure } from '../http/failure.ts'
import { parseJsonBodies } from '../http/json-body.ts'
import { failurePage } from '../pages/notices.ts'
import { SECOND } from '../runtime/clock.ts'
import type { Feature } from './feature.ts'
import type { Parts } from './wire.ts'

const BODY_LIMIT = 64 * 1024
/** Twice Node's, for the largest token beside a DPoP proof and the cookies of neighbouring sites. */
const HEADER_LIMIT = 32 * 1024

export async function buildApp(parts: Parts, features: Feature[]): Promise<FastifyInstance> {
  const { site, layout, copies } = parts
  const log: FastifyBaseLogger = parts.log
  const app = fastify({
    loggerInstance: log,
    // Addresses here hold codes and state.
    logController: new LogController({ disableRequestLogging: true }),
    bodyLimit: BODY_LIMIT,
    http: { maxHeaderSize: HEADER_LIMIT },
    requestTimeout: 60 * SECOND,
    // A request that arrives during a stop is answered like any other.
    return503OnClosing: false,
    routerOptions: { maxParamLength: 512 },
    // A proxy may pass the issuer's path on, or strip it.
    rewriteUrl: ({ url = '/' }) =>
      site.prefix && url.startsWith(`${site.prefix}/`) ? url.slice(site.prefix.length) : url,
  })
  // Cookies are read where they are needed, so that token requests do not pay for it.
  await app.register(cookie, { hook: false })
  await app.register(formBody)
  parseJsonBodies(app)
  app.setErrorHandler((error, _request, reply) => layout.send(reply, failurePage(startFailure(reply, error))))
  app.setNotFoundHandler((_request, reply) =>
    layout.send(reply.code(404), failurePage({ status: 404, message: 'There is no page at this address.' })),
  )

  app.get('/healthz', () => ({ status: 'ok' }))
  app.get('/readyz', async (_request, reply) => {
    try {
      await copies.requireFresh()
      return { status: 'ok' }
    } catch (error) {
      return { status: 'unavailable', reason: startFailure(reply, error).message }
    }
  })

  for (const feature of features) feature.routes?.(app)
  await app.register(
    (admin) =>
      adminApi(admin, parts, (api) => {
        for (const feature of features) feature.adminRoutes?.(api)
      }),
    { prefix: '/admin/v1' },
  )
  return app
}
