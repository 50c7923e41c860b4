import { emailAddress, label } from '../../../config/values.ts'
import { Refusal } from '../../../runtime/refusal.ts'
import type { User } from '../../../users/user-store.ts'
import { button } from '../../forms.ts'
import { type Content, html } from '../../html.ts'
import type { Desk } from '../desk.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Screen } from '../screen.ts'
import {
  badge,
  fieldRow,
  filterForm,
  input,
  nextPage,
  PAGE_SIZE,
  roleNames,
  select,
  table,
} from '../widgets.ts'

export function statusOf(user: User): Content {
  const access = user.blocked ? badge('blocked', 'bad') : badge('active', 'good')
  return html`${access} ${!user.email_verified && badge('email unverified')}`
}

/** Mails the link where there is mail, and otherwise shows it this once. */
export async function sendLink(
  { passwordResets, mailer }: ConsoleParts,
  user: User,
  desk: Desk,
  invite: boolean,
): Promise<Content> {
  const { url } = await passwordResets.createLink(user.id, desk.cause.by, {
    invite,
    mail: mailer !== undefined,
  })
  return mailer
    ? `A link to choose a password is on its way to ${user.email}.`
    : html`Give ${user.email} this link. It works once: <code>${url}</code>`
}

export function usersScreen(parts: ConsoleParts): Screen {
  const { users, memberships, accounts, config } = parts
  return {
    route: '/users',
    actions: {
      async invite(desk): Promise<Content> {
        const email = emailAddress.safeParse(desk.form.email)
        if (!email.success) throw new Refusal('invalid', 'That is not an email address.')
        const tenant = label(128).optional().safeParse(desk.form.tenant_id)
        if (!tenant.success) throw new Refusal('invalid', 'A tenant is one line of up to 128 characters.')
        const user = await accounts.create(
          { email: email.data, role: desk.form.role ?? '', tenant_id: tenant.data },
          desk.cause.by,
        )
        return sendLink(parts, user, desk, true)
      },
    },
    async view({ query: { search, tenant, after }, link, action }) {
      const tenant_id = tenant?.trim() || undefined
      const byId = search && !after ? await users.byId(search.trim()) : undefined
      const found = await users.list(
        { ...(byId ? { email: byId.email } : { search }), tenant_id, after },
        PAGE_SIZE + 1,
      )
      const rowOf = async (user: User): Promise<Content[]> => [
        html`<a href="${link('/users/view', { id: user.id })}">${user.email}</a>`,
        user.name,
        // Those in the tenant that was asked for, which need not be the user's default one.
        roleNames(tenant_id ? ((await memberships.find(tenant_id, user.id))?.role ?? '') : user.role),
        tenant_id ?? user.tenant_id,
        statusOf(user),
      ]
      const rows = await Array.fromAsync(found.slice(0, PAGE_SIZE), rowOf)
      const more = nextPage(found, ({ email }) => link('/users', { search, tenant, after: email }))
      const inviteFields = [
        input('email', 'Email'),
        select('role', 'Role', Object.keys(config.roles)),
        input('tenant_id', 'Tenant ID (optional)'),
      ]
      return {
        title: 'Users',
        body: [
          filterForm(
            link('/users'),
            input('search', 'Email prefix or user ID', search, 'search'),
            input('tenant', 'Tenant ID', tenant, 'search'),
            button('Search', 'secondary'),
          ),
          table(['Email', 'Name', 'Roles', 'Tenant', 'Status'], rows, 'No user matches.'),
          more,
          action('invite', html`<h2>Invite a user</h2>${fieldRow(inviteFields, button('Invite'))}`),
        ],
      }
    },
  }
}
