import { randomBytes } from 'node:crypto'
import { stringify } from 'yaml'
import { createGuard } from '../../../src/guard/index.ts'
import { MAIN, scratchFolder, spawnProgram } from '../../support/process.ts'
import { answerOf } from '../../support/server.ts'
import { baseSettings, ORDERS, SECRETS } from '../../support/settings.ts'
import { freePort, until } from '../../support/wait.ts'
import { startNginx } from './proxies.ts'

const WRONG_CLOCK = new URL('./wrong-clock.ts', import.meta.url).href

/** Requests to the server at `origin`. `send` stands in for fetch. */
export function clientOf(origin, send = fetch) {
  const url = (route) => origin + route
  const request = async (route, init = {}) => answerOf(await send(url(route), init))
  const client = {
    issuer: url('/'),
    url,
    request,
    post(route, client_id, params) {
      const all = Object.entries({ client_id, client_secret: SECRETS[client_id], ...params })
      const body = new URLSearchParams(all.filter(([, value]) => value !== undefined))
      return request(route, { method: 'POST', body })
    },
    serviceToken: (id = 'billing') => client.post('/oauth/token', id, { grant_type: 'client_credentials' }),
    refresh: (refresh_token) =>
      client.post('/oauth/token', 'shop', { grant_type: 'refresh_token', refresh_token }),
    introspect: (token) => client.post('/oauth/introspect', 'orders-api', { token }),
    /** `route` is below `/admin/v1/`. */
    async admin(method, route, body?) {
      const token = await client.serviceToken('admin')
      if (token.status !== 200) return token
      const headers = {
        authorization: `Bearer ${token.body.access_token}`,
        ...(body && { 'content-type': 'application/json' }),
      }
      return request(`/admin/v1/${route}`, { method, headers, body: body && JSON.stringify(body) })
    },
  }
  return client
}

/** Asks again for as long as the answer is 503 or none, as a client should. */
export function insist(ask) {
  return until(async () => {
    const answer = await ask().catch(throwUnlessNetwork)
    return answer?.status !== 503 && answer
  }, 'an answer other than 503')
}

export function throwUnlessNetwork(error) {
  if (!/^(fetch failed|terminated)$/.test(error.message)) throw error
}

async function instanceOf(t, cwd, env, clockOffset = 0) {
  const port = await freePort()
  const instance = {
    ...clientOf(`http://127.0.0.1:${port}`),
    port,
    /** Each process that has been this instance, with the time at which it was started as `since`. */
    lives: [],
    clockOffset,
    async start() {
      const life = spawnProgram(process.execPath, ['--import', WRONG_CLOCK, MAIN, 'serve'], {
        cwd,
        env: { ...env, PORT: String(port), CLOCK_OFFSET: String(instance.clockOffset) },
      })
      instance.lives.push(Object.assign(life, { since: Date.now() }))
      await life.printed(/Fieldgate is running/)
    },
    kill: (signal) => instance.lives.at(-1).kill(signal),
    ready: () => insist(() => instance.request('/readyz')),
  }
  t.teardown(() => instance.lives.at(-1)?.kill('SIGKILL'))
  return instance
}

/** A process for each of `databaseUrls`, all started at once, behind nginx. The site's own requests go through it. */
export async function startSite(t, databaseUrls, configure, clockOffsets = []) {
  const port = await freePort()
  const origin = `http://127.0.0.1:${port}`
  const settings = { issuer: `${origin}/`, trusted_proxies: ['127.0.0.1'], ...baseSettings() }
  configure(settings)
  const folder = scratchFolder(t, { 'fieldgate.yaml': stringify(settings) })
  const FIELDGATE_MASTER_KEY = randomBytes(32).toString('base64')
  const instances = await Promise.all(
    databaseUrls.map((DATABASE_URL, index) =>
      instanceOf(t, folder, { DATABASE_URL, FIELDGATE_MASTER_KEY }, clockOffsets[index]),
    ),
  )
  await Promise.all(instances.map((instance) => instance.start()))
  await startNginx(
    t,
    port,
    instances.map((instance) => instance.port),
  )

  return {
    ...clientOf(origin),
    origin,
    instances,
    /** A real guard. Its function answers as introspection would, with 503 where the guard cannot tell. */
    guard() {
      const client = { id: 'orders-api', secret: SECRETS['orders-api'] }
      const guard = createGuard({ issuer: settings.issuer, audience: ORDERS, client })
      t.teardown(() => guard.close())
      const introspect = (token) =>
        guard.authenticate({ headers: { authorization: `Bearer ${token}` } }).then(
          () => ({ status: 200, body: { active: true } }),
          ({ extensions }) =>
            extensions.code === 'UNAVAILABLE' ? { status: 503 } : { status: 200, body: { active: false } },
        )
      return { introspect, connected: () => until(() => guard.status().feed === 'fresh', 'the feed') }
    },
  }
}
