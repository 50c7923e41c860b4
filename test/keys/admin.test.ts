import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import t from 'tap'
import { startFieldgate } from '../support/server.ts'
import { SECRETS } from '../support/settings.ts'

const MAIN = fileURLToPath(new URL('../../src/cli/main.ts', import.meta.url))
const server = await startFieldgate(t)
const kidIn = (items, state) => items.find((key) => key.state === state).kid
const list = async () =>
  (await server.admin('GET', 'keys')).body.items.map(({ kid, state }) => ({ kid, state }))

function keys(...args) {
  const env = { FIELDGATE_ADMIN_SECRET: SECRETS.admin }
  return new Promise((resolve) =>
    execFile(process.execPath, [MAIN, 'keys', ...args], { cwd: server.folder, env }, (error, out, err) =>
      resolve({ status: error?.code ?? 0, out, err }),
    ),
  )
}

t.test('the list shows an active and a next key, and nothing private', async (t) => {
  const { body } = await server.admin('GET', 'keys')
  t.same(body.items.map((key) => key.state).sort(), ['active', 'next'])
  t.equal(body.next, null)
  t.notMatch(JSON.stringify(body), /handle/)
})

t.test('a rotation waits for publish_ahead unless it is forced', async (t) => {
  const before = await list()
  t.match(await server.admin('POST', 'keys/rotate'), { status: 409, body: { detail: /publish_ahead/ } })
  t.equal((await server.admin('POST', 'keys/rotate', { force: 'yes' })).status, 400)
  t.same(await list(), before)

  const forced = (await server.admin('POST', 'keys/rotate', { force: true })).body.items
  t.equal(kidIn(forced, 'active'), kidIn(before, 'next'))
  server.clock.advance(3_601_000)
  const due = (await server.admin('POST', 'keys/rotate')).body.items
  t.equal(kidIn(due, 'active'), kidIn(forced, 'next'))
  t.equal((await server.events({ type: 'key.rotated' })).length, 2)
})

t.test('changes need admin:write', async (t) => {
  const before = await list()
  const authorization = `Bearer ${await server.serviceToken('admin', { scope: 'admin:read' })}`
  for (const route of ['keys/rotate', 'keys/reencrypt', `keys/${kidIn(before, 'active')}/revoke`]) {
    const url = server.url(`/admin/v1/${route}`)
    t.equal((await fetch(url, { method: 'POST' })).status, 401)
    t.equal((await fetch(url, { method: 'POST', headers: { authorization } })).status, 403)
  }
  t.same(await list(), before)
})

t.test('the commands', async (t) => {
  const before = await list()
  t.match(await keys('list'), { status: 0, out: new RegExp(`${kidIn(before, 'active')} +RS256 +active`) })
  const rotated = JSON.parse((await keys('rotate', '--force', '--json')).out)
  t.equal(kidIn(rotated, 'active'), kidIn(before, 'next'))
  const revoked = JSON.parse((await keys('revoke', kidIn(rotated, 'active'), '--json')).out)
  t.equal(kidIn(revoked, 'active'), kidIn(rotated, 'next'))
  t.match(await keys('reencrypt'), { status: 0, out: /Encrypted 0 values again/ })
  t.match(await keys('revoke', '..'), { status: 2, err: /is not an id/ })
  t.match(await keys('revoke', 'no/such key'), { status: 1, err: /no key with this kid/ })
})
