import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ChainStore } from '../../src/audit/chain-store.ts'
import { EVENT_TYPES } from '../../src/audit/events.ts'
import { hasPostgres, needsPostgres } from '../support/postgres.ts'
import { startFieldgate } from '../support/server.ts'
import { until } from '../support/wait.ts'

const HOUR = 3_600_000
const server = await startFieldgate(t, {
  configure: (settings) => Object.assign(settings, { audit: { checkpoint_every: '1s' } }),
})
const { audit, db, copies } = server.parts
const twin = hasPostgres ? await server.twin() : server
const noteMany = (log, count, event) => {
  for (let n = 0; n < count; n++) log.note(event)
}

t.test('the docs list every type of event', async (t) => {
  const page = readFileSync(new URL('../../docs/reference/audit.md', import.meta.url), 'utf8')
  const rows = page.slice(page.indexOf('## Event types')).matchAll(/^\| `(.+?)` \| (.+) \|$/gm)
  t.same(Object.fromEntries([...rows].map(([, type, meaning]) => [type, meaning])), EVENT_TYPES)
})

t.test('a recorded event commits with its transaction, or not at all', async (t) => {
  const heard = []
  audit.subscribe(({ sub }) => heard.push(sub))
  const failing = db.transaction(async () => {
    await audit.record({ type: 'user.created', sub: 'undone' })
    throw new Error('undo')
  })
  await t.rejects(failing, /undo/)
  await db.transaction(async () => {
    await audit.record({ type: 'user.created', sub: 'done' })
    await audit.record({ type: 'user.updated', sub: 'done' })
  })
  t.same(heard, ['done', 'done'])
  t.same(await server.events({ sub: 'undone' }), [])
  t.match(await server.events({ sub: 'done', types: ['user.created', 'user.deleted'] }), { length: 1 })
  t.match(await server.events({ sub: 'done' }), [{ type: 'user.updated' }, { type: 'user.created' }])
})

t.test('an open transaction holds up no other, and tail does not skip it', needsPostgres, async (t) => {
  const filter = { sub: 'tailed' }
  const [recorded, release] = [Promise.withResolvers(), Promise.withResolvers()]
  const slow = db.transaction(async () => {
    await audit.record({ type: 'user.created', ...filter })
    recorded.resolve()
    await release.promise
  })
  await recorded.promise
  await twin.parts.audit.record({ type: 'user.updated', ...filter })
  const before = await audit.tail(filter, 10)
  release.resolve()
  await slow
  const after = await audit.tail(filter, 10, before.cursor)
  t.same(
    [before, after].map(({ entries }) => entries.map(({ type }) => type)),
    [['user.updated'], ['user.created']],
  )
  t.same((await audit.tail(filter, 10, after.cursor)).entries, [])
})

t.test('recording before or after other locks never deadlocks', async (t) => {
  let runs = 0
  const steps = [() => audit.record({ type: 'user.revoked', sub: 'locks' }), () => copies.announce('clients')]
  const changes = Array.from({ length: 40 }, (_, n) =>
    db.transaction(async () => {
      runs++
      for (const step of n % 2 ? steps : steps.toReversed()) await step()
    }),
  )
  await Promise.all(changes)
  t.equal(runs, 40, 'none was run again')
  t.equal((await server.events({ sub: 'locks' })).length, 40)
})

t.test('text that Postgres cannot hold or index blocks no batch', async (t) => {
  const odd = 'a\0b\ud800c\\u0000 "é😀\u2028'
  const long = Array.from({ length: 900 }, (_, n) => String.fromCodePoint(0x1f000 + n)).join('')
  audit.note({ type: 'token.refused', sub: odd, jti: `x${long}`, client_id: 'odd', details: { [odd]: odd } })
  const stored = 'a\ufffdb\ufffdc\\u0000 "é😀\u2028'
  const [entry] = await server.events({ client_id: 'odd' })
  t.same([entry.sub, entry.details, entry.jti.length], [stored, { [stored]: stored }, 512])
  t.ok((await audit.integrity.verify()).ok)
})

t.test('events are counted by hour, with denials apart', async (t) => {
  noteMany(audit, 3, { type: 'graphql.operation', details: { denied: false } })
  server.clock.advance(HOUR)
  noteMany(audit, 2, { type: 'graphql.operation', details: { denied: true } })
  const counts = (await audit.countsByHour(new Date(0))).filter(({ type }) => type.startsWith('graphql'))
  t.match(counts, [
    { type: 'graphql.operation', count: 3 },
    { type: 'graphql.denied', count: 2 },
  ])
  t.ok(counts[1].hour - counts[0].hour >= HOUR)
})

