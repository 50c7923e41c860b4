import { ACCOUNT_EVENT_TYPES, providerName, wordsFor } from '../../accounts/events.ts'
import { toQuery } from '../../http/params.ts'
import { isMultiFactor } from '../../tokens/claims.ts'
import type { TokenContext } from '../../trust/context.ts'
import { isTrusted } from '../../trust/devices.ts'
import type { Content, Html } from '../html.ts'
import { say } from '../html.ts'
import { appName, browserName, moment, originOf, placeName } from '../names.ts'
import type { Admitted } from '../session-gate.ts'
import type { AccountParts } from './parts.ts'

/** A link's text, and the change below `/account/` that it leads to. */
type Action = [text: Html, route: string]

export interface Row {
  name: Html | string
  badge?: Html | false
  facts: Content[]
  actions?: Action[] | false
}

export interface Section {
  title: Html
  rows: Row[]
  /** Shown when there are no rows. */
  empty?: Html
}

type Reader = (parts: AccountParts, visit: Admitted) => Promise<Section>

const RECENT_EVENTS = 15

const profile: Reader = async (_parts, { user }) => ({
  title: say('account.profile'),
  rows: [
    {
      name: say('field.name'),
      facts: [user.name ?? say('account.not_set')],
      actions: [[user.name ? say('button.change') : say('button.set'), 'name']],
    },
  ],
})

const loggingIn: Reader = async ({ config, identities }, { user }) => ({
  title: say('account.login_methods'),
  rows: [
    {
      name: say('field.email'),
      badge: !user.email_verified && say('email.not_confirmed'),
      facts: [user.email],
      actions: config.mail !== undefined && [
        [user.email_verified ? say('button.change') : say('button.confirm'), 'email'],
      ],
    },
    {
      name: say('field.password'),
      facts: [user.password_hash ? say('password.change_hint') : say('account.not_set')],
      actions: [[user.password_hash ? say('button.change') : say('button.set'), 'password']],
    },
    ...(await identities.list(user.id)).map(
      ({ connection, subject, label, created_at, suspended }): Row => ({
        name: say('connection.name', { provider: providerName(config, connection) }),
        badge: suspended && say('connection.badge_suspended'),
        facts: [
          label,
          say('connection.linked_at', { time: moment(created_at) }),
          suspended && say('connection.not_confirmed'),
        ],
        actions: [
          ...(suspended
            ? [[say('button.confirm'), `confirm-link?${toQuery({ connection, id: subject })}`] as Action]
            : []),
          [say('connection.unlink'), `unlink?${toQuery({ connection, id: subject })}`],
        ],
      }),
    ),
  ],
})

const secondFactors: Reader = async ({ factors }, { user }) => {
  const hasApp = await factors.totp.has(user.id)
  const passkeys = await factors.listPasskeys(user.id)
  const rows: Row[] = [
    {
      name: say('totp.name'),
      badge: hasApp && say('totp.on'),
      facts: [say('totp.explained')],
      actions: hasApp
        ? [
            [say('button.replace'), 'totp'],
            [say('button.remove'), 'remove-totp'],
          ]
        : [[say('button.add'), 'totp']],
    },
    ...passkeys.map(
      ({ id, name, created_at, last_used_at, held }): Row => ({
        name,
        badge: say('passkey.name'),
        facts: [
          say('passkey.added_at', { time: moment(created_at) }),
          last_used_at && say('passkey.used_at', { time: moment(last_used_at) }),
          held && say('passkey.held'),
        ],
        actions: [[say('button.remove'), `remove-passkey?${toQuery({ id })}`]],
      }),
    ),
  ]
  if (factors.passkeys.available) {
    const name = passkeys.length > 0 ? say('passkey.another') : say('passkey.name')
    rows.push({
      name,
      facts: [say('passkey.kinds')],
      actions: [[say('button.add'), 'passkey']],
    })
  }
  if (hasApp || passkeys.length > 0) {
    const facts = [say('recovery.left', { count: await factors.recoveryCodes.count(user.id) })]
    rows.push({ name: say('recovery.name'), facts, actions: [[say('recovery.renew'), 'recovery-codes']] })
  }
  return { title: say('mfa.section'), rows }
}

const liveSessions: Reader = async ({ sessions, devices }, { user, session }) => {
  const known = await devices.list(user.id)
  const rows = (await sessions.list('user_id', user.id)).map(
    (one): Row => ({
      name: browserName(known.find(({ id }) => id === one.device_id)),
      badge: one.id === session.id && say('browser.this'),
      facts: [
        say('session.started_at', { time: moment(one.authenticated_at) }),
        placeName(one.context),
        isMultiFactor(one.amr) && say('session.with_mfa'),
      ],
      actions: [[say('session.end'), `end-session?${toQuery({ id: one.id })}`]],
    }),
  )
  return { title: say('session.section'), rows }
}

const trustedDevices: Reader = async ({ devices, clock }, { user, session }) => ({
  title: say('trusted.section'),
  empty: say('trusted.none'),
  rows: (await devices.list(user.id))
    .filter((device) => isTrusted(device, clock.now()))
    .map(
      (device): Row => ({
        name: browserName(device),
        badge: device.id === session.device_id && say('browser.this'),
        facts: [device.trusted_until && say('trusted.until', { time: moment(device.trusted_until) })],
        actions: [[say('button.remove'), `remove-device?${toQuery({ id: device.id })}`]],
      }),
    ),
})

const approvedApps: Reader = async ({ consents, clients }, { user }) => ({
  title: say('apps.section'),
  empty: say('apps.none'),
  rows: [...Map.groupBy(await consents.list(user.id), ({ client_id }) => client_id)].map(
    ([id, approvals]): Row => ({
      name: appName(clients, id),
      facts: [
        originOf(clients.find(id)),
        [...new Set(approvals.flatMap(({ scopes }) => scopes))].sort().join(', '),
      ],
      actions: [[say('apps.revoke'), `withdraw?${toQuery({ id })}`]],
    }),
  ),
})

const recentActivity: Reader = async ({ config, audit, clients }, { user }) => ({
  title: say('activity.section'),
  empty: say('activity.none'),
  rows: (await audit.list({ sub: user.id, types: ACCOUNT_EVENT_TYPES }, RECENT_EVENTS)).map((event) => ({
    name: wordsFor(config, event),
    facts: [
      moment(event.time),
      event.client_id && appName(clients, event.client_id),
      placeName(event.details.context as TokenContext | undefined),
    ],
  })),
})

export const SECTIONS: readonly Reader[] = [
  profile,
  loggingIn,
  secondFactors,
  liveSessions,
  trustedDevices,
  approvedApps,
  recentActivity,
]
