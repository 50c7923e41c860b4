import { z } from 'zod'
import type { Actor } from '../audit/events.ts'
import { ConfigError } from '../config/config-error.ts'
import { instanceAnswer } from '../reload/roll-call.ts'
import { Refusal } from '../runtime/refusal.ts'
import type { AdminApi } from './shapes.ts'

const reloaded = z.object({
  changes: z.array(
    z.object({
      setting: z.string(),
      change: z.enum(['added', 'removed', 'changed']),
      from: z.unknown().optional(),
      to: z.unknown().optional(),
    }),
  ),
  revoked: z.array(z.string()).describe('The clients that stay, and whose access tokens were revoked.'),
  warnings: z.array(z.string()),
  instances: z.array(instanceAnswer),
})

export type Reloaded = z.output<typeof reloaded>

export interface ConfigReloader {
  reloadEverywhere(by: Actor): Promise<Reloaded>
}

export function configRoutes(api: AdminApi, reloader: ConfigReloader): void {
  api.post(
    '/config/reload',
    {
      config: { scope: 'admin:write' },
      schema: {
        summary: 'Reload the configuration',
        description:
          'Every instance reads its file again. If the one that takes the request refuses its own, the answer is 400 ' +
          'with the line, and nothing changes.',
        response: { 200: reloaded },
      },
    },
    ({ actor }) =>
      reloader.reloadEverywhere(actor).catch((cause) => {
        throw cause instanceof ConfigError ? new Refusal('invalid', cause.message, { cause }) : cause
      }),
  )
}
