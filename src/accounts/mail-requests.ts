import { emailKey } from '../config/email-spellings.ts'
import type { Config } from '../config/schema.ts'
import { emailAddress } from '../config/values.ts'
import type { Mail, Mailer } from '../mail/mailer.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import { HOUR } from '../runtime/clock.ts'
import type { TokenContext } from '../trust/context.ts'
import { subscriberOf } from '../trust/networks.ts'
import type { Throttle } from '../trust/throttle.ts'

interface Parts {
  config: Config
  mailer: Mailer | undefined
  throttle: Throttle
}

/** Also the window of the limits, so that whoever uses up an address's mails leaves its owner a live link. */
export const MAILED_LINK_LIFETIME: number = HOUR

export function readEmail(typed: string | undefined): string {
  const { data } = emailAddress.safeParse(typed)
  if (data === undefined) throw new UserRefusal('invalid', say('email.invalid'))
  return data
}

/**
 * Mail to an address that a visitor typed. Until it returns, it does the same for every address: only
 * `compose`, in the background, may look for an account.
 */
export async function mailOnRequest(
  { config: { mail }, mailer, throttle }: Parts,
  kind: 'signup' | 'reset' | 'email',
  email: string,
  { ip = '' }: TokenContext,
  compose: () => Promise<Mail | undefined>,
): Promise<void> {
  if (!mail || !mailer) throw new UserRefusal('not_found', say('email.unavailable'))
  const limit = { name: 'mail', window: MAILED_LINK_LIFETIME }
  // One after the other, so that a sender who is over their limit cannot use up anyone else's.
  await throttle.take([{ ...limit, key: `address ${subscriberOf(ip)}`, most: mail.address_limit }], {})
  // By kind, or a stranger could use the limit up with mails that are no use to the address's owner.
  await throttle.take([{ ...limit, key: `${kind} ${emailKey(email)}`, most: mail.account_limit }], {})
  mailer.send(compose)
}
