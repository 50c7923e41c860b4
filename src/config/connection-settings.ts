import { z } from 'zod'
import { identifier, label, scopeName, secureUrl } from './values.ts'

const baseUrl = secureUrl.regex(/^[^?#]*$/, 'must have no query or fragment')

const domain = z
  .string()
  .toLowerCase()
  .regex(/^[^\s@*.]+(\.[^\s@*.]+)+$/, 'must be a domain such as example.com')

export const connectionSettings = z.strictObject({
  name: identifier.describe('What apps send as connection. Linked identities are stored under it.'),
  type: z.enum(['oidc', 'github']).default('oidc').describe('Any OpenID Connect provider, or GitHub.'),
  label: label(60).optional().describe("The provider's name on pages. By default GitHub, or else the name."),
  issuer: baseUrl.optional().describe("For oidc: the provider's issuer, from which discovery starts."),
  url: baseUrl.optional().describe('For github: the address of GitHub Enterprise, if not github.com.'),
  api_url: baseUrl.optional().describe('For github: the address of its API, if not the usual one for url.'),
  client_id: label(512).describe("Fieldgate's client id at the provider."),
  client_secret: z
    .string()
    .min(1, 'must not be empty')
    .describe("Fieldgate's client secret at the provider."),
  scopes: z
    .array(scopeName)
    .optional()
    .describe('What to ask the provider for. By default openid, email and profile, or user:email at GitHub.'),
  signup: z
    .strictObject({
      role: identifier.describe('The role of new users. It cannot have admin scopes.'),
      tenant_id: label(128).optional().describe('The tenant of new users.'),
      domains: z.array(domain).min(1).optional().describe('Only people with an email at one of these.'),
    })
    .optional()
    .describe('Makes a user for someone new whose email the provider has verified. Off by default.'),
})

export type Connection = z.output<typeof connectionSettings>

export function connectionLabel({ label, type, name }: Connection): string {
  return label ?? (type === 'github' ? 'GitHub' : name)
}
