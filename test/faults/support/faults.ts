import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { currentPatience } from '../../../src/db/patience.ts'
import { query } from '../../support/postgres.ts'
import { SECRETS } from '../../support/settings.ts'
import { until } from '../../support/wait.ts'

/** Stops processes for as long as `meanwhile` takes. */
async function frozen(pids, meanwhile) {
  const signalAll = (signal) => {
    for (const pid of pids) {
      try {
        process.kill(pid, signal)
      } catch (error) {
        if (error.code !== 'ESRCH') throw error
      }
    }
  }
  signalAll('SIGSTOP')
  try {
    await meanwhile()
  } finally {
    signalAll('SIGCONT')
  }
}

/** About 1 MB of revocations, of tokens that never were. */
const FLOOD = `
  with raised as (update versions set version = version + 1 where topic = 'revocations' returning version)
  insert into revocations (epoch, kind, value, expires_at)
  select version, 'jti', 'flood' || repeat(gen_random_uuid()::text, 50), now() from raised, generate_series(1, 500)`

/** Each fault happens, ends, and leaves the rest to the server. */
export function faultsOf(t, { site, cluster, relays, random, steps }) {
  const { instances } = site
  const aWhile = () => sleep(300 + random.below(1000))

  const unready = (instance) =>
    until(async () => (await instance.request('/readyz')).status === 503, '/readyz to fail')
  const noneIsReady = () => Promise.all(instances.map(unready))

  /** A revocation that the instance at `index` cannot hear of, and which is then more than a second old. */
  async function revokeWithout(index) {
    const token = await until(() => steps.revokeToken(instances[1 - index]), 'a revocation')
    await sleep(1100)
    return token
  }

  async function restart(instance) {
    t.has(await instance.kill('SIGTERM'), { status: 0 }, 'an instance stops in good order')
    await instance.start()
  }

  return {
    async 'kill -9 of an instance'() {
      const instance = random.pick(instances)
      await instance.kill('SIGKILL')
      await instance.start()
    },

    async 'a frozen instance'() {
      const index = random.below(instances.length)
      let asking: Promise<unknown>
      await frozen([instances[index].lives.at(-1).child.pid], async () => {
        // It finds this question waiting when it wakes.
        asking = steps.askAll(await revokeWithout(index))
        await sleep(100)
      })
      await asking
    },

    async 'a crash of Postgres'() {
      await cluster.kill('SIGQUIT')
      await noneIsReady()
      await cluster.start()
    },

    async 'cut connections'() {
      for (let cuts = 0; cuts < 8; cuts++) {
        for (const relay of relays) relay.cut()
        await sleep(30 + random.below(200))
      }
      await query(
        cluster.url,
        "select pg_terminate_backend(pid) from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()",
      )
    },

    async 'an instance cut off from Postgres'() {
      const index = random.below(instances.length)
      relays[index].holdFrom(/./)
      await Promise.all([unready(instances[index]), revokeWithout(index).then(steps.askAll)])
      await relays[index].release()
    },

    /** For longer than the server waits, so that statements which it gave up on run afterwards. */
    async 'a stalled Postgres'() {
      const backends = await query(
        cluster.url,
        'select pid from pg_stat_activity where pid <> pg_backend_pid()',
      )
      await frozen([cluster.process.pid, ...backends.map(({ pid }) => pid)], () =>
        Promise.all([noneIsReady(), sleep(currentPatience().statement + 500)]),
      )
    },

    async 'a feed reader that stops reading'() {
      const reader = connect(random.pick(instances).port, '127.0.0.1').on('error', () => {})
      const basic = btoa(`orders-api:${SECRETS['orders-api']}`)
      reader.write(
        `GET /oauth/revocations HTTP/1.1\r\nHost: localhost\r\nAuthorization: Basic ${basic}\r\n\r\n`,
      )
      await once(reader, 'readable')
      // Only a write shows that the other end has gone.
      for (let floods = 0; !reader.destroyed && floods < 12; floods++) {
        await query(cluster.url, FLOOD)
        await sleep(250)
        reader.write('\r\n')
      }
      await until(() => {
        reader.write('\r\n')
        return reader.destroyed
      }, 'the server to drop the reader')
      await query(cluster.url, "delete from revocations where value like 'flood%'")
    },

    async 'a rolling restart'() {
      for (const instance of instances) {
        await restart(instance)
        await aWhile()
      }
    },

    /** One of them is wrong through the whole run. Here it changes between ahead and behind. */
    async 'clocks 30 s apart'() {
      const [, instance] = instances
      instance.clockOffset = -instance.clockOffset
      await restart(instance)
    },
  }
}
