import { say } from '../messages/markup.ts'
import { letter, type Recipient, type Stationery } from './letter.ts'
import type { Mail } from './mailer.ts'

/** `place` is where the login comes from, or empty. */
export function codeMail(
  stationery: Stationery,
  to: Recipient,
  { code, minutes, place }: { code: string; minutes: number; place: string },
): Mail {
  return letter(stationery, to, say('mail.code.subject', { brand: stationery.config.branding.name }), [
    { lines: [place ? say('mail.code.lead_from', { place }) : say('mail.code.lead')] },
    { code },
    { lines: [say('mail.code.terms', { count: minutes })] },
    { lines: [say('mail.code.otherwise')] },
  ])
}
