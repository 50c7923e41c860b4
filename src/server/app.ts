import cookies from '@fastify/cookie'
import formBody from '@fastify/formbody'
import {
  type FastifyBaseLogger,
  type FastifyInstance,
  type FastifyServerOptions,
  fastify,
  LogController,
} from 'fastify'
import type { ConfigReloader } from '../admin/config.ts'
import { actingFrom } from '../audit/origin.ts'
import { startFailure } from '../http/failure.ts'
import { parseJsonBodies } from '../http/json-body.ts'
import { routeOf } from '../http/route-of.ts'
import { say } from '../messages/markup.ts'
import { putReportsLast } from '../oauth/guards/reports.ts'
import { failurePage } from '../pages/notices.ts'
import type { Parts } from './parts.ts'
import { addRoutes } from './routes.ts'

const BODY_LIMIT = 64 * 1024

function noJsonSchemas(): never {
  throw new Error('only the admin API has schemas, and they are written in zod')
}

export function plainOptions(log: FastifyBaseLogger): FastifyServerOptions {
  return {
    loggerInstance: log,
    // Addresses here hold codes and state.
    logController: new LogController({ disableRequestLogging: true }),
    // With no request log, a logger for each request would only add an id that nothing else names.
    childLoggerFactory: (logger) => logger,
    // Or Fastify would load its own compilers at each start, which no route uses.
    schemaController: { compilersFactory: { buildValidator: noJsonSchemas, buildSerializer: noJsonSchemas } },
  }
}

/** The routes of one configuration. The app does not listen: the listener hands it requests. */
export async function buildApp(parts: Parts, reloader: ConfigReloader): Promise<FastifyInstance> {
  const { site, layout, copies } = parts
  const app = fastify({
    ...plainOptions(parts.log),
    bodyLimit: BODY_LIMIT,
    routerOptions: { maxParamLength: 512 },
    rewriteUrl: ({ url = '/' }) => routeOf(site, url),
  })
  await app.register(formBody)
  await app.register(cookies, { hook: false })
  parseJsonBodies(app)
  putReportsLast(app)
  app.addHook('preHandler', ({ socket: { remoteAddress }, headers }, _reply, done) =>
    actingFrom(() => parts.contexts.read(remoteAddress, headers), done),
  )
  app.setErrorHandler((error, _request, reply) => layout.send(reply, failurePage(startFailure(reply, error))))
  app.setNotFoundHandler((request, reply) =>
    // The issuer without its final slash. No route can have this path, which may be that of another.
    request.url === site.prefix
      ? reply.redirect(site.url('/'), 303)
      : layout.send(reply.code(404), failurePage({ status: 404, words: say('error.not_found') })),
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

  await addRoutes(app, parts, reloader)
  await app.ready()
  return app
}
