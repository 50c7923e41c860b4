import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { copyFileSync, mkdtempDisposableSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createGuard } from 'fieldgate-guard'
import { loadConfig } from '../../src/config/load.ts'
import { startServer } from '../../src/server/start.ts'
import { choosePorts } from '../ports.ts'
import { guardedGateway } from '../servers/guarded-gateway.ts'
import { findPython, startPythonApi } from './python-api.ts'

const { GATEWAY_PORT, FIELDGATE_PORT } = await choosePorts('GATEWAY_PORT', 'FIELDGATE_PORT')
const gatewayUrl = `http://127.0.0.1:${GATEWAY_PORT}/graphql`
const secrets = {
  gateway: randomBytes(32).toString('hex'),
  till: randomBytes(32).toString('hex'),
  accounting: randomBytes(32).toString('hex'),
}
const env = {
  PORT: FIELDGATE_PORT,
  ISSUER: `http://localhost:${FIELDGATE_PORT}/`,
  GATEWAY_SECRET: secrets.gateway,
  TILL_SECRET: secrets.till,
  ACCOUNTING_SECRET: secrets.accounting,
}

async function start(running: AsyncDisposableStack, python: string): Promise<void> {
  const folder = running.use(mkdtempDisposableSync(join(tmpdir(), 'fieldgate-gateway-'))).path
  const configFile = join(folder, 'fieldgate.yaml')
  copyFileSync(join(import.meta.dirname, 'fieldgate.yaml'), configFile)
  running.adopt(await startServer(loadConfig(configFile, env)), (server) => server.stop())

  const api = await startPythonApi(python, ({ asked }) => {
    if (asked && !asked.includes('__schema')) console.log(`  Python was asked  ${asked}`)
  })
  running.defer(api.stop)

  const guard = createGuard({
    issuer: env.ISSUER,
    audience: 'https://orders.example/graphql',
    client: { id: 'gateway', secret: secrets.gateway },
    strict: true,
    rules: {
      'Query.orders': { scopes: ['read:orders'] },
      Order: { tenant: 'tenantId' },
      'Order.margin': { role: 'manager' },
      'Mutation.closeBooks': { role: 'manager' },
    },
  })
  running.defer(() => guard.close())
  const gateway = running.use(await guardedGateway(guard, { proxy: { endpoint: api.url } }))
  const server = createServer(gateway).listen(Number(GATEWAY_PORT), '127.0.0.1')
  await once(server, 'listening')
  running.defer(() => server.close().closeAllConnections())
}

function postAs(
  client: 'till' | 'accounting',
  route: string,
  form: Record<string, string>,
): Promise<Response> {
  const body = new URLSearchParams({ client_id: client, client_secret: secrets[client], ...form })
  return fetch(`${env.ISSUER}oauth/${route}`, { method: 'POST', body })
}

async function tokenOf(client: 'till' | 'accounting'): Promise<string> {
  return (await (await postAs(client, 'token', { grant_type: 'client_credentials' })).json()).access_token
}

function ask(token: string, query: string): Promise<Response> {
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' }
  return fetch(gatewayUrl, { method: 'POST', headers, body: JSON.stringify({ query }) })
}

async function show(who: string, token: string, query: string): Promise<void> {
  console.log(`\n${who} asks ${query}`)
  const response = await ask(token, query)
  const { data, errors = [] } = await response.json()
  const told = new Set<string>(errors.map(({ message }: Error) => message))
  console.log(
    `  The answer        ${response.status} ${[JSON.stringify(data) ?? [], ...told].flat().join(' ')}`,
  )
}

async function tour(): Promise<void> {
  const [clerk, manager] = [await tokenOf('till'), await tokenOf('accounting')]
  await show("Acme's clerk", clerk, '{ orders { item margin } }')
  await show("Acme's clerk", clerk, 'mutation { closeBooks }')
  await show("Acme's manager", manager, '{ orders { item margin } }')

  const startedAt = performance.now()
  await postAs('accounting', 'revoke', { token: manager })
  while ((await ask(manager, '{ __typename }')).ok) await sleep(5)
  console.log(
    `\nThe manager's token is revoked, and refused ${Math.round(performance.now() - startedAt)} ms later.`,
  )
  await show("Acme's manager", manager, '{ orders { item margin } }')
  console.log(`
Ask for yourself, as the clerk. Ctrl-C stops the example and deletes its data.

curl ${gatewayUrl} --json '{"query":"{orders{id item}}"}' -H 'Authorization: Bearer ${clerk}'`)
}

const python = findPython()
if (python === undefined) {
  console.error('This needs Python with graphene: apt install python3-graphene, or pip install graphene.')
  process.exit(1)
}
// Listeners stay, since npm passes on the Ctrl-C that the terminal has sent already.
const stopped = new Promise((stop) => {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, stop)
})
try {
  await using running = new AsyncDisposableStack()
  console.log('Starting Fieldgate on a throwaway database, a Python API and Hive Gateway.')
  await start(running, python)
  await tour()
  await stopped
} catch (error) {
  const { code, port } = error as { code?: string; port?: number }
  if (code !== 'EADDRINUSE') throw error
  console.error(`Port ${port} is in use. GATEWAY_PORT and FIELDGATE_PORT choose others.`)
  process.exitCode = 1
}
