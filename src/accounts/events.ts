import type { AuditEvent, EventType, TimedEvent } from '../audit/events.ts'
import { connectionLabel } from '../config/connection-settings.ts'
import type { Config } from '../config/schema.ts'
import type { Site } from '../config/site.ts'
import type { Mailer } from '../mail/mailer.ts'
import { noticeMail } from '../mail/notice-mail.ts'
import type { Languages } from '../messages/languages.ts'
import type { Html } from '../messages/markup.ts'
import { html, say } from '../messages/markup.ts'
import type { UserStore } from '../users/user-store.ts'

interface Parts {
  config: Config
  site: Site
  mailer: Mailer | undefined
  languages: Languages
  users: UserStore
}

interface Telling {
  words: Html | ((details: Record<string, unknown>, config: Config) => Html)
  /** `by_owner` is for events that every logout causes too. */
  mail?: 'always' | 'by_owner'
}

/** The `reason` of a revocation that the user made on their account page. */
export const BY_OWNER: string = 'account_page'

/** A link outlives its connection's place in the configuration. */
export function providerName({ connections }: Config, name: unknown): string {
  const connection = connections.find((one) => one.name === name)
  return connection ? connectionLabel(connection) : String(name)
}

const TELLINGS: Partial<Record<EventType, Telling>> = {
  'login.succeeded': { words: say('activity.login') },
  'login.failed': { words: say('activity.login_failed') },
  'login.denied': { words: say('activity.login_denied') },
  'mfa.failed': { words: say('activity.mfa_failed') },
  'mfa.enrolled': {
    words: ({ factor }) =>
      factor === 'passkey' ? say('activity.passkey_added') : say('activity.totp_added'),
    mail: 'always',
  },
  'mfa.removed': {
    words: ({ factor }) =>
      factor === 'passkey' ? say('activity.passkey_removed') : say('activity.totp_removed'),
    mail: 'always',
  },
  'mfa.reset': { words: say('activity.mfa_reset'), mail: 'always' },
  'mfa.recovery_codes_replaced': { words: say('activity.codes_replaced'), mail: 'always' },
  'mfa.recovery_code_used': {
    words: ({ left }) => say('activity.code_used', { count: Number(left) }),
    mail: 'always',
  },
  'device.trusted': { words: say('activity.device_trusted') },
  'device.revoked': { words: say('activity.device_removed'), mail: 'by_owner' },
  'session.revoked': { words: say('activity.session_ended'), mail: 'by_owner' },
  'consent.granted': { words: say('activity.app_allowed') },
  'consent.revoked': { words: say('activity.app_revoked'), mail: 'by_owner' },
  'user.created': { words: say('activity.created') },
  'user.password_changed': { words: say('activity.password_changed'), mail: 'always' },
  'user.email_verified': { words: say('activity.email_confirmed') },
  'user.identity_linked': {
    words: ({ connection }, config) => say('activity.linked', { provider: providerName(config, connection) }),
    mail: 'always',
  },
  'user.identity_suspended': {
    words: ({ connection }, config) =>
      say('activity.suspended', { provider: providerName(config, connection) }),
  },
  'user.identity_unlinked': {
    words: ({ connection }, config) =>
      say('activity.unlinked', { provider: providerName(config, connection) }),
    mail: 'always',
  },
}

/** The events that users see of their own accounts. */
export const ACCOUNT_EVENT_TYPES: readonly EventType[] = Object.keys(TELLINGS) as EventType[]

export function wordsFor(config: Config, { type, details = {} }: Pick<AuditEvent, 'type' | 'details'>): Html {
  const words = TELLINGS[type]?.words ?? html`${type}`
  return typeof words === 'function' ? words(details, config) : words
}

/** By events, so that the user hears of a change whichever page or API made it. */
export function mailAccountEvent(parts: Parts, event: TimedEvent): void {
  const { config, site, mailer, users } = parts
  const { type, sub, details, time } = event
  const when = TELLINGS[type]?.mail
  if (!mailer || !sub || !when || (when === 'by_owner' && details?.reason !== BY_OWNER)) return
  mailer.send(async () => {
    const user = await users.byId(sub)
    const notice = { what: wordsFor(config, event), accountUrl: site.url('/account') }
    return user && noticeMail(parts, user, time, notice)
  })
}
