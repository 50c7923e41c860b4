import { type Html, say } from '../messages/markup.ts'

export const TOO_RISKY =
  'this login looks unusual, so it was stopped. Use a device or place that you have logged in from before'

export const NO_MEMBER = 'the user is not a member of this tenant'

/** Why access is denied: as apps and the audit log get it, which never changes, and as the user is told. */
const REASONS = {
  // Auth0's SDK looks for these words, and logs the user out.
  'user is blocked': say('denied.user_blocked'),
  'the tenant is blocked': say('denied.tenant_blocked'),
  [NO_MEMBER]: say('denied.no_member'),
  [TOO_RISKY]: say('denied.too_risky'),
  'the user must authenticate again': say('denied.log_in_again'),
  "this tenant can be entered only through its company's login": say('denied.company_login'),
  "the user's role no longer exists": say('denied.no_role'),
  'admin scopes come from no membership': say('denied.no_admin'),
  'access is not allowed from this location': say('denied.location'),
  "the user's role or account now needs a second factor": say('denied.second_factor'),
  'none of the scopes that it asks for is open to both it and this account': say('denied.no_scopes'),
}

export type Reason = keyof typeof REASONS

export function reasonInWords(reason: Reason): Html {
  return REASONS[reason]
}
