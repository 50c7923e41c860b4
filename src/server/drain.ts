import type { Socket } from 'node:net'
import type { FastifyInstance } from 'fastify'
import { SECOND } from '../runtime/clock.ts'

/** It leaves time to write the audit log before the process is killed. */
const DRAIN_WITHIN = 15 * SECOND
const SWEEP_EVERY = 100

/**
 * Returns the function that stops `app` once its requests are answered. By itself Node would also wait for
 * a connection that is kept alive after its answer, and for one that a browser opened and never used.
 */
export function drainable(app: FastifyInstance): () => Promise<void> {
  const sockets = new Set<Socket>()
  app.server.on('connection', (socket: Socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)))
  })
  return async () => {
    const deadline = performance.now() + DRAIN_WITHIN
    const sweep = setInterval(() => {
      app.server.closeIdleConnections()
      for (const socket of sockets)
        if (socket.bytesRead === 0 || performance.now() > deadline) socket.destroy()
    }, SWEEP_EVERY)
    try {
      await app.close()
    } finally {
      clearInterval(sweep)
    }
  }
}
