import { type Command, Option } from 'commander'
import type { Metadata } from '../users/metadata.ts'
import { AdminClient, segment } from './admin-client.ts'
import { collect, metadataArgument } from './arguments.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { type Item, printItem, printItems, printJson } from './print.ts'
import { readSecret } from './read-secret.ts'

interface FieldOptions extends CommonOptions {
  email?: string
  role?: string[]
  name?: string
  givenName?: string
  familyName?: string
  nickname?: string
  locale?: string
  tenantId?: string
  department?: string
  metadata?: Metadata
  password?: string
  passwordStdin?: boolean
}

function withFields(command: Command): Command {
  return command
    .option('--name <name>', 'the full name; empty for none')
    .option('--given-name <name>', 'the first name; empty for none')
    .option('--family-name <name>', 'the surname; empty for none')
    .option('--nickname <name>', 'a casual name; empty for none')
    .option('--locale <tag>', 'a language tag such as en-US; empty for none')
    .option('--tenant-id <id>', 'the tenant of the default membership; empty for none')
    .option('--department <name>', 'the department claim; empty for none')
    .option('--metadata <json>', 'all of the metadata, as a JSON object; empty for none', metadataArgument)
    .option('--password-stdin', 'read a password from a pipe, or ask for it')
    .addOption(
      new Option('--password <password>', 'a password, which others on this machine can see').conflicts(
        'passwordStdin',
      ),
    )
}

async function fieldsOf(options: FieldOptions): Promise<Item> {
  const orNone = (value: string | undefined): string | null | undefined => (value === '' ? null : value)
  return {
    email: options.email,
    // One goes as role, which a server of version 0.1.0 knows too.
    ...(options.role?.length === 1 ? { role: options.role[0] } : { roles: options.role }),
    name: orNone(options.name),
    given_name: orNone(options.givenName),
    family_name: orNone(options.familyName),
    nickname: orNone(options.nickname),
    locale: orNone(options.locale),
    tenant_id: orNone(options.tenantId),
    department: orNone(options.department),
    metadata: options.metadata,
    password: options.passwordStdin ? await readSecret('password') : options.password,
  }
}

/** Calls a route of one user, who is named by email or by id. */
async function callFor<Answer = Item>(
  user: string,
  options: CommonOptions,
  method: string,
  { below = '', body }: { below?: string; body?: Item } = {},
): Promise<Answer> {
  const admin = new AdminClient(options)
  return admin.call<Answer>(method, `users/${segment(await admin.userId(user))}${below}`, body)
}

function addUserCommand(users: Command, name: string, description: string, traits = {}): Command {
  return addCommand(users, name, description, traits).argument('<user>', 'an email address or an id')
}

function addReadingCommands(users: Command): void {
  addCommand(users, 'list', 'list users by email', WITH_JSON)
    .option('--search <text>', 'only addresses that start with this')
    .option('--tenant-id <id>', 'only members of this tenant')
    .action(async (options: CommonOptions & { search?: string; tenantId?: string }) => {
      const { search = '', tenantId } = options
      const query = { search, limit: '1000', ...(tenantId !== undefined && { tenant_id: tenantId }) }
      const items = await Array.fromAsync(new AdminClient(options).list<Item>('users', query))
      const shown = options.json
        ? items
        : items.map((user) => ({ ...user, role: String(user.roles ?? user.role) }))
      printItems(shown, ['id', 'email', 'role', 'tenant_id', 'blocked', 'email_verified'], options)
    })

  addUserCommand(users, 'show', 'show a user', WITH_JSON).action(
    async (user: string, options: CommonOptions) => printItem(await callFor(user, options, 'GET'), options),
  )

  for (const [name, columns] of Object.entries({
    sessions: ['id', 'device_id', 'amr', 'authenticated_at', 'context'],
    devices: ['id', 'trusted', 'last_login_at', 'user_agent'],
    memberships: ['tenant_id', 'name', 'roles', 'default'],
    identities: ['connection', 'subject', 'label', 'suspended', 'created_at'],
  })) {
    addUserCommand(
      users,
      name,
      `list a user's ${name === 'identities' ? 'linked logins' : name}`,
      WITH_JSON,
    ).action(async (user: string, options: CommonOptions) => {
      const { items } = await callFor<{ items: Item[] }>(user, options, 'GET', { below: `/${name}` })
      printItems(items, columns, options)
    })
  }
}

