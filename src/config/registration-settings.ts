import { z } from 'zod'
import type { ClientSettings } from './client-settings.ts'
import { deniedFields } from './denied-fields.ts'
import { audienceName, duration, flag, integer, scopeName } from './values.ts'

const host = z
  .string()
  .toLowerCase()
  .max(260)
  .refine(
    (text) => !text.includes('*') && URL.parse(`https://${text}`)?.host === text,
    'must be a host such as app.example.com or localhost:8443, without a scheme, a path, * or the port 443',
  )

export const registrationSettings = z.strictObject({
  metadata_documents: z
    .union([flag, z.array(host)], 'must be true, false or a list of hosts')
    .default(false)
    .describe('Whether a client_id may be the URL of a client ID metadata document, or on which hosts.'),
  dynamic: flag.default(false).describe('Whether clients may register at /oauth/register (RFC 7591).'),
  apis: z
    .record(audienceName, z.array(scopeName))
    .default({})
    .describe('Audience to the scopes that such a client may ask for. The first is the default audience.'),
  deny_fields: deniedFields,
  max_clients: integer(1, 100_000).prefault(10_000).describe('How many may be registered at once.'),
  per_address: integer(1, 1_000_000)
    .prefault(30)
    .describe('How many may register from one IP address in an hour.'),
  unused_lifetime: duration('2d', '400d')
    .prefault('90d')
    .describe('How long one lasts with nobody logged in to it. One that nobody has approved lasts a day.'),
})

export type RegistrationSettings = z.output<typeof registrationSettings>

/** What sets a client that registered itself apart. */
export interface SelfRegistration {
  /** The host of its metadata document. Nothing vouches for one that registered dynamically. */
  host: string | undefined
  refreshes: boolean
  /** What it means when it asks for no scope. */
  scopes: string[]
}

export type AnyClient = ClientSettings & { registration?: SelfRegistration }

export function takesDocuments({ metadata_documents }: RegistrationSettings): boolean {
  return metadata_documents === true || (metadata_documents !== false && metadata_documents.length > 0)
}

export function isRegistrationOpen(settings: RegistrationSettings): boolean {
  return settings.dynamic || takesDocuments(settings)
}

/** An entry without a port stands for every port. */
export function isListedHost({ metadata_documents: hosts }: RegistrationSettings, url: URL): boolean {
  return Array.isArray(hosts) && (hosts.includes(url.hostname) || hosts.includes(url.host))
}
