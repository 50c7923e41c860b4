import { createPrivateKey } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createLocalJWKSet, decodeJwt, jwtVerify } from 'jose'
import t from 'tap'
import { parse } from 'yaml'
import { installedVersion } from '../../src/cli/installation.ts'
import { withDatabase } from '../../src/cli/with-database.ts'
import { restore } from '../../src/db/backup/restore.ts'
import { MINUTE } from '../../src/runtime/clock.ts'
import { GrantStore } from '../../src/sessions/grant-store.ts'
import { choosePassword, NEW_PASSWORD } from '../accounts/journeys.ts'
import { startReceiver } from '../audit/receiver.ts'
import { Authenticator, optionsOn } from '../login/authenticator.ts'
import { Agent } from '../support/agent.ts'
import { needsPostgres } from '../support/postgres.ts'
import { ORIGIN, STORED, startAtFixedIssuer } from './fixed-issuer.ts'
import * as later from './stored-since-0.2.ts'

async function open(t, version, database) {
  const read = (name) => readFileSync(join(STORED, version, name), 'utf8')
  const held = JSON.parse(read('held.json'))
  const age = Date.now() - held.time - MINUTE
  const receiver = await startReceiver(t)
  const server = await startAtFixedIssuer(t, {
    receiver,
    database,
    env: { FIELDGATE_MASTER_KEY: held.master_key },
    async configure(settings, { folder, env, clock }) {
      Object.assign(settings, parse(read('fieldgate.yaml')))
      const lines = ReadableStream.from(read('backup.jsonl').trimEnd().split('\n'))
      await withDatabase({ folder, env, log_level: 'silent' }, (db) => restore(db, lines))
      clock.advance(-age)
    },
  })
  // The database keeps the real time, so a write's deadline must be dated by it.
  const { advance } = GrantStore.prototype
  t.capture(GrantStore.prototype, 'advance', function (...given) {
    server.clock.advance(age)
    const advanced = advance.apply(this, given)
    server.clock.advance(-age)
    return advanced
  })
  return { held, server, receiver }
}

async function useEverything(t, { held, server, receiver }) {
  const { enrolled, withPasskey, imported, invited, blocked } = held.users
  const browserOf = ({ cookies }) => Object.assign(new Agent(server), { cookies: new Map(cookies) })
  const withPassword = async ({ email, password }) => {
    const agent = new Agent(server)
    const { page } = await agent.authorize()
    return { agent, page: await agent.submit(page, { email, password }) }
  }

  await t.test('the audit log', async (t) => {
    const { body } = await server.admin('GET', `audit/verify?checkpoint=${held.checkpoint}`)
    t.has(body, { ok: true })
    t.has(await server.events({ type: 'user.created', sub: enrolled.id }), [{ sub: enrolled.id }])
  })

  await t.test('keys, tokens and revocations', async (t) => {
    t.has((await server.admin('GET', 'keys')).body.items, held.keys)
    const jwks = createLocalJWKSet(await (await fetch(server.url('/.well-known/jwks.json'))).json())
    const verify = (token) => jwtVerify(token, jwks, { currentDate: new Date(server.parts.clock.now()) })
    for (const [name, token] of Object.entries(held.live)) {
      await t.resolves(verify(token), name)
      t.equal(await server.isActive(token), true, name)
    }
    for (const [claim, token] of Object.entries(held.revoked))
      t.equal(await server.isActive(token), false, `revoked by ${claim}`)
    for (const [audience, alg] of [
      [undefined, 'RS256'],
      ['stock', 'ES256'],
    ]) {
      const token = await server.serviceToken(held.client.id, { client_secret: held.client.secret, audience })
      t.has(await verify(token), { protectedHeader: { alg } })
    }
  })

  await t.test('sessions, devices, consents and refresh tokens', async (t) => {
    const { sub, sid, device_id, role, tenant_id, department } = held.trusted.claims
    const same = { sub, sid, device_id, role, tenant_id, department, mfa_verified: true }
    const browser = browserOf(held.trusted)
    t.has(await browser.logIn(enrolled, { prompt: 'none' }), { claims: same })
    t.same((await browserOf(held.consented).logIn({}, { client_id: 'partner' })).seen, [])

    const { body } = await server.refresh(held.trusted.successor)
    t.has(decodeJwt(body.access_token), same)
    t.equal(decodeJwt(body.id_token).name, 'Zoë Example')
    t.equal((await server.refresh(held.trusted.refresh_token)).body.error, 'invalid_grant')
    t.equal(await server.isActive(body.access_token), false, 'the used token was known for what it is')
    t.same((await browser.logIn(enrolled, { prompt: 'login' })).seen, ['Log in'], 'the device is trusted')
  })

  await t.test('passwords and factors', async (t) => {
    t.same((await new Agent(server).logIn(enrolled)).claims.amr, ['pwd', 'otp', 'mfa'])
    const { agent, page } = await withPassword(enrolled)
    const [code] = enrolled.recoveryCodes
    t.ok((await agent.submit(await agent.open(`${page.url}?use=recovery`), { code })).params.code)

    const { jwk, ...passkey } = held.passkey
    const key = Object.assign(new Authenticator(ORIGIN), passkey, {
      privateKey: createPrivateKey({ key: jwk, format: 'jwk' }),
    })
    const visitor = new Agent(server)
    const login = await visitor.authorize()
    const end = await visitor.submit(login.page, { credential: key.get(optionsOn(login.page)) }, 'passkey')
    t.equal(decodeJwt((await login.redeem(end)).body.access_token).sub, withPasskey.id)
    t.has((await server.admin('GET', `users/${withPasskey.id}/identities`)).body.items, [
      { connection: 'github', subject: '1' },
    ])

    t.equal((await new Agent(server).logIn(imported)).claims.sub, imported.id)
    await choosePassword(new Agent(server), held.invitation)
    t.ok((await withPassword({ ...invited, password: NEW_PASSWORD })).page.params.code)
    t.match((await withPassword(blocked)).page.html, /blocked/)
    t.same((await server.admin('GET', 'users?email=deleted@example.com')).body.items, [])
  })

  if (held.since_0_2) await later.use(t, server, held.since_0_2, receiver)
}

const versions = readdirSync(STORED)
t.same(
  ['0.1.0', '0.2.0', installedVersion()].filter((version) => !versions.includes(version)),
  [],
)
for (const version of versions) {
  t.test(`what ${version} stored works on Postgres`, needsPostgres, async (t) =>
    useEverything(t, await open(t, version, 'postgres')),
  )
  t.test(`what ${version} stored works on the embedded database`, async (t) => {
    const opened = await open(t, version, 'embedded')
    await useEverything(t, opened)
    t.equal(
      readFileSync(join(opened.server.folder, 'data/postgres/PG_VERSION'), 'utf8').trim(),
      opened.held.postgres_version,
      "PGlite can open that version's data folder, which it cannot across major versions of Postgres",
    )
  })
}
