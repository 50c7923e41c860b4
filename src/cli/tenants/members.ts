import type { Command } from 'commander'
import { emailKey } from '../../config/email-spellings.ts'
import { normalizeEmail } from '../../config/values.ts'
import { AdminClient } from '../admin-client.ts'
import { collect } from '../arguments.ts'
import { addCommand, type CommonOptions, WITH_JSON } from '../command.ts'
import { printItem } from '../print.ts'
import { printAnswer, printList } from '../print-answer.ts'
import { tenantRoute } from './routes.ts'

interface RoleOptions extends CommonOptions {
  role: string[]
}

const USER = 'an email address or an id'
const ROLE = 'a role without admin scopes; repeatable'

export function addMemberCommands(tenants: Command): void {
  addCommand(tenants, 'members <tenant>', "list a tenant's members", WITH_JSON)
    .option('--search <text>', 'only addresses that start with this')
    .action((id: string, options: CommonOptions & { search?: string }) =>
      printList(options, tenantRoute(id, 'members'), ['user_id', 'email', 'roles', 'blocked'], {
        search: options.search ?? '',
      }),
    )

  addCommand(tenants, 'set-member <tenant>', 'add a member, or replace their roles', WITH_JSON)
    .argument('<user>', USER)
    .requiredOption('--role <role>', ROLE, collect)
    .action(async (id: string, user: string, options: RoleOptions) => {
      const admin = new AdminClient(options)
      const route = tenantRoute(id, 'members', await admin.userId(user))
      printItem(await admin.call('PUT', route, { roles: options.role }), options)
    })

  addCommand(tenants, 'remove-member <tenant>', 'remove a member, and end their tokens there')
    .argument('<user>', USER)
    .action(async (id: string, user: string, options: CommonOptions) => {
      const admin = new AdminClient(options)
      await admin.call('DELETE', tenantRoute(id, 'members', await admin.userId(user)))
      console.log('Removed.')
    })
}

async function invitationId(admin: AdminClient, tenant: string, emailOrId: string): Promise<string> {
  if (!emailOrId.includes('@')) return emailOrId
  const wanted = emailKey(normalizeEmail(emailOrId))
  const pending = admin.list<{ id: string; email: string }>(tenantRoute(tenant, 'invitations'))
  for await (const { id, email } of pending) if (emailKey(email) === wanted) return id
  throw new Error('This tenant has no invitation for this address.')
}

export function addInvitationCommands(tenants: Command): void {
  addCommand(tenants, 'invitations <tenant>', "list a tenant's pending invitations", WITH_JSON).action(
    (id: string, options: CommonOptions) =>
      printList(options, tenantRoute(id, 'invitations'), ['id', 'email', 'roles', 'expires_at']),
  )

  addCommand(tenants, 'invite <tenant> <email>', 'invite someone, and print a link once', WITH_JSON)
    .requiredOption('--role <role>', ROLE, collect)
    .option('--client <id>', 'the app to open after it is accepted')
    .option('--no-mail', 'send no mail')
    .action(async (id: string, email: string, options: RoleOptions & { client?: string; mail: boolean }) => {
      const body = { email, roles: options.role, client_id: options.client, mail: options.mail }
      await printAnswer(options, 'POST', tenantRoute(id, 'invitations'), body)
    })

  addCommand(tenants, 'withdraw <tenant>', 'withdraw an invitation')
    .argument('<invitation>', 'its email address or its id')
    .action(async (id: string, invitation: string, options: CommonOptions) => {
      const admin = new AdminClient(options)
      await admin.call('DELETE', tenantRoute(id, 'invitations', await invitationId(admin, id, invitation)))
      console.log('Withdrawn.')
    })
}
