import { BY_OWNER } from '../../accounts/events.ts'
import type { Cause } from '../../sessions/revoker.ts'
import type { Session } from '../../sessions/session-store.ts'
import type { Device } from '../../trust/devices.ts'
import { button } from '../forms.ts'
import { html, say } from '../html.ts'
import { appName, browserName } from '../names.ts'
import { loggedOutPage } from '../notices.ts'
import { type Change, type ChangeVisit, own } from './change.ts'
import type { AccountParts } from './parts.ts'

function causeOf({ user }: ChangeVisit): Cause {
  return { by: user.id, reason: BY_OWNER }
}

export function endSession({ sessions, devices, revoker }: AccountParts): Change {
  const find = async ({ user, query }: ChangeVisit): Promise<Session> =>
    own((await sessions.list('user_id', user.id)).find(({ id }) => id === query.id))
  return {
    name: 'end-session',
    async ask(visit) {
      const { device_id } = await find(visit)
      const device = (await devices.list(visit.user.id)).find(({ id }) => id === device_id)
      return {
        title: say('session.end_title'),
        lead: html`<p>${say('session.end_lead', { browser: browserName(device) })}</p>`,
        fields: button(say('session.end_confirm'), 'danger'),
      }
    },
    async act(visit) {
      const { id } = await find(visit)
      await visit.commit(() => revoker.session(id, causeOf(visit)))
      return id === visit.session.id ? loggedOutPage() : 'session_ended'
    },
  }
}

export function removeDevice({ devices, revoker }: AccountParts): Change {
  const find = async ({ user, query }: ChangeVisit): Promise<Device> =>
    own((await devices.list(user.id)).find(({ id }) => id === query.id))
  return {
    name: 'remove-device',
    ask: async (visit) => ({
      title: say('trusted.remove_title'),
      lead: html`<p>${say('trusted.remove_lead', { browser: browserName(await find(visit)) })}</p>`,
      fields: button(say('trusted.remove_confirm'), 'danger'),
    }),
    async act(visit) {
      const { id } = await find(visit)
      await visit.commit(() => revoker.device(id, causeOf(visit)))
      return id === visit.session.device_id ? loggedOutPage() : 'device_removed'
    },
  }
}

export function withdrawConsent({ consents, clients, revoker }: AccountParts): Change {
  const find = async ({ user, query }: ChangeVisit): Promise<string> =>
    own((await consents.list(user.id)).find(({ client_id }) => client_id === query.id)).client_id
  return {
    name: 'withdraw',
    ask: async (visit) => ({
      title: say('apps.revoke_title'),
      lead: html`<p>${say('apps.revoke_lead', { app: appName(clients, await find(visit)) })}</p>`,
      fields: button(say('apps.revoke_confirm'), 'danger'),
    }),
    async act(visit) {
      const clientId = await find(visit)
      await visit.commit(({ id }) => revoker.consent(id, clientId, causeOf(visit)))
      return 'consent_withdrawn'
    },
  }
}