t.test("checkpoints reach the process's log by themselves, also when it is set to warnings", async (t) => {
  server.parts.log.level = 'warn'
  const { cursor } = await audit.tail({}, 1)
  await audit.record({ type: 'user.created' })
  const line = await until(() =>
    server.logs.map((text) => JSON.parse(text)).find(({ checkpoint, entry }) => checkpoint && entry > cursor),
  )
  t.ok((await twin.parts.audit.integrity.verify({ checkpoint: line.checkpoint })).ok)
})

t.test('the scheduled verification is shared among instances', needsPostgres, async (t) => {
  const count = async () => (await server.events({ type: 'audit.verified' })).length
  const before = await count()
  server.clock.advance(2 * HOUR)
  await audit.integrity.verifyIfOlderThan(HOUR)
  await twin.parts.audit.integrity.verifyIfOlderThan(HOUR)
  t.equal(await count(), before + 1)
})

t.test('it verifies while two instances write and prune', needsPostgres, async (t) => {
  const logs = [audit, twin.parts.audit]
  for (const log of logs) noteMany(log, 3000, { type: 'token.issued' })
  await Promise.all(logs.map((log) => log.flush()))
  server.clock.advance(2 * HOUR)
  const writing = logs.map(async (log) => {
    for (let n = 0; n < 20; n++) {
      noteMany(log, 50, { type: n % 2 ? 'token.issued' : 'code.issued' })
      await Promise.all([log.record({ type: 'user.created' }), log.flush()])
    }
  })
  const pruning = logs.map((log) => log.prune(HOUR))
  const results = await Promise.all([...logs.map((log) => log.integrity.verify()), ...writing, ...pruning])
  t.same([results[0].faults, results[1].faults], [[], []])
  const last = await audit.integrity.verify()
  t.same(last.faults, [])
  t.ok(last.pruned.id > 6000 && last.entries >= 2040 && last.entries === last.last_id - last.pruned.id)
})

t.test('a verification that pruning overtakes goes on from there', needsPostgres, async (t) => {
  server.clock.advance(2 * HOUR)
  await audit.record({ type: 'user.created' })
  let checked = 0
  const { piecesAfter } = ChainStore.prototype
  ChainStore.prototype.piecesAfter = async function (...args) {
    ChainStore.prototype.piecesAfter = piecesAfter
    const [first] = await piecesAfter.apply(this, args)
    await twin.parts.audit.prune(HOUR)
    checked = first.id - (first.first_id ?? first.id) + 1
    return [first]
  }
  t.match(await audit.integrity.verify(), { ok: true, entries: checked + 1 })
})

t.test('a full queue drops events, and says how many', async (t) => {
  noteMany(audit, 20_007, { type: 'token.issued' })
  t.match(await server.events({ type: 'audit.events_dropped' }), [{ details: { count: 7 } }])
  // That search did not wait for the batches, so the queue may still be full.
  await audit.flush()
})

t.test('a batch that fails is written later, and stopping flushes', async (t) => {
  await server.sql('alter table audit_counts rename to away')
  audit.note({ type: 'token.issued', jti: 'kept' })
  await t.rejects(audit.flush())
  await server.sql('alter table away rename to audit_counts')
  await server.restart()
  t.equal((await server.events({ jti: 'kept' })).length, 1)
  t.same((await server.parts.audit.integrity.verify()).faults, [])
})

t.test('entries and checkpoints outlive a change of the master key', async (t) => {
  const { checkpoint } = server.logs.map((text) => JSON.parse(text)).findLast((line) => line.checkpoint)
  server.env.FIELDGATE_PREVIOUS_MASTER_KEY = readFileSync(join(server.folder, 'keys', 'master.key'), 'utf8')
  server.env.FIELDGATE_MASTER_KEY = randomBytes(32).toString('base64')
  await server.restart()
  t.equal((await server.admin('POST', 'keys/reencrypt')).status, 200)
  delete server.env.FIELDGATE_PREVIOUS_MASTER_KEY
  await server.restart()
  t.match(await server.parts.audit.integrity.verify({ checkpoint }), { ok: true })
})
