import { z } from 'zod'
import { accountSettings } from './account-settings.ts'
import { auditSettings } from './audit-settings.ts'
import { brandingSettings } from './branding-settings.ts'
import { fileClient } from './client-settings.ts'
import { connectionSettings } from './connection-settings.ts'
import type { Environment } from './environment.ts'
import { trustedIssuers } from './issuer-settings.ts'
import { keySettings } from './key-settings.ts'
import {
  accessSettings,
  apiSettings,
  MFA_POLICIES,
  roleSettings,
  type TokenHookSettings,
} from './policy-settings.ts'
import type { Problem } from './problem.ts'
import { registrationSettings } from './registration-settings.ts'
import { trustSettings } from './trust-settings.ts'
import { duration, emailAddress, identifier, integer, label, secureUrl, totpSecret } from './values.ts'

const fileUser = z.strictObject({
  email: emailAddress.describe('What the user logs in with. It counts as verified.'),
  password: z.string().min(8, 'must have 8 characters or more').max(256).describe('The first password.'),
  totp_secret: totpSecret.optional().describe('A base32 key, to start with a second factor.'),
  role: identifier.describe("The user's role."),
  name: label(200).optional().describe("The user's full name."),
  tenant_id: label(128).optional().describe('The tenant_id claim.'),
  department: label(128).optional().describe('The department claim.'),
})

export const port = integer(0, 65535)

export const configSchema = z.strictObject({
  issuer: secureUrl
    .regex(/^https?:\/\/[^/?#]+(\/[\w~-][\w.~-]*)*\/?$/, 'must have a plain path, and no query or fragment')
    .default('http://localhost:8400/')
    .describe('The public address, used verbatim as iss.'),
  listen: z
    .strictObject({
      host: z.string().min(1).default('127.0.0.1').describe('HOST overrides it.'),
      port: port.prefault(8400).describe('PORT overrides it.'),
    })
    .prefault({}),
  log_level: z
    .enum(['debug', 'info', 'warn', 'error', 'silent'])
    .default('info')
    .describe('The lowest level that is logged.'),
  mfa: z
    .enum(MFA_POLICIES)
    .default('new_device')
    .describe('The MFA policy: when a login needs a second factor.'),
  roles: z.record(identifier, roleSettings).default({}),
  apis: z.array(apiSettings).default([]),
  admin: z
    .strictObject({ access: accessSettings.default({}).describe("Roles to the admin API's scopes.") })
    .prefault({}),
  clients: z.array(fileClient).default([]),
  registration: registrationSettings
    .prefault({})
    .describe('Clients that register themselves, such as AI agents.'),
  trusted_issuers: trustedIssuers,
  connections: z.array(connectionSettings).default([]).describe('Social login and SSO providers.'),
  users: z
    .array(fileUser)
    .default([])
    .describe('Created once: never overwritten, and not made again after deletion.'),
  sessions: z
    .strictObject({
      lifetime: duration('5s', '400d')
        .prefault('30d')
        .describe('How long a login and its refresh tokens last.'),
      idle_timeout: duration('5s', '400d').optional().describe('How long a refresh token lasts unused.'),
      refresh_grace: duration('0s', '5m')
        .prefault('30s')
        .describe('How long a used refresh token may be used again.'),
      max_concurrent_refreshes: integer(1, 100)
        .prefault(10)
        .describe('How many times in all, inside that window.'),
    })
    .prefault({}),
  keys: keySettings.prefault({}),
  ...accountSettings,
  branding: brandingSettings,
  ...trustSettings,
  ...auditSettings,
})

export type Settings = z.output<typeof configSchema>

const unreadHook = z.unknown().transform((): TokenHookSettings | undefined => undefined)

/** Who may do what. It holds no secret and no address. */
export const accessPolicySchema = z.object({
  roles: configSchema.shape.roles,
  apis: z.array(apiSettings.extend({ token_hook: unreadHook.optional() })).default([]),
  clients: z
    .array(
      z.object(
        fileClient.pick({ id: true, type: true, role: true, apis: true, consent: true, deny_fields: true })
          .shape,
      ),
    )
    .default([]),
  registration: z.object(registrationSettings.pick({ apis: true, deny_fields: true }).shape).prefault({}),
})

export type AccessPolicy = z.output<typeof accessPolicySchema>

export interface Config extends Settings {
  /** The folder of the file. Relative paths start here. */
  folder: string
  env: Environment
  warnings: string[]
  file: SourceFile
}

/** What a configuration was read from. */
export interface SourceFile {
  readonly path: string
  /** A copy, since libraries write into the options that they are given. */
  readonly settings: Settings
  /** Its data before defaults and conversions, with each `${NAME}` replaced. */
  readonly written: Readonly<Record<string, unknown>>
  /** Throws the problems, each with its line. */
  refuse(problems: Iterable<Problem>): void
  /** One line for each, with its place in the file. */
  describe(problems: Iterable<Problem>): string[]
  /** The file and its `.env` as they are now. */
  reread(): Config
}
