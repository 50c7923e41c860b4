import { say } from '../messages/markup.ts'
import { DAY, HOUR } from '../runtime/clock.ts'
import { letter, type Recipient, type Stationery } from './letter.ts'
import type { Mail } from './mailer.ts'

/** These go to addresses that anyone can type, so they hold no text of the asker's choosing. */
const WORDS = {
  signup: (brand: string) => ({
    subject: say('mail.signup.subject', { brand }),
    lead: say('mail.signup.lead'),
    action: say('mail.choose_password'),
    otherwise: say('mail.signup.otherwise'),
  }),
  taken: (brand: string) => ({
    subject: say('mail.taken.subject', { brand }),
    lead: say('mail.taken.lead'),
    action: say('mail.reset_password'),
    otherwise: say('mail.taken.otherwise'),
  }),
  reset: (brand: string) => ({
    subject: say('mail.reset.subject', { brand }),
    lead: say('mail.reset.lead'),
    action: say('mail.reset_password'),
    otherwise: say('mail.reset.otherwise'),
  }),
  invite: (brand: string) => ({
    subject: say('mail.new_user.subject', { brand }),
    lead: say('mail.new_user.lead'),
    action: say('mail.choose_password'),
    otherwise: say('mail.new_user.otherwise'),
  }),
  email: (brand: string) => ({
    subject: say('mail.address.subject', { brand }),
    lead: say('mail.address.lead'),
    action: say('mail.address.action'),
    otherwise: say('mail.address.otherwise'),
  }),
}

/** `locale` is that of the account which the link is for. */
export function linkMail(
  stationery: Stationery,
  kind: keyof typeof WORDS,
  { email, url, lifetime }: { email: string; url: string; lifetime: number },
  locale?: Recipient['locale'],
): Mail {
  const { subject, lead, action, otherwise } = WORDS[kind](stationery.config.branding.name)
  const terms =
    lifetime > DAY
      ? say('mail.valid_days', { count: lifetime / DAY })
      : say('mail.valid_hours', { count: lifetime / HOUR })
  return letter(stationery, { email, locale }, subject, [
    { lines: [lead] },
    { link: url, action },
    { lines: [terms, otherwise] },
  ])
}
