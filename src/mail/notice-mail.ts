import type { Mail } from './mailer.ts'

interface Notice {
  /** A sentence without its full stop. */
  what: string
  detail?: string | undefined
  /** Where the reader can look into it, if they still can. */
  accountUrl?: string
}

export function noticeMail(brand: string, to: string, time: Date, notice: Notice): Mail {
  const { what, detail, accountUrl } = notice
  const advice = accountUrl
    ? `change your password and review your account at once:\n\n${accountUrl}`
    : `tell whoever runs ${brand} at once.`
  const paragraphs = [
    detail ? `${what}. ${detail}` : `${what}.`,
    `Account: ${to}\nTime: ${time.toUTCString()}`,
    `If you expected this, there is nothing to do. If not, ${advice}`,
  ]
  return { to, subject: `${brand}: ${what}`, text: `${paragraphs.join('\n\n')}\n` }
}
