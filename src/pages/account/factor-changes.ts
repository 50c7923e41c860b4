import { newTotpSecret } from '../../users/factors/totp.ts'
import type { User } from '../../users/user-store.ts'
import {
  COPY_SCRIPT,
  PASSKEY_SCRIPT,
  passkeyButton,
  recoveryCodeList,
  totpField,
  totpSetup,
} from '../factor-views.ts'
import { button, field, linkButton } from '../forms.ts'
import { html, say } from '../html.ts'
import type { Page } from '../layout.ts'
import { type Change, own } from './change.ts'
import type { Done } from './overview.ts'
import type { AccountParts } from './parts.ts'

const OFFERED_SECRET = /^[A-Z2-7]{32}$/
const TRUST_ENDS = say('mfa.trust_ends')

function withCodes(
  { config, site }: AccountParts,
  { email }: User,
  codes: string[],
  done: Done,
): Page | Done {
  if (codes.length === 0) return done
  return {
    title: say('recovery.title'),
    assets: [COPY_SCRIPT],
    body: [
      recoveryCodeList(config.branding.name, email, codes),
      linkButton(site.path(`/account?done=${done}`), say('recovery.saved')),
    ],
  }
}

/** Also replaces the app, for someone with a new phone who may not be without a factor. */
export function addTotp(parts: AccountParts): Change {
  const { config, factors, credentials } = parts
  return {
    name: 'totp',
    async ask({ user, form: { secret: scanned = '' } }) {
      const secret = OFFERED_SECRET.test(scanned) ? scanned : newTotpSecret()
      const kinds = await factors.kindsOf(user.id)
      const replacing = kinds.includes('totp')
      const ending = kinds.includes('passkey') ? say('totp.old_ends') : say('totp.old_and_codes_end')
      return {
        title: replacing ? say('totp.replace_title') : say('totp.add_title'),
        lead: html`${replacing && html`<p>${ending} ${TRUST_ENDS}</p>`}<p>${say('totp.scan')}</p>
${totpSetup(config.branding.name, user.email, secret)}`,
        fields: [
          html`<input type="hidden" name="secret" value="${secret}">`,
          totpField(false),
          button(say('button.save')),
        ],
      }
    },
    async act({ user, form: { secret = '', code = '' }, commit, changer }) {
      const offered = OFFERED_SECRET.test(secret) ? secret : undefined
      const { recoveryCodes } = await commit(({ id }) => credentials.setTotp(id, offered, code, changer))
      return withCodes(parts, user, recoveryCodes, 'factor_added')
    },
  }
}

export function addPasskey(parts: AccountParts): Change {
  const { factors, credentials } = parts
  return {
    name: 'passkey',
    ask: async ({ user, session, form }) => ({
      title: say('passkey.add_title'),
      assets: [PASSKEY_SCRIPT],
      lead: html`<p>${say('passkey.add_lead')}</p>`,
      fields: [
        field({
          name: 'name',
          label: say('field.name'),
          autocomplete: 'off',
          value: form.name ?? say('passkey.name'),
          hint: say('passkey.name_hint'),
        }),
        passkeyButton(
          await factors.passkeys.registrationOptions(user, session.id),
          say('passkey.add'),
          'primary',
        ),
      ],
    }),
    async act({ user, session, form, commit, changer }) {
      const { recoveryCodes } = await commit(({ id }) =>
        credentials.addPasskey(id, session.id, form, changer),
      )
      return withCodes(parts, user, recoveryCodes, 'factor_added')
    },
  }
}

export function removeTotp(parts: AccountParts): Change {
  const { factors, credentials } = parts
  return {
    name: 'remove-totp',
    async ask({ user }) {
      own((await factors.kindsOf(user.id)).find((kind) => kind === 'totp'))
      return {
        title: say('totp.remove_title'),
        lead: html`<p>${say('totp.remove_lead')} ${TRUST_ENDS}</p>`,
        fields: button(say('button.remove'), 'danger'),
      }
    },
    async act({ commit, changer }) {
      await commit(({ id }) => credentials.removeTotp(id, changer))
      return 'factor_removed'
    },
  }
}

export function removePasskey(parts: AccountParts): Change {
  const { factors, credentials } = parts
  return {
    name: 'remove-passkey',
    async ask({ user, query }) {
      const { name } = own((await factors.listPasskeys(user.id)).find(({ id }) => id === query.id))
      return {
        title: say('passkey.remove_title'),
        lead: html`<p>${say('passkey.remove_lead', { name })} ${TRUST_ENDS}</p>`,
        fields: button(say('button.remove'), 'danger'),
      }
    },
    async act({ query, commit, changer }) {
      await commit(({ id }) => credentials.removePasskey(id, query.id ?? '', changer))
      return 'factor_removed'
    },
  }
}

export function replaceRecoveryCodes(parts: AccountParts): Change {
  return {
    name: 'recovery-codes',
    ask: () => ({
      title: say('recovery.renew_title'),
      lead: html`<p>${say('recovery.renew_lead')}</p>`,
      fields: button(say('recovery.renew_confirm')),
    }),
    act: async ({ user, commit, changer }) =>
      withCodes(
        parts,
        user,
        await commit(({ id }) => parts.credentials.replaceRecoveryCodes(id, changer)),
        'codes_replaced',
      ),
  }
}
