import type { Client } from '../../clients/client-registry.ts'
import { ADMIN_AUDIENCE } from '../../config/policy-settings.ts'
import type { Params } from '../../http/params.ts'
import { denialsOf } from '../../policy/denials.ts'
import { OAuthError } from '../../policy/oauth-error.ts'
import { apiOfToken, chooseApi, grantScopes, parseScope } from '../../policy/scopes.ts'
import { unixSeconds } from '../../runtime/clock.ts'
import { tenantShortfall } from '../../sessions/sufficiency.ts'
import { type AccessClaims, accessClaims, type Subject } from '../../tokens/claims.ts'
import type { User } from '../../users/user-store.ts'
import { button, problem } from '../forms.ts'
import { type Content, html } from '../html.ts'
import type { ConsoleParts } from './parts.ts'
import type { Screen } from './screen.ts'
import { filterForm, input, select } from './widgets.ts'

const AT_LOGIN = '(set at login)'

/** The user as a member of the tenant that is asked for, or else of their default one, or the service. */
async function subjectOf(
  { tenants, memberships }: ConsoleParts,
  holder: User | Client,
  wanted: string | undefined,
  audience: string,
): Promise<{ subject: Subject; aside: boolean }> {
  const tenant_id = wanted ?? holder.tenant_id
  const isDefault = tenant_id === holder.tenant_id
  const tenant = tenant_id ? await tenants.live(tenant_id) : undefined
  const refuse = (reason: string): OAuthError => new OAuthError('invalid_grant', reason)
  if (!isDefault && !tenant) throw refuse('there is no tenant with this id')
  if (!('email' in holder)) {
    if (!isDefault) throw refuse("a service's tokens are for its own tenant_id")
    if (tenant?.blocked) throw refuse('the tenant is blocked')
    return { subject: { ...holder, tenant }, aside: false }
  }
  if (audience === ADMIN_AUDIENCE && !isDefault) throw refuse('admin scopes come from no membership')
  const role = isDefault ? holder.role : ((await memberships.find(wanted ?? '', holder.id))?.role ?? '')
  const user = { ...holder, tenant_id: tenant_id ?? null, role }
  const shortfall =
    audience === ADMIN_AUDIENCE
      ? undefined
      : tenantShortfall({ user, membership: { tenant, isDefault }, through: undefined })
  if (shortfall?.lacks === 'permission') throw refuse(shortfall.reason)
  // What else can be lacking is the company's login, which the preview takes as done.
  return { subject: { ...user, tenant }, aside: !isDefault || shortfall !== undefined }
}

/** By the same functions as a real token, but never signed. */
async function claimsFor(parts: ConsoleParts, query: Params): Promise<AccessClaims> {
  const { clients, users, policy, clock } = parts
  const client = clients.find(query.client)
  if (!client) throw new OAuthError('invalid_client', 'there is no such client')
  const user = client.type === 'service' ? undefined : await users.byEmail(query.user ?? '')
  if (client.type !== 'service' && !user) throw new OAuthError('invalid_grant', 'no user has this email')
  if (user?.blocked) throw new OAuthError('invalid_grant', 'the user is blocked')

  const asked = chooseApi(policy, client, query)
  const { subject, aside } = await subjectOf(
    parts,
    user ?? client,
    query.tenant?.trim() || undefined,
    asked.audience,
  )
  const scopes = grantScopes(parseScope(query.scope), client, asked, subject.role)
  const amr = ['pwd', 'otp', 'mfa']
  const login = user && {
    sid: AT_LOGIN,
    grant_id: AT_LOGIN,
    device_id: AT_LOGIN,
    device_trusted: false,
    auth_time: unixSeconds(clock.now()),
    amr,
  }
  const api = apiOfToken(policy, client, asked, scopes)
  return accessClaims(
    policy.issuer,
    {
      api,
      clientId: client.id,
      subject,
      scopes,
      denials: denialsOf([client], [api.audience]),
      epoch: 0,
      login,
      aside,
    },
    clock.now(),
  )
}

async function result(parts: ConsoleParts, query: Params): Promise<Content> {
  try {
    return html`<pre id="claims">${JSON.stringify(await claimsFor(parts, query), null, 2)}</pre>`
  } catch (error) {
    if (!(error instanceof OAuthError)) throw error
    return problem(`No token would be issued: ${error.message}.`)
  }
}

export function previewScreen(parts: ConsoleParts): Screen {
  return {
    route: '/preview',
    view: async ({ query, link }) => ({
      title: 'Token preview',
      body: [
        html`<p>The claims that a token would have after a login with a second factor. Nothing is signed, and no token hook is asked. A service needs no user.</p>`,
        filterForm(
          link('/preview'),
          input('user', "User's email", query.user),
          select(
            'client',
            'Client',
            parts.clients
              .all()
              .map(({ id }) => id)
              .sort(),
            query.client,
          ),
          input('tenant', 'Tenant ID (optional)', query.tenant),
          input('audience', 'Audience (optional)', query.audience),
          input('scope', 'Scope (optional)', query.scope),
          button('Preview'),
        ),
        query.client && (await result(parts, query)),
      ],
    }),
  }
}
