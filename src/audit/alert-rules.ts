import type { Config } from '../config/schema.ts'
import type { AuditEntry } from './audit-store.ts'
import type { EventType } from './events.ts'

/** What a rule can count in the window that ends with an entry. */
export type Tally = 'mfa_failures' | 'failed_accounts' | 'denials'

export interface AlertRule {
  on: EventType[]
  when?(entry: AuditEntry): boolean
  /** What tells one burst from another. */
  subject?(entry: AuditEntry): unknown
  /** The alert waits until this count reaches the setting of the same name. */
  tally?: Tally
  summary(settings: Config['alerts'], entry: AuditEntry): string
}

const user = ({ sub }: AuditEntry): unknown => sub

const RULES = {
  refresh_token_reuse: {
    on: ['refresh_token.reused'],
    subject: user,
    summary: () => 'A used refresh token came back, so it may be stolen. Its family was revoked.',
  },
  repeated_mfa_failures: {
    on: ['mfa.failed'],
    subject: user,
    tally: 'mfa_failures',
    summary: ({ mfa_failures }) =>
      `A wrong second factor was given ${mfa_failures} times or more. Someone may know this user's password.`,
  },
  failures_across_accounts: {
    on: ['login.failed'],
    tally: 'failed_accounts',
    summary: ({ failed_accounts }) => `Logins failed for ${failed_accounts} accounts or more.`,
  },
  high_risk_login: {
    on: ['login.succeeded', 'login.denied'],
    when: ({ details }) => details.high_risk === true,
    subject: user,
    summary: (_, { type }) => `A high-risk login ${type === 'login.denied' ? 'was denied' : 'succeeded'}.`,
  },
  denial_spike: {
    on: ['graphql.operation'],
    when: ({ details }) => details.denied === true,
    tally: 'denials',
    summary: ({ denials }) => `Guards denied ${denials} operations or more.`,
  },
  key_revoked: {
    on: ['key.revoked'],
    subject: ({ details }) => details.kid,
    summary: (_, { details }) => `The signing key ${details.kid} was revoked, and its tokens with it.`,
  },
  audit_log_tampered: {
    on: ['audit.tampered', 'audit.verified'],
    when: ({ details }) => details.ok !== true,
    summary: () => 'The audit log was tampered with. "fieldgate audit verify" names the entries.',
  },
} satisfies Record<string, AlertRule>

export type AlertKind = keyof typeof RULES
export const ALERT_RULES: Record<AlertKind, AlertRule> = RULES
export const ALERT_KINDS: readonly AlertKind[] = Object.keys(RULES) as AlertKind[]
