import { join } from 'node:path'
import { startFieldgate } from '../support/server.ts'

export const STORED = join(import.meta.dirname, 'stored')
export const ORIGIN = 'http://localhost:8400'

const directFetch = fetch

/** Tokens and passkeys name their issuer, so it stays the same, and `fetch` is led to the port in use. */
export function startAtFixedIssuer(t, { configure, ...options }) {
  return startFieldgate(t, {
    ...options,
    async configure(settings, server) {
      settings.issuer = `${ORIGIN}/`
      const actual = `http://127.0.0.1:${settings.listen.port}`
      globalThis.fetch = (url, init) => directFetch(String(url).replace(ORIGIN, actual), init)
      await configure(settings, server)
    },
  })
}
