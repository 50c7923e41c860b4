import { z } from 'zod'
import { emailAddress, identifier, label, secureUrl } from '../config/values.ts'
import { metadata } from '../users/metadata.ts'
import { PROFILE_SHAPE } from '../users/profile.ts'

/** What an administrator can set of a user, through the admin API or the console. */
export const userFields = z.strictObject({
  email: emailAddress.describe('What the user logs in with.'),
  role: identifier
    .optional()
    .describe('A role of the configuration. It replaces all roles of the default membership.'),
  roles: z
    .array(identifier)
    .min(1)
    .max(20)
    .optional()
    .describe('Several, in place of role. A new user needs one of the two.'),
  password: z.string().optional().describe("A new password ends the user's sessions."),
  email_verified: z.boolean().optional().describe('True for a new address, unless this says otherwise.'),
  name: label(200).nullish().describe("The user's full name."),
  given_name: PROFILE_SHAPE.given_name.nullish().describe('The first name or names.'),
  family_name: PROFILE_SHAPE.family_name.nullish().describe('The surname.'),
  nickname: PROFILE_SHAPE.nickname.nullish().describe('A casual name.'),
  locale: PROFILE_SHAPE.locale.nullish().describe('A language tag (BCP 47), such as en-US.'),
  picture: secureUrl.nullish().describe('The address of a picture.'),
  tenant_id: label(128)
    .nullish()
    .describe('The tenant of the default membership. A new id makes the tenant.'),
  department: label(128).nullish().describe('The department claim.'),
  blocked: z.boolean().optional().describe("Blocking ends the user's sessions and tokens."),
  metadata: metadata
    .nullable()
    .transform((given) => given ?? {})
    .optional()
    .describe("The app's own data: a JSON object of up to 16 KB. It replaces what was there."),
})
