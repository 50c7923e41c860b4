import { randomUUID } from 'node:crypto'
import type { ClaimTemplate } from '../config/policy-settings.ts'
import { SECOND, unixSeconds } from '../runtime/clock.ts'
import type { TokenContext } from '../trust/context.ts'
import { OAuthError } from './oauth-error.ts'
import type { FieldPermissions } from './permissions.ts'
import type { Api } from './policy.ts'

/** A user or a service. */
export interface Subject {
  id: string
  role?: string | undefined
  tenant_id?: string | null | undefined
  department?: string | null | undefined
  email?: string
}

/** How and where the user logged in. */
export interface LoginFacts {
  sid: string
  grant_id: string
  auth_time: number
  amr: string[]
  device_id: string
  device_trusted: boolean
  context: TokenContext
  risk: number
}

export interface TokenFacts {
  api: Api
  clientId: string
  subject: Subject
  scopes: readonly string[]
  /** The revocation epoch, read no later than the other facts. */
  epoch: number
  login?: LoginFacts
}

export interface AccessClaims extends Partial<LoginFacts> {
  iss: string
  aud: string
  sub: string
  iat: number
  nbf: number
  exp: number
  jti: string
  client_id: string
  azp: string
  scope: string
  role?: string
  roles?: string[]
  field_permissions: FieldPermissions
  mfa_verified: boolean
  acr?: 'mfa' | 'single'
  tenant_id?: string
  department?: string
  email?: string
  epoch: number
  [extra: string]: unknown
}

/** RFC 8176: `mfa` is among the methods once a second factor was passed. */
export function isMultiFactor(amr: readonly string[]): boolean {
  return amr.includes('mfa')
}

export function accessClaims(issuer: string, facts: TokenFacts, now: number): AccessClaims {
  const { api, subject, login } = facts
  const entitlement = api.entitlements.get(subject.role)
  if (!entitlement)
    throw new OAuthError('invalid_grant', `the role ${subject.role} is not in the configuration`)
  const issuedAt = unixSeconds(now)
  const claims: AccessClaims = {
    iss: issuer,
    aud: api.audience,
    sub: subject.id,
    iat: issuedAt,
    nbf: issuedAt,
    exp: issuedAt + api.token_lifetime / SECOND,
    jti: randomUUID(),
    client_id: facts.clientId,
    azp: facts.clientId,
    scope: facts.scopes.join(' '),
    field_permissions: entitlement.fieldPermissions,
    mfa_verified: login !== undefined && isMultiFactor(login.amr),
    epoch: facts.epoch,
  }
  if (subject.role !== undefined) Object.assign(claims, { role: subject.role, roles: entitlement.roles })
  if (subject.tenant_id) claims.tenant_id = subject.tenant_id
  if (subject.department) claims.department = subject.department
  if (subject.email && facts.scopes.includes('email')) claims.email = subject.email
  if (login) Object.assign(claims, login, { acr: claims.mfa_verified ? 'mfa' : 'single' })
  return Object.assign(claims, fillTemplate(api.extra_claims, claims))
}

/** A leaf whose claim the token lacks is left out. */
function fillTemplate(template: ClaimTemplate, claims: AccessClaims): Record<string, unknown> {
  const filled = Object.entries(template).map(([name, source]) => [
    name,
    typeof source === 'string' ? claims[source] : fillTemplate(source, claims),
  ])
  return Object.fromEntries(filled.filter(([, value]) => value !== undefined))
}
