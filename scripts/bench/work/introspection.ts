import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { decodeJwt } from 'jose'
import { basic, launchFieldgate } from '../fieldgate.ts'
import { postForm, wrk } from '../load.ts'
import { launchPeer } from '../peer.ts'
import { compare } from '../turns.ts'
import { SERVICE_REQUEST } from './tokens.ts'

const BATCH = 1000

async function introspecting(server, count) {
  const tokens = []
  const issue = () => postForm(server.tokenUrl, SERVICE_REQUEST, { authorization: basic('billing') })
  while (tokens.length < count) tokens.push(...(await Promise.all(Array.from({ length: 20 }, issue))))
  const requests = tokens.map(({ access_token }) => ({
    url: server.introspectionUrl,
    form: { token: access_token },
  }))
  return {
    ...server,
    turn: (seconds) =>
      wrk(seconds, { requests, authorization: basic('orders-api'), expected: '"active":true' }),
  }
}

/** The peer has nothing like it: it forgets a token that is revoked. */
async function launchWithRevocations(bench) {
  let revoked: string
  async function fill(server) {
    revoked = await server.serviceToken()
    const ids = [decodeJwt(revoked).jti, ...Array.from({ length: bench.revoked - 1 }, () => randomUUID())]
    while (ids.length > 0) await server.parts.revocations.add('jti', ids.splice(0, BATCH))
  }
  const server = await launchFieldgate(bench, { fill })
  assert.equal(await server.isActive(revoked), false)
  return server
}

export async function introspection(bench) {
  const peer = await introspecting(await launchPeer(bench, { format: 'opaque' }), bench.tokens)
  await compare(bench, [peer], [await introspecting(await launchWithRevocations(bench), bench.tokens)])
}
