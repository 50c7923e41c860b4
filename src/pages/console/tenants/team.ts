import { z } from 'zod'
import { requireSeenRoles } from '../../../accounts/tenants/members.ts'
import { isMemberRole, requireMemberRoles } from '../../../accounts/tenants/roles.ts'
import { adminScopesOf, rolesIn } from '../../../config/roles.ts'
import type { Config } from '../../../config/schema.ts'
import { emailAddress } from '../../../config/values.ts'
import { Refusal } from '../../../runtime/refusal.ts'
import type { Member } from '../../../tenants/membership-store.ts'
import { button } from '../../forms.ts'
import { type Content, html } from '../../html.ts'
import { moment } from '../../names.ts'
import { Confirmation } from '../confirmation.ts'
import type { Desk } from '../desk.ts'
import { checked, requireTickedRoles, roleBoxes } from '../fields.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Actions } from '../screen.ts'
import { confirmRoleChange, selfDemotion } from '../users/roles.ts'
import { badge, fieldRow, filterForm, input, nextPage, PAGE_SIZE, roleNames, table } from '../widgets.ts'

const addressed = z.object({ email: emailAddress, client_id: z.string().optional() })

/** The membership from which the administrator has their admin scopes. */
function isOwnDefault({ admin, query }: Desk, userId: string): boolean {
  return userId === admin.id && query.id === admin.tenant_id
}

export function memberRoles(config: Config): string[] {
  return Object.keys(config.roles).filter((role) => isMemberRole(config, role))
}

export function teamActions(parts: ConsoleParts): Actions {
  const { config, users, tenants, memberships, members, invitations, invitationStore, mailer } = parts
  const changerOf = ({ cause }: Desk): { by: typeof cause.by; mayChangeAdmins: true } => ({
    by: cause.by,
    mayChangeAdmins: true,
  })
  async function memberOf({ query, form }: Desk): Promise<Member> {
    const member = await memberships.find(query.id ?? '', form.user_id ?? '')
    if (!member) throw new Refusal('not_found', 'This user is not a member of this tenant any more.')
    return member
  }
  function put(desk: Desk, userId: string): Promise<Member> {
    const roles = requireMemberRoles(config, requireTickedRoles(desk.form))
    return members.put(desk.query.id ?? '', userId, roles, { ...changerOf(desk), seen: desk.form.seen_roles })
  }
  return {
    async add_member(desk): Promise<Content> {
      const user = await users.byEmail(checked(addressed, desk.form).email)
      if (!user) throw new Refusal('not_found', 'No user has this address. Invite them instead.')
      if (await memberships.find(desk.query.id ?? '', user.id))
        throw new Refusal('conflict', `${user.email} is already a member.`)
      return `${(await put(desk, user.id)).email} is now a member.`
    },
    async member_roles(desk): Promise<Content | Confirmation> {
      const member = await memberOf(desk)
      const { user_id, email, role } = member
      requireSeenRoles(member, desk.form.seen_roles)
      const save = async (): Promise<Content> => `The roles of ${(await put(desk, user_id)).email} are saved.`
      const after = requireMemberRoles(config, requireTickedRoles(desk.form))
      const change = { before: role, after, isOwn: isOwnDefault(desk, user_id) }
      return confirmRoleChange(config, `Change the roles of ${email} in this tenant?`, change, save)
    },
    async remove_member(desk): Promise<Confirmation> {
      const { user_id, email } = await memberOf(desk)
      const { id, name } = await tenants.get(desk.query.id ?? '')
      const effects = [
        'They lose their roles in this tenant, and their refresh tokens and consents for it.',
        'Their access tokens are revoked, and invitations that they sent here are withdrawn.',
        'They stay a user, and keep their other memberships.',
      ]
      const toSelf = isOwnDefault(desk, user_id) && selfDemotion(config, '')
      const question = { title: `Remove ${email} from ${name}?`, effects, toSelf, button: 'Remove member' }
      return new Confirmation(question, async () => {
        await members.remove(id, user_id, changerOf(desk))
        return 'The member is removed.'
      })
    },
    async invite({ query, form, cause }): Promise<Content> {
      const wanted = { ...checked(addressed, form), roles: requireTickedRoles(form) }
      const { email, url } = await invitations.create(query.id ?? '', wanted, { by: cause.by })
      return mailer
        ? `An invitation is on its way to ${email}.`
        : html`Give ${email} this link. It works once: <code>${url}</code>`
    },
    async withdraw({ query, form, cause }): Promise<Confirmation> {
      const invitation = await invitationStore.byId(query.id ?? '', form.invitation_id ?? '')
      if (!invitation) throw new Refusal('not_found', 'This tenant has no such invitation, or not any more.')
      const { id, tenant_id, email } = invitation
      const effects = ['Its link stops working. You can invite them again later.']
      const question = {
        title: `Withdraw the invitation of ${email}?`,
        effects,
        button: 'Withdraw invitation',
      }
      return new Confirmation(question, async () => {
        await invitations.withdraw(tenant_id, id, cause.by)
        return 'The invitation is withdrawn.'
      })
    },
  }
}

