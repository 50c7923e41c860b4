import { dirname, join } from 'node:path'
import { ADMIN_AUDIENCE } from '../config/policy-settings.ts'
import type { Config } from '../config/schema.ts'
import { Site } from '../config/site.ts'
import { type CommonOptions, configArguments } from './command.ts'
import { commandLine } from './installation.ts'
import { SAMPLE_EMAIL } from './starter-text.ts'

function address({ issuer, listen }: Config, port: number): string {
  const url = new URL(issuer)
  const running = `Fieldgate is running at ${issuer}`
  if (!url.port || Number(url.port) === port) return running
  return `${running}\nIt listens on port ${port} of ${listen.host}. Unless a proxy leads there, put that port in issuer.`
}

function sampleLogin({ issuer, users, env }: Config, options: CommonOptions): string[] {
  if (!users.some((user) => user.email === SAMPLE_EMAIL && user.password === env.SAMPLE_USER_PASSWORD))
    return []
  const place = process.env.SAMPLE_USER_PASSWORD ? 'the environment' : join(dirname(options.config), '.env')
  const page = new Site(issuer).url('/account')
  return [`Log in at ${page} as ${SAMPLE_EMAIL}. The password is SAMPLE_USER_PASSWORD in ${place}.`]
}

function tokenCommand({ clients }: Config, options: CommonOptions): string[] {
  const services = clients.filter(
    ({ type, secret, apis }) => type === 'service' && secret && Object.keys(apis).length > 0,
  )
  const service = services.find(({ apis }) => !(ADMIN_AUDIENCE in apis)) ?? services[0]
  if (!service) return []
  const command = commandLine(['token', '--client', service.id, ...configArguments(options)])
  return ['Get a token, from another terminal in this folder:', `  ${command}`]
}

function administratorCommand({ issuer, admin, clients, env }: Config, options: CommonOptions): string[] {
  const [role] = Object.entries(admin.access).find(([, { scopes }]) => scopes.includes('admin:write')) ?? []
  const client = clients.find(({ id, secret }) => id === 'admin' && secret === env.FIELDGATE_ADMIN_SECRET)
  if (!role || !client?.secret || !client.apis[ADMIN_AUDIENCE]?.includes('admin:write')) return []
  const create = ['users', 'create', 'admin@example.com', '--role', role, '--password-stdin']
  return [
    `Make an administrator for ${new Site(issuer).url('/console')}, which also asks for an authenticator app or a passkey:`,
    `  ${commandLine([...create, ...configArguments(options)])}`,
  ]
}

/** It says where secrets are and never what they are, because standard output often ends up in a log. */
export function welcome(config: Config, port: number, options: CommonOptions): string {
  const steps = [sampleLogin, tokenCommand, administratorCommand].flatMap((step) => step(config, options))
  return [address(config, port), ...steps].join('\n\n') + (steps.length > 0 ? '\n' : '')
}
