import { readFileSync } from 'node:fs'
import { createServer, type Server } from 'node:http'
import { join } from 'node:path'
import { build } from 'esbuild'
import type { Guard } from 'fieldgate-guard'

interface AppOptions {
  issuer: string
  api: string
  guard: Guard
  adminSecret: string
}

const FOLDER = join(import.meta.dirname, 'app')

/** What an administrator's tool would do. The demo lets people do it to themselves. */
async function revokeUser({ issuer, adminSecret }: AppOptions, sub: string): Promise<number> {
  const body = new URLSearchParams({
    grant_type: 'client_credentials',
    client_id: 'admin',
    client_secret: adminSecret,
  })
  const { access_token } = await (
    await fetch(new URL('oauth/token', issuer), { method: 'POST', body })
  ).json()
  const { status } = await fetch(new URL('admin/v1/revocations', issuer), {
    method: 'POST',
    headers: { authorization: `Bearer ${access_token}`, 'content-type': 'application/json' },
    body: JSON.stringify({ sub }),
  })
  return status
}

/** Serves the single-page app, which is bundled in memory. */
export async function appServer(options: AppOptions): Promise<Server> {
  const { outputFiles } = await build({
    entryPoints: [join(FOLDER, 'main.ts')],
    bundle: true,
    format: 'esm',
    write: false,
    define: { ISSUER: JSON.stringify(options.issuer), API: JSON.stringify(options.api) },
  })
  const files = new Map([
    ['/', { type: 'text/html', content: readFileSync(join(FOLDER, 'index.html'), 'utf8') }],
    ['/app.css', { type: 'text/css', content: readFileSync(join(FOLDER, 'app.css'), 'utf8') }],
    ['/app.js', { type: 'text/javascript', content: outputFiles[0]?.text }],
  ])

  return createServer(async (request, response) => {
    if (request.method === 'POST' && request.url === '/revoke-me') {
      const status = await options.guard
        .authenticate(request)
        .then((auth) => revokeUser(options, auth.require().sub))
        .catch((error) => error.statusCode ?? 400)
      return response.writeHead(status).end()
    }
    const file = files.get(request.url?.split('?')[0] ?? '')
    if (!file) return response.writeHead(404).end()
    response.writeHead(200, { 'content-type': `${file.type}; charset=utf-8` }).end(file.content)
  })
}