function memberRow(config: Config, { link, action }: Desk, member: Member): Content[] {
  const { user_id, email, name, blocked, role } = member
  // A role with admin scopes is the user's own, and is changed on their page.
  const isAdmin = adminScopesOf(config, role).length > 0
  const boxes = roleBoxes(memberRoles(config), rolesIn(role), `Roles of ${email}`)
  const editor =
    !isAdmin &&
    action('member_roles', fieldRow(boxes, button('Save roles', 'secondary')), { user_id, seen_roles: role })
  return [
    html`<a href="${link('/users/view', { id: user_id })}">${email}</a> ${blocked && badge('blocked', 'bad')}`,
    name,
    editor ? html`<details><summary>${roleNames(role)}</summary>${editor}</details>` : roleNames(role),
    !isAdmin && action('remove_member', button('Remove', 'danger'), { user_id }),
  ]
}

export async function memberSection(
  { config, memberships }: ConsoleParts,
  id: string,
  desk: Desk,
): Promise<Content> {
  const { link, action, query } = desk
  const { search, after } = query
  const found = await memberships.list(id, { search, after }, PAGE_SIZE + 1)
  const rows = found.slice(0, PAGE_SIZE).map((member) => memberRow(config, desk, member))
  return [
    html`<h2>Members</h2>`,
    filterForm(
      link('/tenants/view'),
      html`<input type="hidden" name="id" value="${id}">`,
      input('search', 'Email prefix', search, 'search'),
      button('Search', 'secondary'),
    ),
    table(['Email', 'Name', 'Roles', 'Action'], rows, search ? 'No member matches.' : 'None.'),
    nextPage(found, ({ user_id }) => link('/tenants/view', { id, search, after: user_id }), 'More members'),
    action(
      'add_member',
      fieldRow(
        input('email', "An existing user's email"),
        roleBoxes(memberRoles(config), []),
        button('Add member', 'secondary'),
      ),
    ),
  ]
}

export async function invitationSection(
  { config, invitationStore, invitations }: ConsoleParts,
  id: string,
  { link, action, query }: Desk,
): Promise<Content> {
  const found = await invitationStore.list(id, query.invited_after, PAGE_SIZE + 1)
  const rows = found
    .slice(0, PAGE_SIZE)
    .filter((one) => invitations.isAlive(one))
    .map((one) => [
      one.email,
      roleNames(one.role),
      one.inviter_email ?? 'An administrator',
      moment(one.expires_at),
      action('withdraw', button('Withdraw', 'danger'), { invitation_id: one.id }),
    ])
  const fields = [
    input('email', 'Email'),
    input('client_id', 'Client ID to open afterwards (optional)'),
    roleBoxes(memberRoles(config), []),
  ]
  return [
    html`<h2>Pending invitations</h2>`,
    table(['Email', 'Roles', 'Invited by', 'Expires', 'Action'], rows, 'None.'),
    nextPage(found, ({ email }) => link('/tenants/view', { id, invited_after: email }), 'More invitations'),
    action('invite', fieldRow(fields, button('Invite', 'secondary'))),
  ]
}
