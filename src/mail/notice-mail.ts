import type { Html } from '../messages/markup.ts'
import { say, whenRead } from '../messages/markup.ts'
import { type Block, letter, type Recipient, type Stationery } from './letter.ts'
import type { Mail } from './mailer.ts'

interface Notice {
  /** A sentence without its full stop. */
  what: Html
  detail?: Html
  /** Where the reader can look into it, if they still can. */
  accountUrl?: string
}

export function noticeMail(stationery: Stationery, to: Recipient, date: Date, notice: Notice): Mail {
  const brand = stationery.config.branding.name
  const { what, detail, accountUrl } = notice
  const time = whenRead(({ language }) => language.time(date, true))
  const advice: Block[] = accountUrl
    ? [{ lines: [say('mail.notice.review')] }, { link: accountUrl, action: say('mail.notice.action') }]
    : [{ lines: [say('mail.notice.contact', { brand })] }]
  return letter(stationery, to, say('mail.notice.subject', { brand, event: what }), [
    { lines: [[say('mail.notice.lead', { event: what }), detail && [' ', detail]]] },
    { lines: [say('mail.notice.account', { email: to.email }), say('mail.notice.time', { time })] },
    ...advice,
  ])
}
