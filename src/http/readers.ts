import type { IncomingMessage } from 'node:http'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { type Reader, withReader } from '../messages/reader.ts'
import type { User, UserStore } from '../users/user-store.ts'

const readers = new WeakMap<IncomingMessage, Reader>()

/** What the request itself says of its reader. A route adds what it learns, such as the user's `locale`. */
export function readerOf(request: IncomingMessage): Reader {
  const reader = readers.get(request) ?? {
    uiLocales: new URLSearchParams(request.url?.split('?')[1]).get('ui_locales') ?? undefined,
    acceptLanguage: request.headers['accept-language'],
  }
  readers.set(request, reader)
  return reader
}

/** For a page outside the session gate. `proofs` are the sessions or the link that say who the visitor is. */
export async function noteLocale(
  request: FastifyRequest,
  users: UserStore,
  [proof]: { user_id: string | null }[],
): Promise<User | undefined> {
  const user = proof?.user_id ? await users.byId(proof.user_id) : undefined
  readerOf(request.raw).locale = user?.locale
  return user
}

/** The mails that these routes cause are in the language of their pages. */
export function mailAsRead(app: FastifyInstance): void {
  app.addHook('preHandler', (request, _reply, done) => withReader(readerOf(request.raw), done))
}

export function keepInEnglish(app: FastifyInstance): void {
  app.addHook('onRequest', (request, _reply, done) => {
    readerOf(request.raw).englishOnly = true
    done()
  })
}
