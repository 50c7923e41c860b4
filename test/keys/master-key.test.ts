import { randomBytes } from 'node:crypto'
import { globSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import t from 'tap'
import { MINUTE } from '../../src/runtime/clock.ts'
import { SEALED_COLUMNS } from '../../src/secrets/sealed-columns.ts'
import { keyIdOf } from '../../src/secrets/sealer.ts'
import { Agent } from '../support/agent.ts'
import { needsPostgres } from '../support/postgres.ts'
import { startFieldgate } from '../support/server.ts'
import { askForToken, kidOf } from './support/observe.ts'

const [OLD, NEW, THIRD] = Array.from({ length: 3 }, () => randomBytes(32).toString('base64'))
const BOTH = { FIELDGATE_MASTER_KEY: NEW, FIELDGATE_PREVIOUS_MASTER_KEY: OLD }
const server = await startFieldgate(t, { env: { FIELDGATE_MASTER_KEY: OLD } })
const restartWith = (env) => server.restart(() => Object.assign(server.env, env))
const reencrypt = () => server.admin('POST', 'keys/reencrypt')

async function keyIdsInUse() {
  const selects = SEALED_COLUMNS.map(({ table, column }) => `select ${column} as sealed from ${table}`)
  const rows = await server.sql(selects.join(' union all '))
  return [...new Set(rows.flatMap(({ sealed }) => (sealed ? keyIdOf(sealed) : [])))]
}

t.test('every sealed column and every purpose is covered', async (t) => {
  const columns = await server.sql(`select table_name || '.' || column_name as name
    from information_schema.columns where table_schema = 'public' and column_name like 'sealed%'`)
  t.same(
    SEALED_COLUMNS.map(({ table, column }) => `${table}.${column}`).sort(),
    [...columns.map(({ name }) => name), 'signing_keys.handle'].sort(),
  )
  const source = globSync(`${fileURLToPath(new URL('../../src', import.meta.url))}/**/*.ts`)
  const calls = source.flatMap((file) => [
    ...readFileSync(file, 'utf8').matchAll(/sealer\.seal\(\s*'([^']+)'/g),
  ])
  // A console's form is sealed into its confirmation page, and stored nowhere.
  const purposes = ['form', ...SEALED_COLUMNS.map(({ purpose }) => purpose)]
  t.same(new Set(calls.map(([, purpose]) => purpose)), new Set(purposes))
})

t.test(
  'instances that are restarted one by one lose nothing, and go on serving',
  needsPostgres,
  async (t) => {
    const oldId = server.parts.sealer.sealingKeyId
    const user = await server.createUser({ totp: true, role: 'manager' })
    const login = await new Agent(server).logIn(user)

    await restartWith(BOTH)
    const lagging = await server.twin({ FIELDGATE_MASTER_KEY: OLD, FIELDGATE_PREVIOUS_MASTER_KEY: undefined })
    await server.parts.keyRotation.rotate(true, 'test')
    await server.parts.keyRotation.rotate(true, 'test')
    await lagging.parts.copies.sync()
    t.equal(
      (await askForToken(server, lagging)).status,
      200,
      'the old instance signs with what the new one made',
    )
    t.match(await reencrypt(), { status: 409, body: { detail: /1 running instance/ } })
    t.same(await keyIdsInUse(), [oldId])

    await lagging.stop()
    const second = await server.twin()
    const agent = new Agent(server)
    const halfway = await agent.authorize()
    const kid = kidOf(await server.serviceToken())
    let outcome = null
    const running = reencrypt().then((answer) => {
      outcome = answer
    })
    const statuses = new Set()
    while (!outcome) {
      for (const instance of [server, second]) statuses.add((await askForToken(server, instance)).status)
      await second.parts.accounts.create(
        {
          ...user,
          id: undefined,
          password: undefined,
          email: `${randomBytes(6).toString('hex')}@example.com`,
        },
        'test',
      )
    }
    await running
    t.same([...statuses], [200])
    t.match(outcome, { status: 200, body: { unreadable: { length: 0 } } })
    t.same(await keyIdsInUse(), [server.parts.sealer.newestKeyId])
    t.same((await reencrypt()).body, { reencrypted: 0, unreadable: [] })
    t.equal((await server.events({ type: 'master_key.rotated' })).length, 1)

    await restartWith({ FIELDGATE_PREVIOUS_MASTER_KEY: undefined })
    t.equal(kidOf(await server.serviceToken()), kid)
    t.equal((await server.refresh(login.refresh_token)).status, 200)
    const end = await agent.walk(halfway.page, user)
    t.equal((await halfway.redeem(end)).status, 200, 'a login that was under way ends, with its TOTP')
    await t.rejects(server.twin({ FIELDGATE_MASTER_KEY: OLD }), /is not the one/)
  },
)

t.test(
  'the previous key cannot be dropped too soon, and a second run finishes the work',
  needsPostgres,
  async (t) => {
    const user = await server.createUser({ totp: true, role: 'manager' })
    const row = `user_id = '${user.id}'`
    const [{ sealed_secret }] = await server.sql(`select sealed_secret from totp_factors where ${row}`)
    const restore = (text) => server.sql(`update totp_factors set sealed_secret = '${text}' where ${row}`)
    await restartWith({ FIELDGATE_MASTER_KEY: THIRD, FIELDGATE_PREVIOUS_MASTER_KEY: NEW })
    const { sealer, clock } = server.parts
    const expiry = new Date(clock.now() + 10 * MINUTE).toISOString()
    const many = Array.from(
      { length: 1200 },
      (_, id) => `('${id}', '${sealer.seal('oauth record', `${id}`, '{}')}', '${expiry}')`,
    )
    await server.sql(`insert into oauth_records (id_hash, sealed_payload, expires_at) values ${many}`)
    await server.sql(
      `insert into master_key_holders values ('killed long ago', 'other', 'other', '2000-01-01')`,
    )

    await restore(`${keyIdOf(sealed_secret)}.damaged`)
    const first = (await reencrypt()).body
    t.same(first.unreadable, [`totp_factors ${user.id}`], 'a damaged row is named, and stops nothing')
    t.ok(first.reencrypted > 1200)

    await restore(sealed_secret)
    await t.rejects(
      server.twin({ FIELDGATE_PREVIOUS_MASTER_KEY: undefined }),
      /totp_factors is still encrypted/,
    )
    t.same((await reencrypt()).body, { reencrypted: 1, unreadable: [] })
    await restartWith({ FIELDGATE_PREVIOUS_MASTER_KEY: undefined })
    t.ok((await new Agent(server).logIn(user)).claims.mfa_verified)
  },
)
