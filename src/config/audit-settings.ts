import { z } from 'zod'
import { duration, integer, secureUrl } from './values.ts'

const webhook = z
  .strictObject({
    url: secureUrl.describe('Where alerts are posted. Redirects are not followed.'),
    secret: z
      .string()
      .regex(
        /^whsec_(?=.{32,88}$)(?:[A-Za-z0-9+/]{4})+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$/,
        'must be whsec_ and then a key in base64, such as "openssl rand -base64 32" makes',
      )
      .optional()
      .describe('Signs each request: whsec_ and then a key in base64. Optional for the slack format.'),
    format: z.enum(['standard', 'slack']).default('standard').describe('The form of the body.'),
  })
  .refine(({ secret, format }) => secret !== undefined || format === 'slack', {
    error: 'needs a secret, unless its format is slack',
  })

export type WebhookSettings = z.output<typeof webhook>

export const auditSettings = {
  audit: z
    .strictObject({
      retention: duration('1h', '36500d').prefault('90d').describe('How long audit events are kept.'),
      checkpoint_every: duration('1s', '1d')
        .prefault('1m')
        .describe("How often an instance that has written entries puts a checkpoint in the process's log."),
      verify_every: duration('1h', '365d')
        .prefault('1d')
        .describe('How often the server verifies the whole audit log by itself.'),
    })
    .prefault({}),
  metrics: z
    .strictObject({
      listen: z
        .strictObject({
          host: z.string().min(1).default('127.0.0.1').describe('The address of that listener.'),
          port: integer(1, 65535).describe('Its port.'),
        })
        .optional()
        .describe('A listener of its own that serves /metrics without a token.'),
    })
    .prefault({}),
  alerts: z
    .strictObject({
      webhooks: z
        .array(webhook)
        .refine((all) => new Set(all.map(({ url }) => url)).size === all.length, 'must not repeat a url')
        .default([])
        .describe('Each gets every alert.'),
      window: duration('10s', '1h')
        .prefault('5m')
        .describe('The time in which events are counted, and for which an alert is not repeated.'),
      mfa_failures: integer(1, 1000)
        .prefault(5)
        .describe("How many wrong second factors of one user's raise an alert."),
      failed_accounts: integer(2, 100_000)
        .prefault(20)
        .describe('How many accounts with a failed login raise an alert.'),
      denials: integer(1, 100_000)
        .prefault(100)
        .describe('How many operations denied by guards raise an alert.'),
    })
    .prefault({}),
}
