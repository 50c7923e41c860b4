import { requireRoles } from '../../../accounts/tenants/roles.ts'
import { adminScopesOf, type HeldRoles, rolesIn } from '../../../config/roles.ts'
import type { Config } from '../../../config/schema.ts'
import { Refusal } from '../../../runtime/refusal.ts'
import type { User } from '../../../users/user-store.ts'
import { button } from '../../forms.ts'
import type { Content } from '../../html.ts'
import { Confirmation } from '../confirmation.ts'
import type { Desk } from '../desk.ts'
import { requireTickedRoles, roleBoxes } from '../fields.ts'
import type { ConsoleParts } from '../parts.ts'
import { fieldRow } from '../widgets.ts'

export const TOKENS_RENEWED: string =
  'Their access tokens are revoked. They stay logged in, and their apps get new tokens at the next refresh.'

const without = (all: string[], some: string[]): string =>
  [...new Set(all)].filter((one) => !some.includes(one)).join(', ')

/** Empty unless a role is taken away or admin scopes are given. */
export function roleEffects(config: Config, before: HeldRoles, after: HeldRoles): string[] {
  const [had, has] = [adminScopesOf(config, before), adminScopesOf(config, after)]
  const lostRoles = without(rolesIn(before), rolesIn(after))
  const [lost, gained] = [without(had, has), without(has, had)]
  return [
    lostRoles && `Their roles change from ${rolesIn(before).join(', ')} to ${rolesIn(after).join(', ')}.`,
    lost && `They lose the admin scopes ${lost}.`,
    gained && `They gain the admin scopes ${gained}.`,
  ].filter(Boolean)
}

/** For an administrator who changes their own roles to `after`. */
export function selfDemotion(config: Config, after: HeldRoles): string | undefined {
  const scopes = adminScopesOf(config, after)
  if (!scopes.includes('admin:read'))
    return 'You will lose access to the console, and cannot undo this yourself.'
  if (!scopes.includes('admin:write'))
    return 'The console will be read-only for you, and you cannot undo this yourself.'
  return undefined
}

/** Saves at once if there is nothing to warn of. `isOwn` is for the roles that give the administrator their admin scopes. */
export function confirmRoleChange(
  config: Config,
  title: string,
  { before, after, isOwn }: { before: HeldRoles; after: HeldRoles; isOwn: boolean },
  save: () => Promise<Content>,
): Promise<Content> | Confirmation {
  const effects = roleEffects(config, before, after)
  if (effects.length === 0) return save()
  const toSelf = isOwn && selfDemotion(config, after)
  return new Confirmation(
    { title, effects: [...effects, TOKENS_RENEWED], toSelf, button: 'Change roles' },
    save,
  )
}

/** The tenant is part of it, since the roles are those of the default membership. */
const stateOf = ({ role, tenant_id }: User): string => JSON.stringify([role, tenant_id])

export function roleForm(config: Config, user: User, { action }: Desk): Content {
  const legend = user.tenant_id === null ? 'Roles' : `Roles in ${user.tenant_id}`
  const boxes = roleBoxes(Object.keys(config.roles), rolesIn(user.role), legend)
  return action('role', fieldRow(boxes, button('Save roles', 'secondary')), { seen_roles: stateOf(user) })
}

export async function saveRoles(
  { config, accounts }: ConsoleParts,
  { admin, query, form, cause }: Desk,
): Promise<Content | Confirmation> {
  const user = await accounts.get(query.id ?? '')
  const role = requireRoles(config, requireTickedRoles(form))
  function changesOf(current: User): { role: HeldRoles } {
    if (form.seen_roles === stateOf(current)) return { role }
    throw new Refusal(
      'conflict',
      'Nothing was saved: the roles have changed since you opened this page. It now shows the current ones.',
    )
  }
  async function save(): Promise<Content> {
    await accounts.edit(user.id, changesOf, cause.by)
    return 'The roles are saved.'
  }
  const change = { before: user.role, after: changesOf(user).role, isOwn: user.id === admin.id }
  return confirmRoleChange(config, `Change the roles of ${user.email}?`, change, save)
}
