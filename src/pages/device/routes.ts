import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Site } from '../../config/site.ts'
import type { DeviceApprovals } from '../../grants/device/approvals.ts'
import { normalizeUserCode } from '../../grants/device/user-code.ts'
import { readParams, toQuery } from '../../http/params.ts'
import { UserRefusal } from '../../messages/refusal.ts'
import { reasonInWords } from '../../sessions/reasons.ts'
import { choicesOf } from '../../sessions/tenant-choice.ts'
import { NO_TENANT } from '../../tenants/membership.ts'
import type { MembershipStore } from '../../tenants/membership-store.ts'
import { say } from '../html.ts'
import type { Layout, Page } from '../layout.ts'
import type { SessionGate } from '../session-gate.ts'
import { answeredPage, confirmDevicePage, enterCodePage, tenantParams } from './views.ts'

interface Parts {
  site: Site
  layout: Layout
  sessionGate: SessionGate
  memberships: MembershipStore
  deviceApprovals: DeviceApprovals
}

/** Undefined once the browser has been sent to log in. Nobody can try a code before that. */
async function devicePage(
  parts: Parts,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<Page | undefined> {
  const { site, sessionGate, memberships, deviceApprovals } = parts
  const sent = readParams(request.method === 'POST' ? request.body : request.query)
  const typed = sent.user_code?.slice(0, 64)
  const tenantId = sent.no_tenant ? NO_TENANT : sent.organization
  const returnTo = `/device?${toQuery({ user_code: typed, ...tenantParams(tenantId) })}`
  const admitted = await sessionGate.admit(
    request,
    reply,
    { tenant: { id: tenantId, orAnother: true } },
    returnTo,
  )
  if (!admitted) return undefined
  const { user, session, csrf, form, visitor } = admitted
  const userCode = normalizeUserCode(typed ?? '')
  const view = { path: site.path('/device'), csrf, email: user.email, userCode }
  const device = typed && (await deviceApprovals.find(userCode, user.id, visitor.context))
  if (!device) {
    if (typed) reply.code(400)
    return enterCodePage(view, typed)
  }

  if (form.answer === 'deny') {
    await deviceApprovals.refuse(device, session)
    return answeredPage(device, false)
  }
  const demand = deviceApprovals.demandOf(device, user.tenant_id ?? NO_TENANT)
  const approval = await sessionGate.admit(request, reply, demand, returnTo)
  if (!approval) return undefined
  const terms = deviceApprovals.weigh(approval, device, visitor.context)
  if ('lacks' in terms) {
    const mayStepUp = terms.lacks === 'risk_challenge' && approval.hasFactor
    if (mayStepUp && !(await sessionGate.admit(request, reply, { ...demand, mfa: true }, returnTo)))
      return undefined
    throw new UserRefusal('forbidden', say('denied.page', { reason: reasonInWords(terms.reason) }))
  }
  if (form.answer !== 'allow') {
    const choices = await choicesOf(memberships, visitor.sessions)
    return confirmDevicePage(view, device, terms.scopes, { choices, chosen: user.tenant_id ?? NO_TENANT })
  }
  await deviceApprovals.approve(device, approval.session, terms)
  return answeredPage(device, true)
}

export function deviceRoutes(app: FastifyInstance, parts: Parts): void {
  app.route({
    method: ['GET', 'POST'],
    url: '/device',
    handler: async (request, reply) => {
      const page = await devicePage(parts, request, reply)
      return page ? parts.layout.send(reply, page) : reply
    },
  })
}
