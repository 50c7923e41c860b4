import { type Command, InvalidArgumentError, Option } from 'commander'
import { ConfigError } from '../../config/config-error.ts'
import { readTextFile } from '../../config/text-file.ts'
import { AdminClient } from '../admin-client.ts'
import { collect, collectSetting } from '../arguments.ts'
import { addCommand, type CommonOptions, WITH_JSON } from '../command.ts'
import { type Item, printItem, printItems } from '../print.ts'
import { readSecret } from '../read-secret.ts'
import { tenantRoute } from './routes.ts'

interface SettingOptions extends CommonOptions {
  type?: string
  issuer?: string
  label?: string
  clientId?: string
  secretStdin?: boolean
  secretFile?: string
  privateKeyFile?: string
  domain?: string[]
  role?: string[]
  group?: Map<string, string[]>
  required?: boolean
  set?: Item
}

/** At the last `=`, since a group's name may be one of LDAP's. */
function collectGroup(pair: string, earlier: Map<string, string[]> = new Map()): Map<string, string[]> {
  if (pair === '') return earlier
  const [, group, roles] = /^(.+)=([^=]+)$/.exec(pair) ?? []
  if (!group || !roles) throw new InvalidArgumentError('Write it as group=role.')
  return earlier.set(group, [...(earlier.get(group) ?? []), ...roles.trim().split(/[\s,]+/)])
}

function withSettings(command: Command): Command {
  return command
    .option('--label <name>', "the provider's name on pages, or empty for the default")
    .option('--client-id <id>', "Fieldgate's client id at the provider")
    .option('--secret-stdin', 'read the client secret from a pipe, or ask for it')
    .addOption(
      new Option('--secret-file <file>', 'read the client secret from a file').conflicts('secretStdin'),
    )
    .option('--private-key-file <file>', 'for apple: the .p8 file')
    .option(
      '--domain <domain>',
      'users with an email at this domain are sent to the provider; repeatable, or empty for none',
      collect,
    )
    .option('--role <role>', 'a role of everyone who joins; repeatable, or empty for none', collect)
    .option(
      '--group <group=role>',
      "a role of a group's members; repeatable, or empty for none",
      collectGroup,
    )
    .option('--required', 'enforce SSO: allow no other login method for the tenant')
    .option('--no-required', 'allow other login methods')
    .option('--set <key=value>', 'any other setting, in YAML; repeatable', collectSetting)
}

function textOf(path: string | undefined): string | undefined {
  if (path === undefined) return undefined
  const text = readTextFile(path)?.trim()
  if (!text) throw new ConfigError(`${path}: ${text === undefined ? 'there is no such file' : 'is empty'}.`)
  return text
}

async function settingsOf(options: SettingOptions): Promise<Item> {
  const client_secret = options.secretStdin ? (await readSecret('secret')).trim() : textOf(options.secretFile)
  if (client_secret?.includes('\n'))
    throw new ConfigError(`${options.secretFile}: must hold the secret alone, on one line.`)
  return {
    type: options.type,
    issuer: options.issuer,
    label: options.label || undefined,
    client_id: options.clientId,
    client_secret,
    private_key: textOf(options.privateKeyFile),
    domains: options.domain?.filter(Boolean),
    roles: options.role?.filter(Boolean),
    groups: options.group && Object.fromEntries(options.group),
    required: options.required,
    ...options.set,
  }
}

export function addConnectionCommands(tenants: Command): void {
  addCommand(
    tenants,
    'connections <tenant>',
    "list a tenant's connections, without their secrets",
    WITH_JSON,
  ).action(async (id: string, options: CommonOptions) => {
    const items = await Array.fromAsync(new AdminClient(options).list<Item>(tenantRoute(id, 'connections')))
    printItems(items, ['name', 'type', 'issuer', 'domains', 'required', 'redirect_uri'], options)
  })

  const add = addCommand(
    tenants,
    'add-connection <tenant> <name>',
    'add an enterprise SSO connection',
    WITH_JSON,
  )
    .option('--type <type>', 'oidc, the default, or github, google, microsoft or apple')
    .option('--issuer <url>', 'where discovery starts')
  withSettings(add).action(async (id: string, name: string, options: SettingOptions) => {
    const admin = new AdminClient(options)
    const body = { ...(await settingsOf(options)), name }
    printItem(await admin.call('POST', tenantRoute(id, 'connections'), body), options)
  })

  const update = addCommand(
    tenants,
    'update-connection <tenant> <name>',
    'replace the settings that are named',
    WITH_JSON,
  )
  withSettings(update).action(async (id: string, name: string, options: SettingOptions) => {
    const admin = new AdminClient(options)
    const changes = { ...(await settingsOf(options)), ...(options.label === '' && { label: null }) }
    if (Object.values(changes).every((value) => value === undefined))
      update.error('Name a setting to change.')
    printItem(await admin.call('PATCH', tenantRoute(id, 'connections', name), changes), options)
  })

  addCommand(
    tenants,
    'delete-connection <tenant> <name>',
    'delete a connection, with its links and sessions',
  ).action(async (id: string, name: string, options: CommonOptions) => {
    await new AdminClient(options).call('DELETE', tenantRoute(id, 'connections', name))
    console.log('Deleted.')
  })
}
