// Adds stored/VERSION: a backup made by this version, its configuration, and what people and programs hold.
// Every secret in it is made here, for this purpose alone.
import { randomBytes } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { hash } from 'bcryptjs'
import { decodeProtectedHeader } from 'jose'
import t from 'tap'
import { stringify } from 'yaml'
import { installedVersion } from '../../src/cli/installation.ts'
import { backUp } from '../../src/db/backup/write.ts'
import { startReceiver } from '../audit/receiver.ts'
import { Authenticator } from '../login/authenticator.ts'
import { Agent } from '../support/agent.ts'
import { ORDERS, PASSWORD } from '../support/settings.ts'
import { ORIGIN, STORED, startAtFixedIssuer } from './fixed-issuer.ts'
import * as later from './stored-since-0.2.ts'

const folder = join(STORED, installedVersion())
mkdirSync(folder)

const master_key = randomBytes(32).toString('base64')
const receiver = await startReceiver(t)
const server = await startAtFixedIssuer(t, {
  receiver,
  database: 'embedded',
  env: { FIELDGATE_MASTER_KEY: master_key },
  configure(settings) {
    settings.apis.push({ audience: 'stock', scopes: ['read:stock'], algorithm: 'ES256' })
    settings.users.push({ email: 'deleted@example.com', password: PASSWORD, role: 'customer' })
    later.configure(settings, receiver)
  },
})
const { factors, audit, db } = server.parts

async function admin(method, route, body?) {
  const answer = await server.admin(method, route, body)
  if (answer.status >= 300) throw new Error(`${route}: ${JSON.stringify(answer.body)}`)
  return answer.body
}

async function create(name, fields = {}) {
  const { id, email, password } = await server.createUser({ email: `${name}@example.com`, ...fields })
  return { id, email, password }
}

async function logIn(user, params = {}) {
  const agent = new Agent(server)
  const { access_token, refresh_token, claims } = await agent.logIn(user, params)
  return { access_token, refresh_token, claims, cookies: [...agent.cookies] }
}

const ofRevokedKey = await server.serviceToken()
await admin('POST', `keys/${decodeProtectedHeader(ofRevokedKey).kid}/revoke`)
const ofRetiredKey = await server.serviceToken()
await admin('POST', 'keys/rotate', { force: true })

const enrolled = await create('enrolled', { role: 'staff', name: 'Zoë Example', department: 'sales' })
const trusted = await logIn(enrolled, {
  acr_values: 'mfa',
  trust: true,
  scope: 'openid profile offline_access',
})
const successor = (await server.refresh(trusted.refresh_token)).body.refresh_token
const consented = await logIn(await create('consenting'), { client_id: 'partner' })

const withPasskey = await create('passkey')
const key = new Authenticator(ORIGIN)
const credential = key.create(await factors.passkeys.registrationOptions(withPasskey, 'session'))
await factors.enrolPasskey(withPasskey.id, 'session', { credential })
await admin('POST', `users/${withPasskey.id}/identities`, { connection: 'github', subject: '1' })

const imported = { id: 'auth0|1', email: 'imported@example.com', password: PASSWORD }
await admin('POST', 'import/users', {
  users: [
    { id: imported.id, email: imported.email, role: 'customer', password_hash: await hash(PASSWORD, 4) },
  ],
})
const invited = await create('invited', { password: undefined })
const invitation = (await admin('POST', `users/${invited.id}/reset-link`, { invite: true })).url
const blocked = await create('blocked', { blocked: true })
await admin('DELETE', `users/${(await admin('GET', 'users?email=deleted@example.com')).items[0].id}`)

const apis = { [ORDERS]: ['read:orders'], stock: ['read:stock'] }
const { secret } = await admin('POST', 'clients', { id: 'reports', type: 'service', apis })

const revoked = {}
for (const claim of ['jti', 'sid', 'sub', 'device_id', 'client_id']) {
  const login = await logIn(
    await create(`revoked-${claim}`),
    claim === 'client_id' ? { client_id: 'portal' } : {},
  )
  await admin('POST', 'revocations', { [claim]: login.claims[claim] })
  revoked[claim] = login.access_token
}

const since_0_2 = await later.store(t, server, receiver)

await audit.flush()
audit.integrity.logCheckpoint()
const held = {
  time: server.clock.now(),
  master_key,
  postgres_version: readFileSync(join(server.folder, 'data/postgres/PG_VERSION'), 'utf8').trim(),
  checkpoint: JSON.parse(server.logs.findLast((line) => line.includes('audit checkpoint'))).checkpoint,
  keys: (await admin('GET', 'keys')).items.map(({ kid, state }) => ({ kid, state })),
  users: { enrolled, withPasskey, imported, invited, blocked },
  passkey: { id: key.id, handle: key.handle, jwk: key.privateKey.export({ format: 'jwk' }) },
  invitation,
  client: { id: 'reports', secret },
  trusted: { ...trusted, successor },
  consented,
  live: { ofRetiredKey, ofActiveKey: trusted.access_token },
  revoked: { ...revoked, kid: ofRevokedKey },
  since_0_2,
}
await backUp(db, (text) => writeFile(join(folder, 'backup.jsonl'), text))
writeFileSync(join(folder, 'fieldgate.yaml'), stringify({ ...server.settings, listen: undefined }))
writeFileSync(join(folder, 'held.json'), `${JSON.stringify(held, null, 2)}\n`)
t.comment(`Wrote ${folder}`)
t.end()
