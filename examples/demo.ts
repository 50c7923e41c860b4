import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { copyFileSync, mkdtempDisposableSync } from 'node:fs'
import type { Server } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { createGuard } from 'fieldgate-guard'
import { generateSync } from 'otplib'
import { loadConfig } from '../src/config/load.ts'
import { startServer } from '../src/server/start.ts'
import { appServer } from './demo/app-server.ts'
import { sampleOrders } from './demo/orders.ts'
import { ordersApi } from './demo/orders-api.ts'
import { policiesFor } from './demo/policies.ts'
import { choosePorts } from './ports.ts'

const { APP_PORT, API_PORT, FIELDGATE_PORT } = await choosePorts('APP_PORT', 'API_PORT', 'FIELDGATE_PORT')
const AUDIENCE = 'https://orders.example/graphql'
const random = (bytes: number): string => randomBytes(bytes).toString('hex')

// All that Fieldgate sees of an environment, so a DATABASE_URL in this shell is left alone.
const env = {
  PORT: FIELDGATE_PORT,
  ISSUER: `http://localhost:${FIELDGATE_PORT}/`,
  APP_URL: `http://localhost:${APP_PORT}/`,
  ORDERS_API_SECRET: random(32),
  FIELDGATE_ADMIN_SECRET: random(32),
  CUSTOMER_PASSWORD: random(8),
  NEIGHBOUR_PASSWORD: random(8),
  STAFF_PASSWORD: random(8),
  MANAGER_PASSWORD: random(8),
  OUTSIDER_PASSWORD: random(8),
}

/** Stands in for an authenticator app. */
function answerKeysWithCodes(running: AsyncDisposableStack): void {
  const lines = running.adopt(createInterface({ input: process.stdin }), (reader) => reader.close())
  lines.on('line', (line) => {
    try {
      console.log(`  Code: ${generateSync({ secret: line.replaceAll(/\s/g, '') })}`)
    } catch {
      console.log('  That is not the key of an authenticator.')
    }
  })
}

async function listen(running: AsyncDisposableStack, server: Server, port: string): Promise<void> {
  await once(server.listen(Number(port), '127.0.0.1'), 'listening')
  running.defer(() => server.close().closeAllConnections())
}

async function runDemo(): Promise<void> {
  // Listeners stay, since npm passes on the Ctrl-C that the terminal has sent already.
  const stopped = new Promise((stop) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, stop)
  })
  await using running = new AsyncDisposableStack()
  const folder = running.use(mkdtempDisposableSync(join(tmpdir(), 'fieldgate-demo-'))).path
  const configFile = join(folder, 'fieldgate.yaml')
  copyFileSync(join(import.meta.dirname, 'demo', 'fieldgate.yaml'), configFile)

  console.log('Starting Fieldgate on a throwaway database. This takes a few seconds.')
  const config = loadConfig(configFile, env)
  const { parts } = running.adopt(await startServer(config), (server) => server.stop())
  const orders = await sampleOrders(async (email) => {
    const user = await parts.users.byEmail(email)
    if (!user) throw new Error(`fieldgate.yaml has no user ${email}.`)
    return user.id
  })

  const client = { id: 'orders-api', secret: env.ORDERS_API_SECRET }
  const policies = policiesFor(orders)
  const guard = createGuard({ issuer: env.ISSUER, audience: AUDIENCE, client, policies, strict: true })
  running.defer(() => guard.close())
  const api = `http://localhost:${API_PORT}/graphql`
  await listen(running, ordersApi(guard, orders, new URL(env.APP_URL).origin), API_PORT)
  const app = await appServer({ issuer: env.ISSUER, api, guard, adminSecret: env.FIELDGATE_ADMIN_SECRET })
  await listen(running, app, APP_PORT)

  const logins = config.users.map(
    ({ email, password, role, tenant_id }) => `  ${email.padEnd(23)}${password}  ${role} at ${tenant_id}`,
  )
  console.log(`
  App          ${env.APP_URL}
  GraphQL API  ${api}
  Fieldgate    ${env.ISSUER}

${logins.join('\n')}

No authenticator app at hand? When a page shows a key, paste it here to get its code.
Ctrl-C stops the demo and deletes its data.`)
  answerKeysWithCodes(running)
  await stopped
}

try {
  await runDemo()
} catch (error) {
  const { code, port } = error as { code?: string; port?: number }
  if (code !== 'EADDRINUSE') throw error
  console.error(`Port ${port} is in use. APP_PORT, API_PORT and FIELDGATE_PORT choose others.`)
  process.exitCode = 1
}
