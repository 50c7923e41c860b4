import { checkTokens } from '../check-tokens.ts'
import { basic, launchFieldgate } from '../fieldgate.ts'
import { wrk } from '../load.ts'
import { launchLoop } from '../loop.ts'
import { launchPeer } from '../peer.ts'
import { compare } from '../turns.ts'

export const SERVICE_REQUEST = { grant_type: 'client_credentials', scope: 'read:orders' }

export function issuing(server, algorithm) {
  const requests = [{ url: server.tokenUrl, form: SERVICE_REQUEST }]
  return {
    ...server,
    turn: (seconds) =>
      wrk(seconds, { requests, authorization: basic('billing'), expected: '"access_token"' }),
    async check(samples, done) {
      await checkTokens(server, samples, algorithm)
      await server.requireAudited?.(done)
    },
  }
}

async function clientCredentials(bench, algorithm) {
  const loop = { ...(await launchLoop(bench, 'crypto.sign', 'sign', { algorithm })), warmUp: 1 }
  const peer = issuing(await launchPeer(bench, { algorithm }), algorithm)
  const contenders = []
  for (const database of ['postgres', 'embedded'])
    contenders.push(issuing(await launchFieldgate(bench, { algorithm, database }), algorithm))
  await compare(bench, [loop, peer], contenders)
}

// It takes some 25,000 requests until V8 has stopped compiling, and these come slowly.
export const rs256 = (bench) => clientCredentials({ ...bench, warmUp: bench.warmUp * 4 }, 'RS256')
export const es256 = (bench) => clientCredentials(bench, 'ES256')
