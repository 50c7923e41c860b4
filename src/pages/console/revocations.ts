// The questions before each revocation, for every page that offers one.
import { doubtAbout, type NamedClaim, revokeByClaim } from '../../accounts/revoke-by-claim.ts'
import { label } from '../../config/values.ts'
import { Refusal } from '../../runtime/refusal.ts'
import { button } from '../forms.ts'
import { type Content, html } from '../html.ts'
import { Confirmation, type Question } from './confirmation.ts'
import type { Desk } from './desk.ts'
import type { ConsoleParts } from './parts.ts'
import type { Screen } from './screen.ts'
import { fieldRow, input, select } from './widgets.ts'

export const LOGS_YOU_OUT: string = 'You will be logged out of the console.'

type Asking = (parts: ConsoleParts, desk: Desk, id: string) => Promise<Confirmation>

async function confirmRevoking(
  parts: ConsoleParts,
  { cause }: Desk,
  named: NamedClaim,
  question: Question,
  done: string,
): Promise<Confirmation> {
  const warn = (doubt: string | undefined): Content => doubt && html` <strong>${doubt}</strong>`
  const effects = [warn(await doubtAbout(parts, named)), ...question.effects]
  return new Confirmation({ ...question, effects }, async () => [
    done,
    warn(await revokeByClaim(parts, named, cause)),
  ])
}

async function whose({ users }: ConsoleParts, userId: string | undefined): Promise<Content> {
  const user = userId === undefined ? undefined : await users.byId(userId)
  return user && ` of ${user.email}`
}

export const revokeToken: Asking = (parts, desk, jti) => {
  const effects = [
    html`APIs refuse the access token <code>${jti}</code> within a second.`,
    'Its session and its refresh token stay valid, so the app can get a new one.',
  ]
  const question = { title: 'Revoke this token?', effects, button: 'Revoke token' }
  return confirmRevoking(parts, desk, { jti }, question, 'The token is revoked.')
}

export const revokeSession: Asking = async (parts, desk, sid) => {
  const [session] = await parts.sessions.list('id', sid)
  const effects = [
    html`The session <code>${sid}</code>${await whose(parts, session?.user_id)} ends, with its access and refresh tokens.`,
    'The user can log in again, and their other sessions go on.',
  ]
  const toSelf = sid === desk.sessionId && LOGS_YOU_OUT
  const question = { title: 'Revoke this session?', effects, toSelf, button: 'Revoke session' }
  return confirmRevoking(parts, desk, { sid }, question, 'The session is revoked.')
}

export const revokeDevice: Asking = async (parts, desk, device_id) => {
  const [own] = await parts.sessions.list('id', desk.sessionId)
  const owner = await whose(parts, await parts.devices.ownerOf(device_id))
  const effects = [
    html`All sessions and tokens on the device <code>${device_id}</code>${owner} end.`,
    'It is no longer trusted, and counts as a new device at its next login.',
  ]
  const toSelf = own?.device_id === device_id && LOGS_YOU_OUT
  const question = { title: 'Revoke this device?', effects, toSelf, button: 'Revoke device' }
  return confirmRevoking(parts, desk, { device_id }, question, 'The device is revoked.')
}

export function requireId(given: string | undefined): string {
  const id = label(256).safeParse(given).data
  if (!id) throw new Refusal('invalid', 'An ID is one line of up to 256 characters.')
  return id
}

const BY_CLAIM: ReadonlyMap<string | undefined, Asking> = new Map([
  ['jti', revokeToken],
  ['sid', revokeSession],
  ['device_id', revokeDevice],
])

export function revokeScreen(parts: ConsoleParts): Screen {
  return {
    route: '/revoke',
    actions: {
      revoke(desk): Promise<Confirmation> {
        const ask = BY_CLAIM.get(desk.form.claim)
        if (!ask) throw new Refusal('invalid', 'Choose jti, sid or device_id.')
        return ask(parts, desk, requireId(desk.form.id))
      },
    },
    view: ({ action, link, form }) => ({
      title: 'Revoke by ID',
      body: [
        html`<p>Revoke an access token by its <code>jti</code>, a session by its <code>sid</code> or a device by its <code>device_id</code>,
as found in a token or a log. To revoke everything of a <a href="${link('/users')}">user</a> or a <a href="${link('/clients')}">client</a>, open its page.</p>`,
        action(
          'revoke',
          fieldRow(
            select('claim', 'Claim', ['jti', 'sid', 'device_id'], form.claim),
            input('id', 'ID', form.id),
            button('Revoke', 'danger'),
          ),
        ) || html`<p>This needs the scope <code>admin:write</code>.</p>`,
      ],
    }),
  }
}
