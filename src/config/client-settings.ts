import { z } from 'zod'
import { deniedFields } from './denied-fields.ts'
import type { ClaimTemplate } from './policy-settings.ts'
import { publicJwks, publicKeyPem } from './public-keys.ts'
import { audienceName, flag, identifier, isSecureUrl, label, scopeName, secureUrl } from './values.ts'

export const returnUri = z
  .string()
  .regex(/^[\x21-\x7e]{1,2048}$/, 'must be an ASCII URL without spaces')
  .refine((text) => URL.canParse(text) && !/[#*]/.test(text), 'must be a whole URL, without # or *')

/** As a browser sends it. `null` is what any sandboxed frame or local file sends, so it cannot be listed. */
const origin = z
  .string()
  .max(256)
  .overwrite((text) =>
    isSecureUrl(text) && URL.parse(text)?.href === `${URL.parse(text)?.origin}/`
      ? new URL(text).origin
      : text,
  )
  .regex(
    /^(?!file:)[a-z][a-z\d+.-]*:\/\/([a-z\d._-]+|\[[\da-f:]+\])(:\d{1,5})?$/,
    'must be an origin such as https://app.example.com or capacitor://localhost, without a path or *',
  )
  .refine((text) => !text.startsWith('http:') || isSecureUrl(text), 'can be http only on a loopback host')

/** `checkClient` checks its depths. A schema that refers to itself has no place in the OpenAPI document. */
const claimTemplate = z.record(z.string().min(1), z.unknown()) as z.ZodType<ClaimTemplate>

/** What the file and the admin API both say about a client. */
export const clientSettings = z.strictObject({
  id: identifier.describe('The client_id.'),
  type: z
    .enum(['spa', 'native', 'web', 'service'])
    .describe('spa and native are public; web and service authenticate.'),
  name: label(100).optional().describe('Shown to people on the login and consent pages.'),
  redirect_uris: z
    .array(returnUri)
    .max(100)
    .default([])
    .describe('The allowed redirect URIs, matched exactly.'),
  logout_uris: z.array(returnUri).max(100).default([]).describe('The allowed post-logout redirect URIs.'),
  origins: z
    .array(origin)
    .max(100)
    .default([])
    .describe('Origins allowed by CORS, besides those of redirect_uris.'),
  apis: z
    .record(audienceName, z.array(scopeName))
    .default({})
    .describe('Audience to the scopes that the client may ask for. The first is its default audience.'),
  deny_fields: deniedFields,
  serves: z
    .array(audienceName)
    .default([])
    .describe('Audiences whose tokens it may introspect, follow revocations of and report on.'),
  role: identifier.optional().describe("A service's role."),
  tenant_id: label(128).optional().describe("A service's tenant_id claim."),
  department: label(128).optional().describe("A service's department claim."),
  consent: flag.default(false).describe('True for third-party apps, which people must approve.'),
  refresh_token: z
    .enum(['body', 'cookie'])
    .default('body')
    .describe('cookie keeps the refresh token in an HttpOnly cookie, out of reach of scripts.'),
  refresh_any_api: flag
    .default(false)
    .describe('True if one refresh token gets tokens for each of its apis.'),
  id_token_claims: claimTemplate
    .default({})
    .describe('Copies claims and metadata into its ID tokens and userinfo, in the form of extra_claims.'),
  require_par: flag.default(false).describe('True if its authorization requests must be pushed first (PAR).'),
  require_dpop: flag.default(false).describe('True if all its tokens must be bound to a DPoP key.'),
  public_key: publicKeyPem.optional().describe('A PEM public key for private_key_jwt, in place of a secret.'),
  jwks: publicJwks.optional().describe('The same as a JWK set, which can hold an old and a new key.'),
  device_flow: flag.default(false).describe('Allows the device flow (RFC 8628).'),
  token_exchange: flag
    .default(false)
    .describe('True if it may exchange its own tokens, and those of the APIs that it serves, for others.'),
  exchange_issuers: z
    .array(identifier)
    .default([])
    .describe("The trusted_issuers, by connection, whose tokens it may exchange for a user's."),
  backchannel_logout_uri: secureUrl.optional().describe('Where back-channel logout tokens are posted.'),
  rate_limit: z
    .string()
    .regex(/^[1-9]\d{0,8}\/[1-9]\d{0,4}[smhd]$/, 'must be a quota such as 600/1m')
    .optional()
    .describe('A quota of token requests, such as 600/1m.'),
})

export type ClientSettings = z.output<typeof clientSettings>

export const clientSecret = z.string().min(16, 'must have 16 characters or more').max(512)

export const fileClient = clientSettings.extend({
  secret: clientSecret.optional().describe('The secret of a web or service client.'),
})

export function isConfidential(client: Pick<ClientSettings, 'type'>): boolean {
  return client.type === 'web' || client.type === 'service'
}

export function hasPublicKey(client: ClientSettings): boolean {
  return client.public_key !== undefined || client.jwks !== undefined
}

/** RFC 8252 section 7.1: a native app may also use a scheme named after a domain that it owns. */
export function isAllowedReturnUri(client: ClientSettings, uri: string): boolean {
  return isSecureUrl(uri) || (client.type === 'native' && /^[a-z][a-z\d-]*(\.[a-z\d-]+)+:/i.test(uri))
}
