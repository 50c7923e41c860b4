import { z } from 'zod'
import { connectionSettings, domain } from './connection-settings.ts'
import { flag, identifier, label } from './values.ts'

const roleList = z.array(identifier).max(20)

/** A company's own login. It is made through the admin API, and never stands in the file. */
export const tenantConnectionSettings = connectionSettings.omit({ signup: true }).extend({
  domains: z
    .array(domain.max(253))
    .max(100)
    .default([])
    .describe(
      'Users with an email at these domains are sent to the provider, and join at their first login.',
    ),
  required: flag.default(false).describe('Enforces SSO: the tenant allows no other login method.'),
  roles: roleList.default([]).describe('The roles of everyone who joins through it.'),
  groups: z
    .record(label(256), roleList)
    .default({})
    .describe("A group's name to roles. With any, a member's roles are recomputed at each login."),
  groups_claim: label(256).default('groups').describe("The claim that lists a person's groups."),
})

export type TenantConnectionSettings = z.output<typeof tenantConnectionSettings>
