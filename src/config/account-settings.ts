import { z } from 'zod'
import { ENCODE_CREDENTIALS, parseWithCredentials } from './url-credentials.ts'
import { flag, identifier, integer, label } from './values.ts'

/** It has no use for a path, so an @ there is the end of a password that held both that and a slash. */
function isMailServerUrl(text: string): boolean {
  return parseWithCredentials(text)?.pathname.includes('@') === false
}

export const accountSettings = {
  signup: z
    .strictObject({
      role: identifier.describe('The role of people who register. It cannot have admin scopes.'),
      new_tenant: flag
        .default(false)
        .describe(
          "True to ask for a company's name, and make the person its first member. The role needs manages.",
        ),
    })
    .optional()
    .describe('Lets people register.'),
  mail: z
    .strictObject({
      smtp: z
        .string()
        .refine((text) => /^smtps?:\/\/./.test(text), {
          error: 'must be an smtp:// or smtps:// URL',
          abort: true,
        })
        .refine(isMailServerUrl, `is not a valid URL. ${ENCODE_CREDENTIALS}`)
        .describe('The mail server, with its credentials.'),
      from: label(320).describe("The sender's address."),
      account_limit: integer(1, 1000)
        .prefault(5)
        .describe('Links of one kind that visitors can have mailed to one email address in an hour.'),
      address_limit: integer(1, 1_000_000)
        .prefault(30)
        .describe('Links that can be asked for from one IP address in an hour.'),
    })
    .optional()
    .describe('Turns on password reset, email verification and notices of changes.'),
}
