import type { Client, ClientRegistry } from '../clients/client-registry.ts'
import type { GrantStore } from '../sessions/grant-store.ts'
import type { Session } from '../sessions/session-store.ts'

/**
 * The app that a visitor came from: the one that the link names, or the last that they logged in to. It is one of the
 * operator's own, and has a web address to lead back to.
 */
export async function appCameFrom(
  { clients, grants }: { clients: ClientRegistry; grants: GrantStore },
  session: Session,
  clientId: string | undefined,
): Promise<Client | undefined> {
  const ids = clientId ? [clientId] : await grants.clientIdsOf(session.id)
  return ids.map((id) => clients.find(id)).find((client) => client?.redirectOrigins[0] && !client.consent)
}
