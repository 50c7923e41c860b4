import assert from 'node:assert/strict'
import { setImmediate } from 'node:timers/promises'
import { decodeJwt } from 'jose'
import { createGuard } from '../../../src/guard/index.ts'
import { ORDERS, SECRETS } from '../../../test/support/settings.ts'
import { freePort, until } from '../../../test/support/wait.ts'
import { launchFieldgate, serve } from '../fieldgate.ts'
import { figure, percentile, printTable } from '../report.ts'

const PATIENCE = 10_000

/** Milliseconds from the answer until the last of the guards has refused the token, and from the request. */
async function timeRevocation(server, revokeUrl, guards) {
  const token = await server.serviceToken()
  const request = { headers: { authorization: `Bearer ${token}` } }
  for (const guard of guards)
    assert.equal((await guard.authenticate(request)).claims.jti, decodeJwt(token).jti)

  const askedAt = performance.now()
  assert.equal((await server.post(revokeUrl, 'billing', { token })).status, 200)
  const answeredAt = performance.now()
  for (const guard of guards) {
    while (await guard.authenticate(request).catch(({ code }) => assert.equal(code, 'UNAUTHENTICATED'))) {
      assert.ok(performance.now() - answeredAt < PATIENCE, 'a guard still accepts a revoked token')
      await setImmediate()
    }
  }
  return [performance.now() - answeredAt, performance.now() - askedAt]
}

/** The guards run in this process, each with its own connection to the feed. */
export async function revocation(bench) {
  const server = await launchFieldgate(bench)
  const PORT = `${await freePort()}`
  await serve(bench, { folder: server.folder, env: { ...server.env, PORT } })
  const client = { id: 'orders-api', secret: SECRETS['orders-api'] }
  const guards = Array.from({ length: bench.guards }, () =>
    createGuard({ issuer: server.issuer, audience: ORDERS, client }),
  )
  bench.stack.defer(() => Promise.all(guards.map((guard) => guard.close())))
  await until(() => guards.every((guard) => guard.status().feed === 'fresh'), 'the guards to connect')

  const rows = []
  for (const [place, url] of [
    ["the guards' instance", server.url('/oauth/revoke')],
    ['another instance', `http://127.0.0.1:${PORT}/oauth/revoke`],
  ]) {
    const times = []
    while (times.length < bench.revocations) times.push(await timeRevocation(server, url, guards))
    const [fromAnswer, fromRequest] = [0, 1].map((column) => times.map((pair) => pair[column]))
    const figures = [0.5, 0.99, 1].map((share) => percentile(fromAnswer, share))
    rows.push([place, ...[...figures, percentile(fromRequest, 0.99)].map(figure)])
  }
  printTable(['revoked at', 'median, ms', 'p99, ms', 'most, ms', 'p99 from the request, ms'], rows)
}
