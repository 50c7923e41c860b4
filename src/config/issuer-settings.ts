import { z } from 'zod'
import { audienceName, flag, identifier, secureUrl } from './values.ts'

const trustedIssuer = z.strictObject({
  connection: identifier.describe(
    "The name under which its subjects are linked to users, and by which a client's exchange_issuers lists it.",
  ),
  issuer: secureUrl.describe('The iss claim of its tokens, exactly.'),
  jwks_uri: secureUrl
    .optional()
    .describe("Where its keys are. By default the issuer's discovery document says."),
  audience: z
    .union([audienceName, z.array(audienceName).min(1)], 'must be an audience, or a list of them')
    .describe('What the aud claim of its tokens must hold. Of a list, any one.'),
  trust_mfa: flag
    .default(false)
    .describe('True if mfa in the amr claim of its tokens counts as a second factor.'),
})

export const trustedIssuers = z
  .array(trustedIssuer)
  .default([])
  .describe("External issuers whose tokens an app may exchange for a linked user's.")

export type TrustedIssuer = z.output<typeof trustedIssuer>
