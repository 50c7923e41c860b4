import type { IncomingMessage } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { type Reader, withReader } from '../messages/reader.ts'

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
