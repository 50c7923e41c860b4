import { providerName } from '../../../accounts/events.ts'
import { Refusal } from '../../../runtime/refusal.ts'
import type { User } from '../../../users/user-store.ts'
import { type Content, html } from '../../html.ts'
import { Confirmation, type Question } from '../confirmation.ts'
import { type Desk, Elsewhere, type Outcome } from '../desk.ts'
import { replaceMetadata } from '../metadata.ts'
import type { ConsoleParts } from '../parts.ts'
import { LOGS_YOU_OUT, revokeDevice, revokeSession } from '../revocations.ts'
import type { Action, Actions } from '../screen.ts'
import { sendLink } from './list.ts'

const ACCESS_ENDS = 'All of their sessions and tokens are revoked, and their devices are no longer trusted.'
const LOCKS_YOU_OUT = 'You will be logged out, and cannot log in again or undo this yourself.'

const NEW_PASSWORD = html`<label>New password<input name="password" type="password" autocomplete="new-password" required></label>`

function idAmong(things: { id: string }[], wanted: string | undefined): string {
  const found = things.find(({ id }) => id === wanted)
  if (!found) throw new Refusal('not_found', 'This user has no such session or device, or not any more.')
  return found.id
}

/** Each of these ends all of the user's sessions. */
function endingActions({ config, accounts, credentials, identities, revoker }: ConsoleParts): Actions {
  const asking =
    (
      questionOf: (user: User, desk: Desk) => Question | Promise<Question>,
      act: (id: string, desk: Desk) => Promise<unknown>,
      done: Outcome,
    ): Action =>
    async (desk) => {
      const user = await accounts.get(desk.query.id ?? '')
      const { toSelf = LOGS_YOU_OUT, ...question } = await questionOf(user, desk)
      return new Confirmation({ ...question, toSelf: user.id === desk.admin.id && toSelf }, async () => {
        await act(user.id, desk)
        return done
      })
    }
  return {
    revoke: asking(
      ({ email }) => ({
        title: `Revoke all access of ${email}?`,
        effects: [
          ACCESS_ENDS,
          'Links that were sent to them stop working.',
          'They can log in again at once. To prevent that, block them instead.',
        ],
        button: 'Revoke all access',
      }),
      (id, { cause }) => revoker.user(id, cause),
      'Every session and token of this user is revoked.',
    ),
    block: asking(
      ({ email }) => ({
        title: `Block ${email}?`,
        effects: [
          ACCESS_ENDS,
          'They cannot log in until an administrator unblocks them. Their data is kept.',
        ],
        toSelf: LOCKS_YOU_OUT,
        button: 'Block user',
      }),
      (id, { cause }) => accounts.update(id, { blocked: true }, cause.by),
      'The user is blocked.',
    ),
    reset_factors: asking(
      ({ email }) => ({
        title: `Reset the second factors of ${email}?`,
        effects: [
          'Their authenticator app, passkeys and recovery codes are removed.',
          ACCESS_ENDS,
          'Whoever next logs in as them can enrol a new factor, so be sure who asked for this.',
        ],
        button: 'Reset factors',
      }),
      (id, { cause }) => credentials.resetFactors(id, cause.by),
      'The second factors are removed.',
    ),
    password: asking(
      ({ email }) => ({
        title: `Set a new password for ${email}?`,
        effects: [
          'Their current password stops working.',
          ACCESS_ENDS,
          'Their passkeys and linked logins are suspended until they confirm them.',
        ],
        fields: NEW_PASSWORD,
        button: 'Set password',
      }),
      (id, { form, cause }) => accounts.update(id, { password: form.password ?? '' }, cause.by),
      'The password is set.',
    ),
    unlink: asking(
      async ({ id, email }, { form }) => {
        const linked = (await identities.list(id)).find(
          ({ connection, subject }) => connection === form.connection && subject === form.subject,
        )
        if (!linked) throw new Refusal('not_found', 'This user has no such linked login, or not any more.')
        const account = `${linked.label ?? linked.subject} at ${providerName(config, linked.connection)}`
        const effects = [`The account ${account} is no longer linked to this user.`, ACCESS_ENDS]
        return { title: `Unlink this login from ${email}?`, effects, button: 'Unlink' }
      },
      (id, { form, cause }) =>
        credentials.unlink(id, { connection: form.connection ?? '', subject: form.subject ?? '' }, cause),
      "The login is unlinked, and the user's sessions and tokens are revoked.",
    ),
    delete: asking(
      ({ email }) => ({
        title: `Delete ${email}?`,
        effects: [
          'The account is deleted, with its password, second factors, linked logins, memberships, consents and metadata.',
          'All of their sessions and tokens are revoked.',
          'Their audit entries stay, under their ID.',
          'This cannot be undone. To keep their data, block them instead.',
        ],
        toSelf: LOCKS_YOU_OUT,
        typed: email,
        button: 'Delete user',
      }),
      (id, { cause }) => accounts.delete(id, cause.by),
      new Elsewhere('/users', {}, 'The user is deleted.'),
    ),
  }
}

export function userActions(parts: ConsoleParts): Actions {
  const { accounts, sessions, devices } = parts
  return {
    ...endingActions(parts),
    async unblock({ query, cause }): Promise<Content> {
      await accounts.update(query.id ?? '', { blocked: false }, cause.by)
      return 'The user can log in again.'
    },
    async metadata({ query, form, cause }): Promise<Content> {
      await accounts.editMetadata(query.id ?? '', (current) => replaceMetadata(current, form), cause.by)
      return 'The metadata is saved.'
    },
    revoke_session: async (desk) =>
      revokeSession(parts, desk, idAmong(await sessions.list('user_id', desk.query.id ?? ''), desk.form.sid)),
    revoke_device: async (desk) =>
      revokeDevice(parts, desk, idAmong(await devices.list(desk.query.id ?? ''), desk.form.device_id)),
    reset_link: async (desk) => sendLink(parts, await accounts.get(desk.query.id ?? ''), desk, false),
  }
}
