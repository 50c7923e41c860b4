import { fileURLToPath } from 'node:url'
import { freePort } from '../../test/support/wait.ts'
import { startPinned } from './machine.ts'

/** oidc-provider in a process of its own, with `families` refresh tokens ready. */
export async function launchPeer({ stack }, { algorithm = 'RS256', format = 'jwt', families = 0 } = {}) {
  const port = await freePort()
  const issuer = `http://localhost:${port}`
  const script = fileURLToPath(new URL('./peer-server.ts', import.meta.url))
  const running = startPinned(stack, [script, JSON.stringify({ issuer, port, algorithm, format, families })])
  const [, refreshTokens] = await running.printed(/^ready (.*)\n/m)
  return {
    name: 'oidc-provider',
    issuer,
    jwksUrl: `${issuer}/jwks`,
    tokenUrl: `${issuer}/token`,
    introspectionUrl: `${issuer}/token/introspection`,
    process: running,
    refreshTokens: JSON.parse(refreshTokens),
  }
}
