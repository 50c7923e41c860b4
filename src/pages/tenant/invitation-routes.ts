import type { FastifyInstance } from 'fastify'
import { DeadLink } from '../../accounts/links.ts'
import type { Signups } from '../../accounts/signups.ts'
import type { Invitations } from '../../accounts/tenants/invitations.ts'
import type { ClientRegistry } from '../../clients/client-registry.ts'
import type { Config } from '../../config/schema.ts'
import type { Site } from '../../config/site.ts'
import { startFailure } from '../../http/failure.ts'
import { readParams, toQuery } from '../../http/params.ts'
import type { Logins } from '../../login/logins.ts'
import type { SessionStore } from '../../sessions/session-store.ts'
import { BY_PASSWORD } from '../../trust/credentials.ts'
import { linkButton } from '../forms.ts'
import { html, say } from '../html.ts'
import type { Layout } from '../layout.ts'
import type { LoginPages } from '../login/login-pages.ts'
import { invitedSignupPage } from '../login/tenant-pages.ts'
import { invitedOf } from '../login/views.ts'
import { deadLinkPage } from '../self-service/views.ts'
import type { SessionGate } from '../session-gate.ts'

interface Parts {
  config: Config
  site: Site
  clients: ClientRegistry
  sessions: SessionStore
  invitations: Invitations
  signups: Signups
  logins: Logins
  layout: Layout
  sessionGate: SessionGate
  loginPages: LoginPages
}

/** An invitation is answered in a login, so its link logs nobody in. */
export function invitationPages(app: FastifyInstance, parts: Parts): void {
  const { config, site, clients, sessions, invitations, signups, logins, layout, sessionGate, loginPages } =
    parts

  app.get('/invitation', async (request, reply) => {
    const { token } = readParams(request.query)
    try {
      const { tenant_id, client_id, email } = await invitations.read(token)
      const joined = `/invitation/joined?${toQuery({ organization: tenant_id, client_id: client_id ?? undefined })}`
      await sessionGate.admit(request, reply, { tenant: { id: tenant_id }, invitation: token, email }, joined)
      return reply
    } catch (error) {
      if (!(error instanceof DeadLink)) throw error
      return layout.send(reply, deadLinkPage(startFailure(reply, error).words))
    }
  })

  app.get('/invitation/joined', async (request, reply) => {
    const { organization: id, client_id } = readParams(request.query)
    const here = `/invitation/joined?${toQuery({ organization: id, client_id })}`
    const visit = await sessionGate.admit(request, reply, { tenant: { id } }, here)
    if (!visit) return reply
    // So that an app which names no tenant gets this one at its next silent login.
    await sessions.noteChoice(visit.visitor.sessions, visit.user.tenant_id)
    const origin = clients.find(client_id)?.redirectOrigins[0]
    if (origin) return reply.redirect(`${origin}/?${toQuery({ organization: id })}`, 303)
    return layout.send(reply, {
      title: say('invitation.joined', { company: visit.membership.tenant?.name ?? config.branding.name }),
      body: html`<p>${say('invitation.joined_lead')}</p>
${linkButton(site.path(`/tenant?${toQuery({ organization: id })}`), say('invitation.open_team'), 'secondary')}`,
    })
  })

  loginPages.addSidePage(app, 'invited', {
    render: async (view, _form, { login }) =>
      invitedSignupPage(view, invitedOf(config, await invitations.read(login.request.invitation))),
    async submit(visit, { password = '' }) {
      const { request } = visit.login
      const user = await signups.byInvitation(request.invitation ?? '', password, visit.visitor.context)
      request.invitation = undefined
      await logins.identify(visit, user, BY_PASSWORD)
      return undefined
    },
  })
}
