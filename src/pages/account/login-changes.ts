import { providerName } from '../../accounts/events.ts'
import { readEmail } from '../../accounts/mail-requests.ts'
import type { Identity } from '../../users/identities.ts'
import { button, field, linkButton } from '../forms.ts'
import { type Html, html, say } from '../html.ts'
import { newPasswordField } from '../self-service/views.ts'
import { type Change, type ChangeVisit, own } from './change.ts'
import type { AccountParts } from './parts.ts'

export function changePassword({ site, passwords, accounts }: AccountParts): Change {
  return {
    name: 'password',
    ask: ({ user }) => ({
      title: user.password_hash ? say('password.change_title') : say('password.set_title'),
      lead: html`<p>${say('password.change_lead')}${user.password_hash && [' ', say('password.others_need_confirming')]}</p>`,
      fields: [newPasswordField(say('field.new_password'), user.email), button(say('password.save'))],
    }),
    async act({ user, session, form, commit }) {
      const password_hash = await passwords.hashNew(form.password ?? '', user.email)
      await commit(() => accounts.update(user.id, { password_hash }, user.id, session))
      return {
        title: say('password.saved'),
        body: html`<p>${say('password.saved_lead')}</p>
${linkButton(site.path('/account'), say('password.log_in_again'))}`,
      }
    },
  }
}

export function changeEmail({ emailChanges }: AccountParts): Change {
  return {
    name: 'email',
    ask: ({ user, form }) => ({
      title: user.email_verified ? say('email.change_title') : say('email.verify_title'),
      lead: html`<p>${say('email.change_lead')}</p>`,
      fields: [
        field({
          name: 'email',
          label: user.email_verified ? say('field.new_email') : say('field.email'),
          type: 'email',
          autocomplete: 'email',
          value: form.email ?? (user.email_verified ? '' : user.email),
          focus: true,
        }),
        button(say('button.send_link')),
      ],
    }),
    async act({ user, form, visitor }) {
      await emailChanges.request(user, readEmail(form.email), visitor.context)
      return 'link_sent'
    },
  }
}

export function confirmEmail({ emailChanges }: AccountParts): Change {
  return {
    name: 'confirm-email',
    anySession: true,
    async ask({ user, query: { token = '' } }) {
      const { email } = await emailChanges.read(user.id, token)
      return {
        title: say('email.confirm_title'),
        lead: html`<p>${say('email.confirm_lead', { email })}</p>`,
        fields: button(say('button.confirm')),
      }
    },
    async act({ session, query: { token = '' }, commit }) {
      await commit(() => emailChanges.confirm(session, token))
      return 'email_confirmed'
    },
  }
}

async function identityOf(
  { config, identities }: AccountParts,
  { user, query }: ChangeVisit,
): Promise<Identity & { name: Html }> {
  const identity = own(
    (await identities.list(user.id)).find(
      ({ connection, subject }) => connection === query.connection && subject === query.id,
    ),
  )
  const { connection, label, subject } = identity
  return {
    ...identity,
    name: say('connection.account', { label: label ?? subject, provider: providerName(config, connection) }),
  }
}

export function unlinkIdentity(parts: AccountParts): Change {
  return {
    name: 'unlink',
    ask: async (visit) => ({
      title: say('connection.unlink_title'),
      lead: html`<p>${say('connection.unlink_lead', { account: (await identityOf(parts, visit)).name })}</p>`,
      fields: button(say('connection.unlink'), 'danger'),
    }),
    async act(visit) {
      await visit.commit(async ({ id }) =>
        parts.credentials.unlink(id, await identityOf(parts, visit), visit.changer),
      )
      return 'unlinked'
    },
  }
}

export function confirmIdentity(parts: AccountParts): Change {
  return {
    name: 'confirm-link',
    ask: async (visit) => ({
      title: say('connection.confirm_title'),
      lead: html`<p>${say('connection.confirm_lead', { account: (await identityOf(parts, visit)).name })}</p>`,
      fields: button(say('connection.confirm')),
    }),
    async act(visit) {
      await visit.commit(async ({ id }) => {
        const { connection, subject } = await identityOf(parts, visit)
        await parts.credentials.link(id, { connection, subject }, visit.changer)
      })
      return 'link_confirmed'
    },
  }
}
