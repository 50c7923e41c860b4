import type { AuditEvent } from './audit-event.ts'
import { isSigningKey } from './issuer/client-assertion.ts'
import type { PolicyOptions } from './rules/policy-options.ts'
import type { DoubtOptions } from './rules/settings.ts'
import { isRecord, isText } from './shapes.ts'

export type TokenSource =
  | { header: string; prefix?: string }
  | { cookie: string; prefix?: string }
  | { connectionParam: string; prefix?: string }

/** The part of a rate-limiter-flexible limiter that the guard uses. */
export interface Limiter {
  consume(key: string): Promise<unknown>
}

/** A rate such as `600/1m`, counted in memory, or a limiter that instances share. */
export type Limit = string | Limiter

/** `privateKey` is a PEM, for a client that has a public key in place of a secret. */
export type GuardClient = { id: string; secret: string } | { id: string; privateKey: string }

export interface GuardOptions extends PolicyOptions, DoubtOptions {
  /** Exactly as in the tokens' `iss`, final slash included. */
  issuer: string
  audience: string | readonly string[]
  /** The API's public URL, which must be one of the audiences. Refusals then lead clients to the issuer (RFC 9728). */
  resource?: string
  /** A client that `serves` the audience. It turns on revocation checks and audit reports. */
  client?: GuardClient
  /** A URL or a file's path. By default the issuer's discovery document names it. */
  jwks?: string | URL
  /** Where to look for the token. The first place that has one decides. */
  tokenFrom?: readonly TokenSource[]
  /** How revoked tokens are found. Needs `client`. Default `feed`. */
  revocation?: 'feed' | 'introspection'
  /** How long the feed may be silent before it is stale. Default `60s`. */
  maxFeedSilence?: string
  /** Default `refuse`. With `serve`, revocations made during an outage take effect only after it. */
  onStaleFeed?: 'refuse' | 'serve'
  /** Operations allowed for each `sub` and each client. */
  rateLimits?: { sub?: Limit | readonly Limit[]; client?: Limit | readonly Limit[] }
  dpop?: {
    /** The API's origin as its clients see it. By default it is taken from the request. */
    origin?: string
    /** Refuse tokens that are not bound to a key. */
    required?: boolean
    /** A limiter of 1 point in 121 s or more, through which instances share the proofs they have seen. */
    replayLimiter?: Limiter
  }
  /** Which operations go to the server's audit log. `denied` includes what report mode would deny. Default `all`. */
  report?: 'all' | 'denied'
  /** Hears of every operation, whatever `report` says. */
  onAudit?: (event: AuditEvent) => unknown
  /** Hears of trouble in the background: a lost feed, a failed report, a policy or an `onAudit` that threw. */
  onError?: (error: Error) => void
  /** The time in milliseconds. Default `Date.now`. */
  now?: () => number
}

type Check = [expected: string, accepts: (value: unknown) => boolean]

const oneOrMany = (value: unknown): unknown[] => (Array.isArray(value) ? value : [value])
const oneOf = (...values: unknown[]): Check => [values.join(' or '), (value) => values.includes(value)]
const isLimiter = (value: unknown): boolean => isRecord(value) && typeof value.consume === 'function'
const isHttpUrl = (value: unknown): boolean =>
  isText(value) && /^https?:\/\//.test(value) && URL.canParse(value)
const isTextList = (value: unknown): boolean => Array.isArray(value) && value.every(isText)
const callback: Check = ['a function', (value) => typeof value === 'function']
const text: Check = ['a string that is not empty', isText]
const name: Check = ['a GraphQL name', (value) => isText(value) && /^[A-Za-z_]\w*$/.test(value)]
const group: Check = ['an object', isRecord]
const limits: Check = [
  'rates such as "600/1m", or limiters',
  (value) => oneOrMany(value).every((limit) => isText(limit) || isLimiter(limit)),
]

