import { subscribe } from 'node:diagnostics_channel'
import { renameSync } from 'node:fs'
import t from 'tap'
import { Pkcs11Vault } from '../../src/keys/vaults/pkcs11-vault.ts'
import { MINUTE } from '../../src/runtime/clock.ts'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { until } from '../support/wait.ts'
import { addEs256Api, askForToken, keyIn, kidOf, publishedBy } from './support/observe.ts'
import { createToken, needsSoftHsm } from './support/softhsm.ts'

const started = []
subscribe('child_process', ({ process: child }) => started.push(child))
const children = () =>
  started.filter(
    (child) => child.connected && !child.signalCode && child.spawnargs.at(-1).includes('pkcs11-child'),
  )

t.test('on SoftHSM2', needsSoftHsm, async (t) => {
  const hsm = createToken(t)
  const server = await startFieldgate(t, {
    env: hsm.env,
    configure(settings) {
      addEs256Api(settings)
      settings.keys = { vault: 'pkcs11', vault_timeout: '1m', pkcs11: { ...hsm.settings, processes: 1 } }
    },
  })
  const status = async () => (await askForToken(server)).status
  const signal = (name) => children().map((child) => child.kill(name))
  async function crash() {
    const crashed = children()
    signal('SIGKILL')
    await until(() => crashed.every((child) => child.signalCode))
  }

  await t.test('private keys cannot be extracted', async (t) => {
    for (const [algorithm, secret] of [
      ['RS256', 'CKA_PRIVATE_EXPONENT'],
      ['ES256', 'CKA_VALUE'],
    ]) {
      hsm.withPrivateKey((await keyIn(server, 'active', algorithm)).kid, (read) => {
        const flags = ['NEVER_EXTRACTABLE', 'ALWAYS_SENSITIVE', 'LOCAL', 'EXTRACTABLE', 'DECRYPT']
        t.same(
          flags.map((flag) => read(`CKA_${flag}`)[0]),
          [1, 1, 1, 0, 0],
        )
        t.throws(() => read(secret), /CKR_ATTRIBUTE_SENSITIVE/)
      })
    }
  })

  await t.test('a signature that is held up holds up nothing else', async (t) => {
    const token = await server.serviceToken()
    signal('SIGSTOP')
    t.teardown(() => signal('SIGCONT'))
    let answered = false
    const waiting = status().finally(() => {
      answered = true
    })
    t.ok((await publishedBy(server)).includes(kidOf(token)))
    t.ok(await server.isActive(token))
    t.notOk(answered)
    signal('SIGCONT')
    t.equal(await waiting, 200)
  })

  await t.test('it recovers from a crash of the library', async (t) => {
    await crash()
    t.equal(await status(), 200)
  })

  await t.test('a token that is taken away gives 503, and works again when it is back', async (t) => {
    const login = await new Agent(server).logIn(await server.createUser())
    const before = children().map(({ pid }) => pid)
    renameSync(hsm.tokens, `${hsm.tokens}-away`)
    await until(async () => (await status()) === 503, 'the session to be lost')
    t.equal((await server.refresh(login.refresh_token)).status, 503)
    t.ok(await server.isActive(login.access_token))
    renameSync(`${hsm.tokens}-away`, hsm.tokens)
    server.clock.advance(MINUTE)
    t.equal((await server.refresh(login.refresh_token)).status, 200)
    t.same(
      children().map(({ pid }) => pid),
      before,
      'in a new session of the same process',
    )
  })

  await t.test('a library that hangs is ended and replaced', async (t) => {
    const vault = new Pkcs11Vault({ ...hsm.settings, processes: 1 }, server.parts.config)
    t.teardown(() => vault.close())
    const [key, data] = [await keyIn(server, 'active'), Buffer.from('text')]
    const signature = await vault.sign(key, data)
    // The first signature tries the PIN. The second starts the signer.
    await vault.sign(key, data)
    const child = children().at(-1)
    child.kill('SIGSTOP')
    await t.rejects(vault.sign(key, data, AbortSignal.timeout(50)), /did not answer in time/)
    t.same(await vault.sign(key, data), signature)
    await until(() => child.signalCode === 'SIGKILL')
  })

  await t.test('a wrong PIN is not tried again, and wrong settings stop a first start', async (t) => {
    const change = (pkcs11) => server.restart(({ keys }) => Object.assign(keys.pkcs11, hsm.settings, pkcs11))
    await change({ pin: 'a-wrong-pin', processes: 3 })
    const atStart = started.length
    t.same(await Promise.all([status(), status(), status()]), [503, 503, 503])
    t.equal(started.length, atStart + 1, 'one process tries it')
    await crash()
    const count = started.length
    t.equal(await status(), 503)
    t.equal(started.length, count)
    t.match(server.logs.join(''), /refused keys.pkcs11.pin/)
    t.notMatch(server.logs.join(''), /a-wrong-pin|the-test-pin/)

    await server.sql('delete from signing_keys')
    await t.rejects(
      change({ token: 'another' }),
      /vault pkcs11 gave no signing key: no token has the label another/,
    )
    await t.rejects(change({ module: '/no/such.so' }), /gave no signing key: .*no\/such\.so/)
  })
})
