import { resetLinkRoutes } from '../admin/reset-links.ts'
import { accountRoutes } from '../pages/account/routes.ts'
import { resetRoutes, signupRoutes } from '../pages/self-service/routes.ts'
import { mailAccountEvents } from '../users/account-events.ts'
import { EmailChanges } from '../users/email-changes.ts'
import { Links } from '../users/links.ts'
import { PasswordResets } from '../users/password-resets.ts'
import { Signups } from '../users/signups.ts'
import type { Feature } from './feature.ts'
import type { Base } from './wire-base.ts'
import type { People } from './wire-people.ts'

/** What people do for their own accounts. */
export interface SelfService {
  links: Links
  passwordResets: PasswordResets
  signups: Signups
  emailChanges: EmailChanges
}

export function wireSelfService(people: Base & People): SelfService {
  const links = new Links(people)
  const passwordResets = new PasswordResets({ ...people, links })
  const parts = { ...people, links, passwordResets }
  return { links, passwordResets, signups: new Signups(parts), emailChanges: new EmailChanges(parts) }
}

export function selfServiceFeature(parts: Base & People & SelfService): Feature {
  const { mailer } = parts
  mailAccountEvents(parts)
  return {
    routes(app): void {
      signupRoutes(app, parts)
      resetRoutes(app, parts)
      accountRoutes(app, parts)
    },
    adminRoutes: (api) => resetLinkRoutes(api, parts),
    start: () => (mailer ? [mailer] : []),
  }
}
