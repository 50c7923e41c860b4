import { errors } from 'oidc-provider'
import type { Invitations } from '../../accounts/tenants/invitations.ts'
import type { Params } from '../../http/params.ts'
import type { Login, LoginRequest } from '../../login/store.ts'
import type { Lack, Review } from '../../sessions/authorizer.ts'
import { NO_MEMBER } from '../../sessions/reasons.ts'
import type { TenantConnectionStore } from '../../tenants/connection-store.ts'

export interface TenantParts {
  invitations: Invitations
  tenantConnections: TenantConnectionStore
}

interface TenantDemand extends Pick<LoginRequest, 'invitation'> {
  /** What the request names. A login that it begins is for no other. */
  named: string | undefined
  /** That, or what the person has chosen in the login that has just ended. */
  id: string | undefined
  invitedEmail?: string
}

/** `login` is the one that this request has come back from, which has dealt with any invitation. */
export async function readTenantDemand(
  { invitations }: TenantParts,
  { organization, invitation }: Params,
  login: Login | undefined,
): Promise<TenantDemand> {
  if (login || invitation === undefined) {
    const named = organization ?? login?.request.tenant?.id
    return { named, id: named ?? login?.progress?.tenantId }
  }
  const found = await invitations.find(invitation)
  if (!found) throw new errors.AccessDenied('the invitation has expired, was withdrawn, or was already used')
  if ((organization ?? found.tenant_id) !== found.tenant_id)
    throw new errors.InvalidRequest('the invitation is for another organization')
  return { named: found.tenant_id, id: found.tenant_id, invitation, invitedEmail: found.email }
}

/** Someone who is no member yet becomes one through the tenant's connection, if their address leads there. */
export async function wayToJoin(
  { tenantConnections }: TenantParts,
  review: Review,
): Promise<Lack | undefined> {
  if (review.outcome !== 'denied' || review.reason !== NO_MEMBER) return undefined
  const connection = await tenantConnections.forAddress(review.user.email)
  const leads = connection !== undefined && connection.tenant_id === review.user.tenant_id
  return leads ? { outcome: 'needs_login', connections: [connection.name] } : undefined
}
