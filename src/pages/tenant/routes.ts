import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { readEmail } from '../../accounts/mail-requests.ts'
import type { Invitations } from '../../accounts/tenants/invitations.ts'
import { mayChange, type Team } from '../../accounts/tenants/team.ts'
import type { ClientRegistry } from '../../clients/client-registry.ts'
import { managedBy } from '../../config/roles.ts'
import type { Config } from '../../config/schema.ts'
import type { Site } from '../../config/site.ts'
import { startFailure } from '../../http/failure.ts'
import { type Params, readParams, toQuery } from '../../http/params.ts'
import { UserRefusal } from '../../messages/refusal.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { GrantStore } from '../../sessions/grant-store.ts'
import { choicesOf } from '../../sessions/tenant-choice.ts'
import type { InvitationStore } from '../../tenants/invitation-store.ts'
import type { MembershipStore } from '../../tenants/membership-store.ts'
import type { Html } from '../html.ts'
import { html, say } from '../html.ts'
import type { Layout, Page } from '../layout.ts'
import { appCameFrom } from '../own-app.ts'
import { tickedRoles } from '../role-fields.ts'
import type { Admitted, SessionGate } from '../session-gate.ts'
import { type Listing, leavePage, leftPage, memberPage, type TeamView, teamPage } from './views.ts'

interface Parts {
  config: Config
  site: Site
  clients: ClientRegistry
  grants: GrantStore
  memberships: MembershipStore
  invitationStore: InvitationStore
  invitations: Invitations
  team: Team
  layout: Layout
  sessionGate: SessionGate
}

interface TeamVisit {
  admitted: Admitted
  tenantId: string
  query: Params
  view: TeamView
}

const PAGE_SIZE = 100

const DONE: Readonly<Record<string, Html>> = {
  invite: say('team.invited'),
  withdraw: say('team.withdrawn'),
  roles: say('team.roles_saved'),
  remove: say('team.removed'),
}

async function listingOf(parts: Parts, { admitted, tenantId, query }: TeamVisit): Promise<Listing> {
  const { config, memberships, invitationStore, invitations } = parts
  const { search, after, invited_after } = query
  const manages = managedBy(config.roles, admitted.user.role).length > 0
  const members = manages ? await memberships.list(tenantId, { search, after }, PAGE_SIZE + 1) : []
  const invited = manages ? await invitationStore.list(tenantId, invited_after, PAGE_SIZE + 1) : []
  const choices = await choicesOf(memberships, admitted.visitor.sessions)
  return {
    others: choices.filter(({ tenant_id }) => tenant_id && tenant_id !== tenantId),
    members: members.slice(0, PAGE_SIZE).sort((one, other) => one.email.localeCompare(other.email)),
    invitations: invited.slice(0, PAGE_SIZE).filter((one) => invitations.isAlive(one)),
    search,
    moreMembers: members[PAGE_SIZE] && { search, after: members[PAGE_SIZE - 1]?.user_id },
    moreInvitations: invited[PAGE_SIZE] && { invited_after: invited[PAGE_SIZE - 1]?.email },
  }
}

async function pageOf(parts: Parts, visit: TeamVisit): Promise<Page> {
  const { tenantId, query, view } = visit
  if (query.leave) return leavePage(view)
  if (query.member === undefined) return teamPage(view, await listingOf(parts, visit))
  const member = await parts.memberships.find(tenantId, query.member)
  if (member && mayChange(parts.config, view.user.role, member)) return memberPage(view, member)
  throw new UserRefusal('forbidden', say('team.cannot_change'))
}

/** Returns a page where a redirect would not do. */
async function act(parts: Parts, visit: TeamVisit): Promise<Page | undefined> {
  const { team } = parts
  const { admitted, tenantId, query, view } = visit
  const { form, user } = admitted
  const acting = { tenantId, user }
  switch (form.do) {
    case 'invite': {
      const wanted = {
        email: readEmail(form.email),
        roles: tickedRoles(form),
        client_id: (await appCameFrom(parts, admitted.session, query.client_id))?.id,
      }
      const { email, url } = await team.invite(acting, wanted)
      const notice = say('team.give_link', { email, link: html`<code>${url}</code>` })
      return url ? pageOf(parts, { ...visit, view: { ...view, notice } }) : undefined
    }
    case 'withdraw':
      return team.withdraw(acting, form.invitation ?? '').then(() => undefined)
    case 'roles':
      return team
        .setRoles(acting, query.member ?? '', tickedRoles(form), form.seen_roles)
        .then(() => undefined)
    case 'remove':
      await team.remove(acting, query.member ?? '')
      return query.member === user.id ? leftPage(view.company) : undefined
    case 'leave':
      await team.leave(acting)
      return leftPage(view.company)
    default:
      throw new UserRefusal('invalid', say('error.no_such_action'))
  }
}

async function serve(parts: Parts, request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
  const { config, site, layout, sessionGate } = parts
  const query = readParams(request.query)
  const demand = { tenant: { id: query.organization, orAnother: true } }
  const admitted = await sessionGate.admit(request, reply, demand, `/tenant?${toQuery(query)}`)
  if (!admitted) return reply
  const { user, csrf, visitor, membership } = admitted
  const link = (params: Params = {}): string =>
    layout.onward(
      reply,
      site.path(
        `/tenant?${toQuery({ organization: membership.tenant?.id, client_id: query.client_id, ...params })}`,
      ),
    )
  if (!membership.tenant) {
    const other = (await choicesOf(parts.memberships, visitor.sessions)).find(({ tenant_id }) => tenant_id)
    if (other) return reply.redirect(link({ organization: other.tenant_id }), 303)
    throw new UserRefusal('not_found', say('team.none'))
  }

  const { id: tenantId, name: company } = membership.tenant
  const notice = Object.hasOwn(DONE, query.done ?? '') && DONE[query.done ?? '']
  const visit = { admitted, tenantId, query, view: { config, company, user, csrf, link, form: {}, notice } }
  if (request.method !== 'POST') return layout.send(reply, await pageOf(parts, visit))
  try {
    const page = await act(parts, visit)
    return page ? layout.send(reply, page) : reply.redirect(link({ done: admitted.form.do }), 303)
  } catch (error) {
    if (!(error instanceof Refusal)) throw error
    const view = { ...visit.view, form: admitted.form, problem: startFailure(reply, error).words }
    return layout.send(reply, await pageOf(parts, { ...visit, view }))
  }
}

/** Where a customer runs their own team. */
export function teamPages(app: FastifyInstance, parts: Parts): void {
  app.route({
    method: ['GET', 'POST'],
    url: '/tenant',
    handler: (request, reply) => serve(parts, request, reply),
  })
}
