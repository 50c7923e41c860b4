import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client'
import type { KeySettings } from '../config/key-settings.ts'
import { type Clock, SECOND } from '../runtime/clock.ts'
import { ALERT_KINDS } from './alert-rules.ts'
import type { AuditLog } from './audit-log.ts'
import type { EventType, TimedEvent } from './events.ts'

interface Parts {
  clock: Clock
  audit: AuditLog
  copies: { fresh: boolean }
  revocations: { subscriberCount: number }
  keyRing: { keys: readonly { algorithm: string; state: string; activated_at: Date | null }[] }
}

interface CounterRule {
  help: string
  on: EventType[]
  label?: {
    name: string
    /** By default, the event's detail of that name. */
    of?(event: TimedEvent): unknown
    /** These start at 0, because `increase` does not see the step by which a series appears. */
    known?: readonly string[]
  }
  /** By default 1. */
  amount?(details: Record<string, unknown>): number
}

const REVOKED = ['token', 'grant', 'session', 'device', 'user', 'client', 'consent', 'key'] as const

const COUNTERS: Record<string, CounterRule> = {
  tokens_issued: { help: 'Access tokens issued.', on: ['token.issued'], label: { name: 'grant_type' } },
  tokens_refused: { help: 'Token requests refused.', on: ['token.refused'], label: { name: 'error' } },
  token_hook_failures: { help: 'Calls of a token hook with no usable response.', on: ['token_hook.failed'] },
  logins: { help: 'Logins and step-ups.', on: ['login.succeeded'] },
  login_failures: { help: 'Wrong passwords and other first factors.', on: ['login.failed'] },
  login_denials: {
    help: 'Logins denied by a block, an IP or country restriction, or their risk score.',
    on: ['login.denied'],
  },
  mfa_failures: { help: 'Wrong second factors.', on: ['mfa.failed'] },
  client_authentication_failures: { help: 'Wrong client credentials.', on: ['client.authentication_failed'] },
  refresh_token_reuses: { help: 'Refresh tokens replayed.', on: ['refresh_token.reused'] },
  revocations: {
    help: 'Revocations, by what was revoked.',
    on: REVOKED.map((kind) => `${kind}.revoked` as const),
    label: { name: 'kind', of: ({ type }) => type.split('.')[0], known: REVOKED },
  },
  rate_limit_hits: {
    help: 'Requests throttled.',
    on: ['rate_limit.hit'],
    label: {
      name: 'limit',
      known: ['password', 'second_factor', 'client_secret', 'client_quota', 'registration'],
    },
  },
  guard_operations: { help: 'Operations that guards reported.', on: ['graphql.operation'] },
  guard_denials: {
    help: 'Operations that guards reported as denied.',
    on: ['graphql.operation'],
    label: { name: 'code', known: ['UNAUTHENTICATED', 'FORBIDDEN', 'RATE_LIMITED', 'STEP_UP_REQUIRED'] },
    amount: ({ denied }) => Number(denied === true),
  },
  alerts: { help: 'Alerts raised.', on: ['alert.raised'], label: { name: 'kind', known: ALERT_KINDS } },
  alert_delivery_failures: { help: 'Failed posts of alerts.', on: ['alert.delivery_failed'] },
  webhook_delivery_failures: { help: 'Failed posts of events to webhooks.', on: ['webhook.delivery_failed'] },
  audit_events_dropped: {
    help: 'Batched audit events that were lost because the queue was full.',
    on: ['audit.events_dropped'],
    amount: ({ count }) => Number(count),
  },
  audit_faults: {
    help: 'Times that tampering with the audit log was found.',
    on: ['audit.tampered', 'audit.verified'],
    amount: ({ ok }) => Number(ok !== true),
  },
}

const MOST_LABEL_VALUES = 24
const METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'])

/** This instance's metrics. */
export class Metrics {
  readonly registry: Registry = new Registry()
  rotateEvery: KeySettings['rotate_every'] = 'never'
  readonly #counting: Map<EventType, ((event: TimedEvent) => void)[]> = new Map()
  readonly #durations: Histogram = new Histogram({
    name: 'fieldgate_http_request_duration_seconds',
    help: 'Time to answer a request.',
    labelNames: ['method', 'route', 'status'],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10],
    registers: [this.registry],
  })

  constructor(parts: Parts) {
    for (const [name, rule] of Object.entries(COUNTERS)) this.#addCounter(name, rule)
    this.#addGauges(parts)
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 100 })
    parts.audit.subscribe((event) => {
      for (const count of this.#counting.get(event.type) ?? []) count(event)
    })
  }

  /** `route` is a pattern such as `/admin/v1/users/:id`, never the address that was asked for. */
  observeRequest(method: string, route: string, status: number, milliseconds: number): void {
    const labels = { method: METHODS.has(method) ? method : 'other', route, status }
    this.#durations.observe(labels, milliseconds / SECOND)
  }

  #addCounter(name: string, { help, on, label, amount }: CounterRule): void {
    const counter = new Counter({
      name: `fieldgate_${name}_total`,
      help,
      labelNames: label ? [label.name] : [],
      registers: [this.registry],
    })
    const values = new Set(label?.known)
    for (const value of values) counter.labels(value).inc(0)

    // Some values come from guards, so neither their form nor their number is trusted.
    const bounded = (value: string): string => {
      if (!values.has(value) && values.size < MOST_LABEL_VALUES && /^[\w:. -]{1,64}$/.test(value))
        values.add(value)
      return values.has(value) ? value : 'other'
    }
    const count = (event: TimedEvent): void => {
      const by = amount?.(event.details ?? {}) ?? 1
      if (!(by > 0)) return
      const value = label && (label.of?.(event) ?? event.details?.[label.name])
      counter.inc(label ? { [label.name]: bounded(typeof value === 'string' ? value : 'other') } : {}, by)
    }
    for (const type of on) this.#counting.set(type, [...(this.#counting.get(type) ?? []), count])
  }

  #addGauges({ clock, audit, copies, revocations, keyRing }: Parts): void {
    const add = (
      name: string,
      help: string,
      read: (gauge: Gauge) => void,
      labelNames: string[] = [],
    ): void => {
      const gauge: Gauge = new Gauge({
        name: `fieldgate_${name}`,
        help,
        labelNames,
        registers: [this.registry],
        collect: () => read(gauge),
      })
    }
    const readKeyAges = (gauge: Gauge): void => {
      gauge.reset()
      for (const { algorithm, state, activated_at } of keyRing.keys) {
        if (state === 'active' && activated_at)
          gauge.set({ algorithm }, (clock.now() - activated_at.getTime()) / SECOND)
      }
    }
    add('key_age_seconds', 'How long the active key has been signing.', readKeyAges, ['algorithm'])
    add('key_rotation_interval_seconds', 'The setting keys.rotate_every.', (gauge) =>
      gauge.set(this.rotateEvery === 'never' ? Number.POSITIVE_INFINITY : this.rotateEvery / SECOND),
    )
    add('feed_subscribers', 'Open revocation feeds.', (gauge) => gauge.set(revocations.subscriberCount))
    add('audit_queue_length', 'Batched audit events not yet written.', (gauge) => gauge.set(audit.queued))
    add('ready', '1 while the instance is in sync with its database.', (gauge) =>
      gauge.set(Number(copies.fresh)),
    )
  }
}
