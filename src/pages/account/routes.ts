import type { FastifyInstance } from 'fastify'
import { readParams, toQuery } from '../../http/params.ts'
import { noteLocale } from '../../http/readers.ts'
import { loggedOutPage } from '../notices.ts'
import { appCameFrom } from '../own-app.ts'
import { endSession, removeDevice, withdrawConsent } from './access-changes.ts'
import { serveChange } from './change.ts'
import { addPasskey, addTotp, removePasskey, removeTotp, replaceRecoveryCodes } from './factor-changes.ts'
import {
  changeEmail,
  changePassword,
  confirmEmail,
  confirmIdentity,
  unlinkIdentity,
} from './login-changes.ts'
import { changeName } from './name-change.ts'
import { overviewPage } from './overview.ts'
import type { AccountParts } from './parts.ts'
import { SECTIONS } from './sections.ts'

export function accountRoutes(app: FastifyInstance, parts: AccountParts): void {
  const { config, site, layout, browsers, sessionGate, factors, revoker, users } = parts

  app.get('/account', async (request, reply) => {
    const { client_id, done } = readParams(request.query)
    const here = ['/account', toQuery({ client_id })].filter(Boolean).join('?')
    const visit = await sessionGate.admit(request, reply, {}, here)
    if (!visit) return reply
    const sections = await Promise.all(SECTIONS.map((read) => read(parts, visit)))
    const cameFrom = await appCameFrom(parts, visit.session, client_id)
    return layout.send(reply, overviewPage(site, visit, sections, cameFrom, done))
  })

  // Not behind the gate: a session that it would turn away must still be able to end itself.
  app.post('/account/logout', async (request, reply) => {
    const { sessions } = await browsers.visitor(request)
    if (sessions.length > 0) {
      browsers.readForm(request, browsers.sessionCookie.read(request) ?? '')
      await noteLocale(request, users, sessions)
      for (const { id, user_id } of sessions) await revoker.session(id, { by: user_id, reason: 'logout' })
      browsers.sessionCookie.clear(reply)
    }
    return layout.send(reply, loggedOutPage())
  })

  const changes = [
    changeName,
    changePassword,
    ...(config.mail ? [changeEmail, confirmEmail] : []),
    unlinkIdentity,
    confirmIdentity,
    addTotp,
    removeTotp,
    ...(factors.passkeys.available ? [addPasskey] : []),
    removePasskey,
    replaceRecoveryCodes,
    endSession,
    removeDevice,
    withdrawConsent,
  ]
  for (const change of changes) serveChange(app, parts, change(parts))
}
