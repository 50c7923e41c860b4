import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import t from 'tap'
import { Agent } from '../support/agent.ts'
import { findProgram, needs } from '../support/programs.ts'
import { startFieldgate } from '../support/server.ts'
import { ORDERS } from '../support/settings.ts'
import { freePort, until } from '../support/wait.ts'

const MODULES = '/usr/lib/apache2/modules'
const SECRET = 'secret-of-the-apache-site'
const apache = findProgram(`${MODULES}/mod_auth_openidc.so`) && findProgram('apache2')

async function startApache(t, site, server) {
  const folder = mkdtempSync(join(tmpdir(), 'fieldgate-apache-'))
  // Started by root, its workers run as nobody.
  chmodSync(folder, 0o755)
  writeFileSync(join(folder, 'page'), 'the protected page', { mode: 0o644 })
  const modules = ['mpm_event', 'authn_core', 'authz_core', 'authz_user', 'headers', 'auth_openidc']
  writeFileSync(
    join(folder, 'httpd.conf'),
    `${modules.map((name) => `LoadModule ${name}_module ${MODULES}/mod_${name}.so`).join('\n')}
    ServerName 127.0.0.1
    Listen ${new URL(site).host}
    User #65534
    Group #65534
    DefaultRuntimeDir ${folder}
    PidFile ${folder}/pid
    ErrorLog ${folder}/errors
    DocumentRoot ${folder}
    OIDCProviderMetadataURL ${server.url('/.well-known/openid-configuration')}
    OIDCClientID apache
    OIDCClientSecret ${SECRET}
    OIDCRedirectURI ${site}/callback
    OIDCCryptoPassphrase a-passphrase-for-this-test
    OIDCScope "openid email"
    OIDCPKCEMethod S256
    OIDCHTTPTimeoutShort 60
    <Location />
      AuthType openid-connect
      Require valid-user
      # Node marks its requests as those of a script, which would get 401 and no redirect.
      OIDCUnAuthAction auth true
      Header set X-Email %{OIDC_CLAIM_email}e
      Header set X-Token %{OIDC_access_token}e
    </Location>\n`,
  )
  const child = spawn(apache, ['-d', folder, '-f', 'httpd.conf', '-DFOREGROUND'], {
    stdio: ['ignore', 'ignore', 'inherit'],
    // Apache signals its whole process group when it stops.
    detached: true,
    env: { PATH: process.env.PATH },
  })
  t.teardown(async () => {
    if (child.kill()) await once(child, 'exit')
    rmSync(folder, { recursive: true, force: true })
  })
  await until(() => fetch(site, { redirect: 'manual' }).catch(() => false), 'Apache to start')
}

t.test(
  "Apache's mod_auth_openidc as a relying party",
  needs('mod_auth_openidc', apache ?? false),
  async (t) => {
    const site = `http://127.0.0.1:${await freePort()}`
    const server = await startFieldgate(t, {
      configure({ clients }) {
        clients.push({
          id: 'apache',
          type: 'web',
          secret: SECRET,
          redirect_uris: [`${site}/callback`],
          logout_uris: [`${site}/bye`],
          backchannel_logout_uri: `${site}/callback?logout=backchannel`,
          apis: { [ORDERS]: ['read:orders'] },
        })
      },
    })
    await startApache(t, site, server)
    const user = await server.createUser()

    /** An agent stays on one origin, so a browser is two of them. */
    async function logIn() {
      const [atApache, atFieldgate] = [new Agent({ issuer: site }), new Agent(server)]
      const end = await atFieldgate.walk(await atFieldgate.open((await atApache.open('/page')).left), user)
      const page = await atApache.open(end.left)
      t.equal(page.html, 'the protected page')
      t.equal(page.headers.get('x-email'), user.email)
      return { atApache, atFieldgate, token: page.headers.get('x-token') }
    }

    const first = await logIn()
    t.equal(await server.isActive(first.token), true)
    await first.atFieldgate.open('/v2/logout')
    const outcome = async () =>
      (await server.events({ client_id: 'apache' })).find(({ type }) => type.startsWith('logout.'))
    t.equal((await until(outcome)).type, 'logout.delivered')
    t.equal(
      (await first.atApache.open('/page')).left.pathname,
      '/authorize',
      "Apache's own session has ended",
    )

    const second = await logIn()
    const { left } = await second.atApache.open(`/callback?logout=${encodeURIComponent(`${site}/bye`)}`)
    t.equal((await second.atFieldgate.open(left)).left.href, `${site}/bye`)
    t.equal(await server.isActive(second.token), false)
  },
)
