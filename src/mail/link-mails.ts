import { DAY, HOUR } from '../runtime/clock.ts'
import type { Mail } from './mailer.ts'

/** These go to addresses that anyone can type, so they hold no text of the asker's choosing. */
const WORDS = {
  signup: (brand: string) => ({
    subject: `Finish creating your ${brand} account`,
    lead: 'To confirm this address and choose a password, open this link:',
    otherwise: 'If you did not ask for an account, ignore this mail. None has been created.',
  }),
  taken: (brand: string) => ({
    subject: `You already have a ${brand} account`,
    lead: 'Someone tried to sign up with this address, which already has an account. If that was you, log in instead, or choose a new password here:',
    otherwise: 'If it was not you, ignore this mail. Nothing has changed.',
  }),
  reset: (brand: string) => ({
    subject: `Reset your ${brand} password`,
    lead: 'To choose a new password, open this link:',
    otherwise: 'If you did not ask for this, ignore this mail. Your password has not changed.',
  }),
  invite: (brand: string) => ({
    subject: `You are invited to ${brand}`,
    lead: 'An administrator has made an account for you. To choose its password, open this link:',
    otherwise: 'If you did not expect this, ignore this mail.',
  }),
  email: (brand: string) => ({
    subject: `Confirm your address for ${brand}`,
    lead: 'To use this address for your account, open this link:',
    otherwise: 'If you did not ask for this, ignore this mail, and do not pass the link on.',
  }),
}

type LinkMailKind = keyof typeof WORDS

export function linkMail(
  kind: LinkMailKind,
  brand: string,
  { email, url, lifetime }: { email: string; url: string; lifetime: number },
): Mail {
  const { subject, lead, otherwise } = WORDS[kind](brand)
  const [count, unit] = lifetime > DAY ? [lifetime / DAY, 'day'] : [lifetime / HOUR, 'hour']
  const terms = `It works once, within ${count} ${unit}${count === 1 ? '' : 's'}.`
  return { to: email, subject, text: `${[lead, url, `${terms} ${otherwise}`].join('\n\n')}\n` }
}
