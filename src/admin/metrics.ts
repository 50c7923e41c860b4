import { type FastifyInstance, type FastifyReply, fastify } from 'fastify'
import type { Metrics } from '../audit/metrics.ts'
import type { Stoppable } from '../runtime/repeat.ts'
import type { TokenVerifier } from '../tokens/token-verifier.ts'
import { sendProblem } from './api.ts'
import { requireAdminScope } from './authorize.ts'

function scrape({ registry }: Metrics, reply: FastifyReply): Promise<string> {
  reply.type(registry.contentType).header('cache-control', 'no-store')
  return registry.metrics()
}

/** Times every route of `app`, and serves `/metrics` to a token with `metrics:read`. */
export function metricsRoutes(app: FastifyInstance, metrics: Metrics, verifier: TokenVerifier): void {
  app.addHook('onResponse', (request, reply, done) => {
    const route = request.routeOptions.url ?? 'unmatched'
    metrics.observeRequest(request.method, route, reply.statusCode, reply.elapsedTime)
    done()
  })
  app.get('/metrics', { errorHandler: sendProblem }, async (request, reply) => {
    await requireAdminScope(verifier, request, 'metrics:read')
    return scrape(metrics, reply)
  })
}

/** Serves only `/metrics`. It asks for no token, so it answers while the database is away. */
export async function listenForScrapes(
  metrics: Metrics,
  address: { host: string; port: number },
): Promise<Stoppable> {
  const app = fastify({ forceCloseConnections: true })
  app.get('/metrics', (_request, reply) => scrape(metrics, reply))
  await app.listen(address)
  return { stop: () => app.close() }
}
