import { spawn, spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { exportPKCS8 } from 'jose'
import t from 'tap'
import { newKey } from '../grants/clients.ts'
import { Agent } from '../support/agent.ts'
import { needs } from '../support/programs.ts'
import { startFieldgate } from '../support/server.ts'
import { CALLBACK, ORDERS, SECRETS } from '../support/settings.ts'

const python = ['/usr/bin/python3', 'python3'].find(
  (program) => spawnSync(program, ['-c', 'import authlib, requests']).status === 0,
)

t.test(
  'Authlib uses client credentials and the code flow',
  needs('python3-authlib', python ?? false),
  async (t) => {
    const key = await newKey('RS256')
    const server = await startFieldgate(t, {
      configure: ({ clients }) =>
        clients.push({ id: 'signer', type: 'service', public_key: key.pem, apis: { [ORDERS]: [] } }),
    })
    const user = await server.createUser()
    const client = spawn(python, [join(import.meta.dirname, 'authlib_client.py')], {
      env: { PATH: process.env.PATH, AUTHLIB_INSECURE_TRANSPORT: '1' },
      stdio: ['pipe', 'pipe', 'inherit'],
    })
    t.teardown(() => client.kill())
    const lines = createInterface(client.stdout)[Symbol.asyncIterator]()
    const say = async (line) => {
      client.stdin.write(`${line}\n`)
      return (await lines.next()).value ?? Promise.reject(new Error('the Python client failed'))
    }

    const address = await say(
      JSON.stringify({
        issuer: server.issuer,
        callback: CALLBACK,
        secret: SECRETS.billing,
        portal_secret: SECRETS.portal,
        private_key: await exportPKCS8(key.privateKey),
      }),
    )
    const agent = new Agent(server)
    const { left } = await agent.walk(await agent.open(address), user)
    t.has(JSON.parse(await say(left.href)), {
      service: { sub: 'billing', aud: ORDERS, scope: 'read:orders' },
      active: [true, false],
      signed: { sub: 'signer' },
      identity: { sub: user.id, aud: 'portal' },
      refreshed: { sub: user.id, aud: ORDERS },
      userinfo: { email: user.email },
    })
  },
)
