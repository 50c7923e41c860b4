import type { AuditLog } from '../audit/audit-log.ts'
import type { ClientRegistry } from '../clients/client-registry.ts'
import type { Copies } from '../db/copies.ts'
import { Refusal } from '../runtime/refusal.ts'
import type { Cause, Revoker } from '../sessions/revoker.ts'
import type { SessionStore } from '../sessions/session-store.ts'
import type { Devices } from '../trust/devices.ts'
import type { UserStore } from '../users/user-store.ts'

export interface RevokingParts {
  audit: AuditLog
  copies: Copies
  users: UserStore
  clients: ClientRegistry
  sessions: SessionStore
  devices: Devices
  revoker: Revoker
}

export type NamedClaim = { [Claim in 'jti' | 'sid' | 'device_id' | 'sub' | 'client_id']?: string | undefined }

const OUR_ID = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/

/** Why this id may be mistyped. It never quotes the id, so it fits in a header. */
export async function doubtAbout(
  { audit, sessions, devices }: RevokingParts,
  { jti, sid, device_id }: NamedClaim,
): Promise<string | undefined> {
  const id = jti ?? sid ?? device_id
  if (id === undefined) return undefined
  if (!OUR_ID.test(id))
    return 'No token of this server has such an id: its ids are random UUIDs in lower case. Check it for typing errors.'
  if (jti && (await audit.list({ jti, type: 'token.issued' }, 1)).length === 0)
    return 'No token with this id is in the audit log. The id may be mistyped.'
  if (sid && (await sessions.list('id', sid)).length === 0)
    return 'No session with this id is known. It may have ended already, or the id may be mistyped.'
  if (device_id && (await devices.ownerOf(device_id)) === undefined)
    return 'No device with this id is known. It may have been revoked already, or the id may be mistyped.'
  return undefined
}

/**
 * An unknown user or client is refused. Any other id is taken, since a token can outlast the record of it: the result
 * is then what `doubtAbout` said.
 */
export async function revokeByClaim(
  parts: RevokingParts,
  named: NamedClaim,
  cause: Cause,
): Promise<string | undefined> {
  // A session or a device is gone afterwards, and a token must not wait for a search of the log.
  const doubt = named.jti ? undefined : await doubtAbout(parts, named)
  await revoke(parts, named, cause)
  return named.jti ? doubtAbout(parts, named) : doubt
}

async function revoke(parts: RevokingParts, named: NamedClaim, cause: Cause): Promise<void> {
  const { copies, users, clients, revoker } = parts
  const { jti, sid, device_id, sub, client_id } = named
  if (jti) return revoker.token(jti, cause)
  if (sid) return revoker.session(sid, cause)
  if (device_id) return revoker.device(device_id, cause)
  if (sub && (await users.byId(sub))) return revoker.user(sub, cause)
  await copies.sync()
  const client = clients.find(sub ?? client_id)
  if (!client) throw new Refusal('not_found', `There is no ${sub ? 'user or ' : ''}client with this id.`)
  return sub ? revoker.accessTokensOf(sub, cause) : revoker.client(client.id, cause)
}
