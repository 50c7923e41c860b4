import type { FastifyInstance, FastifyReply } from 'fastify'
import type { JWTPayload } from 'jose'
import type { ClientRegistry } from '../clients/client-registry.ts'
import type { Site } from '../config/site.ts'
import type { Copies } from '../db/copies.ts'
import type { Browsers } from '../http/browsers.ts'
import { type Params, readParams, toQuery } from '../http/params.ts'
import { noteLocale } from '../http/readers.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import type { Layout } from '../pages/layout.ts'
import { confirmLogoutPage, loggedOutPage } from '../pages/notices.ts'
import { Refusal } from '../runtime/refusal.ts'
import type { Consents } from '../sessions/consents.ts'
import type { Revoker } from '../sessions/revoker.ts'
import type { Session, SessionStore } from '../sessions/session-store.ts'
import type { TokenVerifier } from '../tokens/token-verifier.ts'
import type { UserStore } from '../users/user-store.ts'
import { allowsReturnAfterLogout } from './return-addresses.ts'

interface Parts {
  site: Site
  copies: Copies
  clients: ClientRegistry
  users: UserStore
  verifier: TokenVerifier
  sessions: SessionStore
  consents: Consents
  revoker: Revoker
  browsers: Browsers
  layout: Layout
}

interface Logout {
  destination: string | undefined
  /** The session that the app's ID token came from. */
  hintedSid?: unknown
}

/** An address is followed only if the client has registered it. Without a client, any client's will do. */
function checkDestination({ clients }: Parts, clientId: string | undefined, address: string): URL {
  const candidates = clientId === undefined ? clients.all() : [clients.find(clientId)]
  if (candidates.some((client) => client && allowsReturnAfterLogout(client, address))) return new URL(address)
  throw new UserRefusal('invalid', say('logout.unknown_address'))
}

/** An app that is gone, or whose consent was withdrawn, has no say over the session any more. */
async function readHint(
  { verifier, clients, consents }: Parts,
  token: string,
): Promise<JWTPayload | undefined> {
  const hint = await verifier.idTokenHint(token)
  const client = clients.find(String(hint?.aud))
  if (!hint || !client) return undefined
  const approvals = client.consent ? await consents.list(String(hint.sub)) : undefined
  return approvals?.every(({ client_id }) => client_id !== client.id) ? undefined : hint
}

/** OpenID Connect RP-Initiated Logout, section 2. */
async function readLogout(parts: Parts, params: Params): Promise<Logout> {
  await parts.copies.requireFresh()
  const hint = params.id_token_hint === undefined ? undefined : await readHint(parts, params.id_token_hint)
  // Section 4 forbids the redirect. But the hint may only have outlived its key, so the person can still log out.
  if (params.id_token_hint !== undefined && !hint) return { destination: undefined }
  const clientId = hint ? String(hint.aud) : params.client_id
  if ((params.client_id ?? clientId) !== clientId)
    throw new Refusal('invalid', 'client_id differs from that of id_token_hint.')
  if (params.post_logout_redirect_uri === undefined) return { destination: undefined, hintedSid: hint?.sid }
  if (clientId === undefined)
    throw new Refusal('invalid', 'post_logout_redirect_uri needs client_id or id_token_hint.')
  const url = checkDestination(parts, clientId, params.post_logout_redirect_uri)
  if (params.state !== undefined) url.searchParams.set('state', params.state)
  return { destination: url.href, hintedSid: hint?.sid }
}

export function logoutRoutes(app: FastifyInstance, parts: Parts): void {
  const { site, browsers, layout, revoker, users, clients, copies, sessions } = parts

  async function logOut(
    reply: FastifyReply,
    ending: Session[],
    destination: string | undefined,
  ): Promise<FastifyReply> {
    if (!destination) await noteLocale(reply.request, users, ending)
    for (const { id, user_id } of ending) await revoker.session(id, { by: user_id, reason: 'logout' })
    if (ending.length > 0) browsers.sessionCookie.clear(reply)
    return destination
      ? reply.header('cache-control', 'no-store').redirect(destination, 303)
      : layout.send(reply, loggedOutPage())
  }

  app.get('/oidc/logout', { exposeHeadRoute: false }, async (request, reply) => {
    const params = readParams(request.query)
    const { destination, hintedSid } = await readLogout(parts, params)
    const own = (await browsers.visitor(request)).sessions
    const [session] = own
    if (!session) {
      // A frame on another site gets no cookie. The app must not be told of a logout that did not happen.
      const hinted = typeof hintedSid === 'string' ? await sessions.list('id', hintedSid) : []
      return logOut(reply, hinted, destination)
    }
    if (own.some(({ id }) => id === hintedSid)) return logOut(reply, own, destination)
    const csrf = browsers.csrfToken(browsers.sessionCookie.read(request) ?? '')
    const action = site.path(`/oidc/logout/confirm?${toQuery(params)}`)
    const user = await noteLocale(request, users, own)
    return layout.send(reply, confirmLogoutPage(action, csrf, user?.email))
  })

  // A POST from the app's site has no cookies, and the GET that follows it does.
  app.post('/oidc/logout', (request, reply) =>
    reply.redirect(site.url(`/oidc/logout?${toQuery(readParams(request.body))}`), 303),
  )

  app.post('/oidc/logout/confirm', async (request, reply) => {
    const { destination } = await readLogout(parts, readParams(request.query))
    const own = (await browsers.visitor(request)).sessions
    if (own.length > 0) browsers.readForm(request, browsers.sessionCookie.read(request) ?? '')
    return logOut(reply, own, destination)
  })

  // Auth0's form of logout, which never asks. Without returnTo it goes to the client's first address.
  app.get('/v2/logout', { exposeHeadRoute: false }, async (request, reply) => {
    const { client_id, returnTo } = readParams(request.query)
    await copies.requireFresh()
    const destination = returnTo
      ? checkDestination(parts, client_id, returnTo).href
      : clients.find(client_id)?.logout_uris[0]
    return logOut(reply, (await browsers.visitor(request)).sessions, destination)
  })
}
