import { decodeJwt, decodeProtectedHeader } from 'jose'
import * as oidc from 'openid-client'
import t from 'tap'
import { pruneExpired } from '../../src/db/prune.ts'
import { guardOf } from '../oauth/guards/real-guard.ts'
import { startFieldgate } from '../support/server.ts'
import { SECRETS } from '../support/settings.ts'
import { discover, outcomeOf, secondsOn } from './clients.ts'

const DAY = 86_400
const server = await startFieldgate(t, {
  configure: ({ clients }) => clients.push({ ...clients.find(({ id }) => id === 'billing'), id: 'payroll' }),
})
const ask = (not_before) =>
  server.post('/oauth/token', 'billing', { grant_type: 'client_credentials', not_before })

t.test('not_before is Unix seconds, at most a day ahead, and only for a service', async (t) => {
  const now = secondsOn(server)
  for (const bad of [now + DAY + 120, now * 1000, 'tomorrow', -5, `${now}.5`, '1e9'])
    t.equal(outcomeOf(await ask(bad)), '400 invalid_request', String(bad))
  const { iat, nbf, exp } = decodeJwt((await ask(now - 3600)).body.access_token)
  t.same([nbf, exp], [iat, iat + 600], 'a time in the past starts it now')
  t.match((await server.refresh('any', { not_before: now + 60 })).body.error_description, 'not_before')
})

t.test('a token starts on time, and its key and its revocations outlast the wait', async (t) => {
  const billing = await discover(server, 'billing', oidc.ClientSecretPost(SECRETS.billing))
  const not_before = secondsOn(server) + DAY
  const { access_token: token, expires_in } = await oidc.clientCredentialsGrant(billing, { not_before })
  const { iat, nbf, exp } = decodeJwt(token)
  t.same([nbf, exp, expires_in], [not_before, not_before + 600, exp - iat])
  t.equal(await server.isActive(token), false)
  await t.test('a guard refuses it early', async (t) => {
    t.match(await guardOf(t, server).verdict(token), '"nbf"')
  })

  const revoked = await Promise.all(
    ['billing', 'billing', 'payroll'].map((id) => server.serviceToken(id, { not_before })),
  )
  await oidc.tokenRevocation(billing, revoked[0])
  await server.admin('POST', 'revocations', { jti: decodeJwt(revoked[1]).jti })
  await server.admin('POST', 'revocations', { client_id: 'payroll' })
  await server.parts.keyRotation.rotate(true, 'test')

  async function skip(seconds) {
    server.clock.advance(seconds * 1000)
    await server.parts.keyRotation.maintain()
    await pruneExpired(server.parts.db, new Date(server.parts.clock.now()))
    await server.restart()
    return server.parts.keyRing.jwks().keys.map(({ kid }) => kid)
  }
  const { kid } = decodeProtectedHeader(token)
  t.ok((await skip(DAY + 400)).includes(kid))
  await t.test('a day later', async (t) => {
    const { verdict, connected } = guardOf(t, server)
    await connected()
    t.same([await server.isActive(token), await verdict(token)], [true, 'accepted'])
    for (const dead of revoked)
      t.match([await server.isActive(dead), await verdict(dead)], [false, /revoked/])
  })
  t.notOk((await skip(600)).includes(kid), 'the key goes once the token has expired')
  t.equal(await server.isActive(token), false)
})
