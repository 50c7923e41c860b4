import { join } from 'node:path'
import { startFieldgate } from '../support/server.ts'

export const STORED = join(import.meta.dirname, 'stored')
export const ORIGIN = 'http://localhost:8400'
export const WEBHOOK = 'http://localhost:8401/hook'

const directFetch = fetch

/** Tokens and passkeys name their issuer, and messages their webhook. So those stay, and `fetch` is led to the ports in use. */
export function startAtFixedIssuer(t, { configure, receiver, ...options }) {
  return startFieldgate(t, {
    ...options,
    async configure(settings, server) {
      settings.issuer = `${ORIGIN}/`
      const actual = `http://127.0.0.1:${settings.listen.port}`
      globalThis.fetch = (url, init) =>
        directFetch(String(url).replace(WEBHOOK, receiver.url).replace(ORIGIN, actual), init)
      await configure(settings, server)
    },
  })
}
