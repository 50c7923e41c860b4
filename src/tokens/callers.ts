import { isRegisteredId } from '../clients/registration/ids.ts'
import { ConfigError } from '../config/config-error.ts'
import { type ClaimTemplate, IDENTITY_SCOPES } from '../config/policy-settings.ts'
import type { AccessPolicy } from '../config/schema.ts'
import { denialsOf } from '../policy/denials.ts'
import type { Api } from '../policy/policy.ts'
import { listedScopes } from '../policy/scopes.ts'
import { type AccessClaims, accessClaims, type LoginFacts } from './claims.ts'

/** Whoever may send a request, with the most that their token can hold. */
export interface Caller {
  kind: 'anonymous' | 'role' | 'service' | 'app'
  role?: string
  client?: string
  claims: AccessClaims | null
  /** The claims that are the same in all of this caller's tokens. */
  fixedClaims: string[]
}

export const ANONYMOUS: Caller = { kind: 'anonymous', claims: null, fixedClaims: [] }

/** It meets no condition, so the guard names every one that a field has. */
const WEAKEST_LOGIN: LoginFacts = {
  sid: 'session',
  grant_id: 'grant',
  device_id: 'device',
  auth_time: 0,
  amr: ['pwd'],
  device_trusted: false,
  context: {},
  risk: 100,
}

const FIXED_CLAIMS = {
  role: ['aud', 'role', 'roles'],
  app: ['aud', 'role', 'roles', 'client_id', 'azp'],
  service: ['aud', 'role', 'roles', 'client_id', 'azp', 'sub'],
}

export type Client = AccessPolicy['clients'][number]

/** The paths at which `extra_claims` repeats one of these claims. */
function copiesOf(claims: string[], template: ClaimTemplate): string[] {
  return Object.entries(template).flatMap(([name, source]) => {
    if (typeof source === 'string') return claims.includes(source) ? [name] : []
    return copiesOf(claims, source).map((path) => `${name}.${path}`)
  })
}

function scopesOf(api: Api, role: string | undefined, client?: Client): string[] {
  const held = api.entitlements.get(role)?.scopes ?? []
  return client ? held.filter((scope) => listedScopes(client, api)?.includes(scope)) : held
}

function callerOf(
  api: Api,
  kind: keyof typeof FIXED_CLAIMS,
  role: string | undefined,
  client?: Client,
): Caller {
  const scopes = scopesOf(api, role, client)
  const clientId = client?.id ?? 'app'
  const facts =
    kind === 'service'
      ? { subject: { id: clientId, role }, scopes }
      : { subject: { id: 'user', role }, scopes: [...IDENTITY_SCOPES, ...scopes], login: WEAKEST_LOGIN }
  const fixed = FIXED_CLAIMS[kind]
  const denials = denialsOf(client ? [client] : [], [api.audience])
  return {
    kind,
    ...(role !== undefined && { role }),
    ...(client && { client: client.id }),
    claims: accessClaims('', { api, clientId, epoch: 0, denials, ...facts }, Date.now()),
    fixedClaims: [...fixed, ...copiesOf(fixed, api.extra_claims)],
  }
}

/** A user of each role, whose token has every scope that the role may hold. */
export function usersOf(policy: AccessPolicy, api: Api): Caller[] {
  return Object.keys(policy.roles).map((role) => callerOf(api, 'role', role))
}

/** One stands for all the clients that register themselves. */
export function clientsAt({ clients, registration }: AccessPolicy, api: Api): Client[] {
  const registered: Client = { id: 'registration', type: 'native', consent: true, ...registration }
  return [...clients, registered].filter((client) => listedScopes(client, api))
}

export function chooseClient(policy: AccessPolicy, api: Api, id: string): Client {
  const clients = clientsAt(policy, api)
  const client = clients.find((one) => one.id === (isRegisteredId(id) ? 'registration' : id))
  if (client) return client
  const known = clients.map((one) => one.id).join(', ') || 'none'
  throw new ConfigError(`The file has no client ${id} that may call ${api.audience}. It has: ${known}.`)
}

/** A service itself, or an app on behalf of each role. */
export function callersThrough(policy: AccessPolicy, api: Api, client: Client): Caller[] {
  if (client.type === 'service') return [callerOf(api, 'service', client.role, client)]
  // With no scope of the API, a third-party app gets no token for it.
  return Object.keys(policy.roles)
    .filter((role) => !client.consent || scopesOf(api, role, client).length > 0)
    .map((role) => callerOf(api, 'app', role, client))
}

/** Each service of the API, each third-party app, and the other apps that are `named`. */
export function clientsOf(policy: AccessPolicy, api: Api, named: string[]): Caller[] {
  return clientsAt(policy, api)
    .filter(({ id, type, consent }) => type === 'service' || consent || named.includes(id))
    .flatMap((client) => callersThrough(policy, api, client))
}

/** A user of each role, whose token has every scope that the role and the client may hold. A service stands alone. */
export function columnsOf(policy: AccessPolicy, api: Api, client: Client | undefined): [string, Caller][] {
  const callers = client ? callersThrough(policy, api, client) : usersOf(policy, api)
  if (client?.type === 'service') return callers.map((caller) => [client.role ?? client.id, caller])
  return Object.keys(policy.roles).map((role) => [
    role,
    callers.find((one) => one.role === role) ?? ANONYMOUS,
  ])
}
