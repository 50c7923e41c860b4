import assert from 'node:assert/strict'
import { checkTokens } from '../check-tokens.ts'
import { launchFieldgate } from '../fieldgate.ts'
import { CONNECTIONS, postForm, repeatFor } from '../load.ts'
import { launchPeer } from '../peer.ts'
import { addUsers, refreshTokensOf, settleDatabase } from '../population.ts'
import { compare } from '../turns.ts'

/** The families take turns. Each refresh rotates the token, and signs an access token and an ID token. */
export function refreshing(server, atOnce = CONNECTIONS) {
  async function refreshNext() {
    const refresh_token = server.refreshTokens.shift()
    const answer = await postForm(server.tokenUrl, {
      grant_type: 'refresh_token',
      client_id: 'shop',
      refresh_token,
    })
    assert.ok(answer.id_token && answer.refresh_token && answer.refresh_token !== refresh_token)
    server.refreshTokens.push(answer.refresh_token)
    return answer
  }
  return {
    ...server,
    turn: (seconds) => repeatFor(seconds, atOnce, refreshNext),
    check: (samples) => checkTokens(server, samples),
  }
}

/** `bench.users` of the `users` have a refresh token in `refreshTokens`. */
export async function launchWithUsers(bench, { users = bench.users, fill = undefined, ...options } = {}) {
  return launchFieldgate(bench, {
    ...options,
    async fill(server) {
      await addUsers(server, users)
      server.refreshTokens = await refreshTokensOf(server, bench.users, users)
      await fill?.(server)
      await settleDatabase(server)
    },
  })
}

export async function refresh(bench) {
  const peer = refreshing(await launchPeer(bench, { families: bench.users }))
  await compare(bench, [peer], [refreshing(await launchWithUsers(bench))])
}
