import { resetLinkRoutes } from '../admin/reset-links.ts'
import { Links } from '../users/links.ts'
import { PasswordResets } from '../users/password-resets.ts'
import type { Feature } from './feature.ts'
import type { Base } from './wire-base.ts'
import type { People } from './wire-people.ts'

/** What people do for their own accounts. */
export interface SelfService {
  links: Links
  passwordResets: PasswordResets
}

export function wireSelfService(people: Base & People): SelfService {
  const parts = { ...people, links: new Links(people) }
  return { links: parts.links, passwordResets: new PasswordResets(parts) }
}

export function selfServiceFeature(parts: Base & People & SelfService): Feature {
  const { mailer } = parts
  return {
    adminRoutes: (api) => resetLinkRoutes(api, parts),
    start: () => (mailer ? [mailer] : []),
  }
}
