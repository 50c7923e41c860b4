import type { FastifyInstance } from 'fastify'
import type { AdminApi } from '../admin/shapes.ts'
import type { Stoppable } from '../runtime/repeat.ts'

/** What one area of the server adds to it. */
export interface Feature {
  /** Called with the root instance, whose errors are pages. */
  routes?(app: FastifyInstance): void
  adminRoutes?(api: AdminApi): void
  /** Background work, which is stopped in reverse order once requests have drained. */
  start?(): Stoppable[] | Promise<Stoppable[]>
}