/** @internal By each option's path. */
export const optionChecks: ReadonlyMap<string, Check> = new Map(
  Object.entries({
    issuer: ['an http or https URL', isHttpUrl],
    audience: [
      'one or more strings',
      (value) => oneOrMany(value).length > 0 && oneOrMany(value).every(isText),
    ],
    resource: [
      'an http or https URL with no fragment',
      (value) => isHttpUrl(value) && !String(value).includes('#'),
    ],
    client: group,
    'client.id': text,
    'client.secret': text,
    'client.privateKey': ['a PEM private key: RSA, P-256, P-384, P-521 or Ed25519', isSigningKey],
    jwks: ['a URL or a path', (value) => isText(value) || value instanceof URL],
    tokenFrom: [
      'a list of { header }, { cookie } or { connectionParam }, each with an optional prefix',
      (value) => Array.isArray(value) && value.length > 0 && value.every(isTokenSource),
    ],
    directives: group,
    'directives.auth': name,
    'directives.public': name,
    'directives.tenant': name,
    rules: ['an object whose keys are schema coordinates', isRecord],
    policies: [
      'an object of functions',
      (value) => isRecord(value) && Object.values(value).every(callback[1]),
    ],
    accept: ['a list of schema coordinates', isTextList],
    mode: [
      '"enforce", "report" or { report: [coordinates] }',
      (value) =>
        isRecord(value)
          ? Object.keys(value).length === 1 && isTextList(value.report)
          : value === 'enforce' || value === 'report',
    ],
    strict: oneOf(true, false),
    onWarning: callback,
    revocation: oneOf('feed', 'introspection'),
    maxFeedSilence: ['a duration such as "60s"', isText],
    onStaleFeed: oneOf('refuse', 'serve'),
    rateLimits: group,
    'rateLimits.sub': limits,
    'rateLimits.client': limits,
    dpop: group,
    'dpop.origin': ['an http or https URL', isHttpUrl],
    'dpop.required': oneOf(true, false),
    'dpop.replayLimiter': ['a limiter', isLimiter],
    report: oneOf('all', 'denied'),
    onAudit: callback,
    onError: callback,
    now: callback,
  } satisfies Record<string, Check>),
)

/** A mistyped option would silently turn a protection off, so each one is checked at start. */
export function checkOptions(options: GuardOptions): void {
  checkOption('issuer', options?.issuer)
  checkOption('audience', options.audience)
  checkGroup('', options)
  if (options.client !== undefined) {
    checkOption('client.id', options.client.id)
    const { secret, privateKey } = options.client as { secret?: string; privateKey?: string }
    if (privateKey === undefined) checkOption('client.secret', secret)
    else if (secret !== undefined)
      throw new TypeError('createGuard: give "client" a secret or a privateKey, not both.')
  } else if (options.revocation ?? options.maxFeedSilence ?? options.onStaleFeed) {
    throw new TypeError('createGuard: checking revocations needs the option "client".')
  }
}

function checkGroup(prefix: string, values: object): void {
  for (const [key, value] of Object.entries(values)) {
    if (value === undefined) continue
    if (checkOption(prefix + key, value) === group) checkGroup(`${key}.`, value)
  }
}

function checkOption(path: string, value: unknown): Check {
  const check = optionChecks.get(path)
  if (check === undefined) throw new TypeError(`createGuard: there is no option "${path}".`)
  if (!check[1](value)) throw new TypeError(`createGuard: "${path}" must be ${check[0]}.`)
  return check
}

function isTokenSource(source: unknown): boolean {
  if (!isRecord(source)) return false
  const { prefix = '', ...place } = source
  const entries = Object.entries(place)
  return (
    typeof prefix === 'string' &&
    entries.length === 1 &&
    entries.every(([key, value]) => ['header', 'cookie', 'connectionParam'].includes(key) && isText(value))
  )
}

const unitsInMs: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }

export function parseDuration(duration: string): number {
  const [, count, unit = ''] = /^([1-9]\d*)([smhd])$/.exec(duration) ?? []
  const unitInMs = unitsInMs[unit]
  if (unitInMs === undefined)
    throw new TypeError(`createGuard: "${duration}" is not a duration such as "60s".`)
  return Number(count) * unitInMs
}
