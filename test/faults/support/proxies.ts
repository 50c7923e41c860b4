import { chmodSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { query } from '../../support/postgres.ts'
import { scratchFolder, spawnProgram } from '../../support/process.ts'
import { findProgram } from '../../support/programs.ts'
import { freePort, until } from '../../support/wait.ts'

const NGINX_CONF = readFileSync(new URL('../../../deploy/nginx.conf', import.meta.url), 'utf8')

async function run(t, name, args, answers) {
  const running = spawnProgram(findProgram(name), args)
  t.teardown(() => running.kill('SIGTERM'))
  await until(() => {
    if (running.done) throw new Error(`${name} ended: ${running.stderr}`)
    return answers().catch(() => false)
  }, `${name} to start`)
}

/** As root, both programs change to another user, who must be able to enter it. */
function openFolder(t) {
  const folder = scratchFolder(t)
  chmodSync(folder, 0o755)
  return folder
}

/**
 * nginx with deploy/nginx.conf, in which only addresses and the logs' folder are replaced. Each answer names
 * the instances that were tried in `x-upstream`. Returns a function that reads its logs.
 */
export async function startNginx(t, port, instancePorts) {
  const folder = openFolder(t)
  const site = NGINX_CONF.replace('listen 8400', `listen 127.0.0.1:${port}`)
    .replace(/fieldgate-(\d):8400/g, (_name, number) => `127.0.0.1:${instancePorts[number - 1]}`)
    .replaceAll('/var/log/nginx', folder)
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  )
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; pid nginx.pid; events {}
    http { access_log off; add_header X-Upstream $upstream_addr always; ${temporary.join(' ')}\n${site} }`,
  )
  const args = ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']
  await run(t, 'nginx', args, () => fetch(`http://127.0.0.1:${port}/healthz`).then((answer) => answer.text()))
  return () => ['access.log', 'error.log'].map((name) => readFileSync(join(folder, name), 'utf8')).join('')
}

/** PgBouncer in transaction mode, in front of the database at `url`. Returns the URL that leads through it. */
export async function startPgBouncer(t, url) {
  const { hostname, port, username, password, pathname } = new URL(url)
  const login = `user=${username} ${password && `password=${decodeURIComponent(password)}`}`
  const file = join(openFolder(t), 'pgbouncer.ini')
  const listenPort = await freePort()
  const lines = [
    '[databases]',
    `fieldgate = host=${hostname} port=${port || 5432} dbname=${pathname.slice(1)} ${login}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${listenPort}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    'server_login_retry = 1',
    // Few connections, each handed to another client every time, so that reliance on a session would show.
    'default_pool_size = 5',
    'server_round_robin = 1',
  ]
  writeFileSync(file, lines.join('\n'), { mode: 0o644 })
  const pooled = `postgres://${username}@127.0.0.1:${listenPort}/fieldgate`
  const user = process.getuid?.() === 0 ? ['--user', 'nobody'] : []
  await run(t, 'pgbouncer', [...user, file], () => query(pooled, 'select 1'))
  return pooled
}
