import type { Html } from '../messages/markup.ts'
import { say } from '../messages/markup.ts'
import { currentReader } from '../messages/reader.ts'
import { DAY } from '../runtime/clock.ts'
import { letter, type Recipient, type Stationery } from './letter.ts'
import type { Mail } from './mailer.ts'

interface Invited {
  url: string
  lifetime: number
  company: string
  inviter: Html | string
}

/** Anyone may found a company and name it, so its name is quoted, and the inviter's address stands beside theirs. */
export function invitationMail(
  stationery: Stationery,
  to: Recipient,
  { url, lifetime, company, inviter }: Invited,
): Mail {
  const brand = stationery.config.branding.name
  const blocks = [
    { lines: [say('mail.invitation.lead', { inviter, company, brand })] },
    { link: url, action: say('mail.invitation.action') },
    { lines: [say('mail.invitation.terms', { count: lifetime / DAY })] },
  ]
  const subject = say('mail.invitation.subject', { company, brand })
  return letter(
    stationery,
    to,
    subject,
    blocks,
    stationery.languages.chooseForAnother(currentReader(), to.locale),
  )
}