function addChangingCommands(users: Command): void {
  const create = addCommand(users, 'create <email>', 'create a user', WITH_JSON)
  withFields(
    create.requiredOption('--role <role>', 'a role of the configuration; repeatable', collect),
  ).action(async (email: string, options: FieldOptions) => {
    const admin = new AdminClient(options)
    printItem(await admin.call('POST', 'users', await fieldsOf({ ...options, email })), options)
  })

  const update = addUserCommand(users, 'update', 'change the fields that are named', WITH_JSON)
  withFields(
    update
      .option('--email <email>', 'a new address')
      .option('--role <role>', 'replaces the roles of the default membership; repeatable', collect),
  ).action(async (user: string, options: FieldOptions) => {
    const body = await fieldsOf(options)
    if (Object.values(body).every((value) => value === undefined)) update.error('Name a field to change.')
    printItem(await callFor(user, options, 'PATCH', { body }), options)
  })

  addUserCommand(users, 'set-metadata', "change some keys of a user's metadata", WITH_JSON)
    .argument('<json>', 'a JSON object, in which null removes a key', metadataArgument)
    .action(async (user: string, body: Metadata, options: CommonOptions) =>
      printItem(await callFor(user, options, 'PATCH', { below: '/metadata', body }), options),
    )

  for (const [name, description, blocked] of [
    ['block', "deny a user's logins, and revoke their sessions and tokens", true],
    ['unblock', 'let a blocked user log in again', false],
  ] as const) {
    addUserCommand(users, name, description, WITH_JSON).action(async (user: string, options: CommonOptions) =>
      printItem(await callFor(user, options, 'PATCH', { body: { blocked } }), options),
    )
  }

  addUserCommand(users, 'delete', 'delete a user, and revoke their tokens').action(
    async (user: string, options: CommonOptions) => {
      await callFor(user, options, 'DELETE')
      console.log('Deleted.')
    },
  )
}

function addRecoveryCommands(users: Command): void {
  addUserCommand(users, 'reset-factors', "remove a user's second factors, and end their sessions").action(
    async (user: string, options: CommonOptions) => {
      await callFor(user, options, 'DELETE', { below: '/factors' })
      console.log('The second factors are removed.')
    },
  )

  addUserCommand(users, 'unlink', "remove a linked login, and end the user's sessions and tokens")
    .argument('<connection>', "the connection's name")
    .argument('<subject>', "the provider's id for the person, as users identities shows it")
    // Microsoft's ids are base64url, so some begin with a dash.
    .allowUnknownOption()
    .action(async (user: string, connection: string, subject: string, options: CommonOptions) => {
      await callFor(user, options, 'DELETE', {
        below: `/identities/${segment(connection)}/${segment(subject)}`,
      })
      console.log('Unlinked.')
    })

  addUserCommand(users, 'reset-link', 'print a single-use link at which a user chooses a password', WITH_JSON)
    .option('--mail', 'also mail it to them')
    .option('--invite', 'make it an invitation, which lasts longer')
    .action(async (user: string, options: CommonOptions & { mail?: boolean; invite?: boolean }) => {
      const body = { mail: options.mail, invite: options.invite }
      const link = await callFor(user, options, 'POST', { below: '/reset-link', body })
      if (options.json) printJson(link)
      else console.log(link.url)
    })
}

export function addUsersCommands(users: Command): void {
  addReadingCommands(users)
  addChangingCommands(users)
  addRecoveryCommands(users)
}
