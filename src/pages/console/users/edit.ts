import { userFields } from '../../../accounts/user-fields.ts'
import type { Params } from '../../../http/params.ts'
import { Refusal } from '../../../runtime/refusal.ts'
import type { User } from '../../../users/user-store.ts'
import { button } from '../../forms.ts'
import { type Content, html } from '../../html.ts'
import { Confirmation } from '../confirmation.ts'
import { type Desk, Elsewhere } from '../desk.ts'
import { checked } from '../fields.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Screen } from '../screen.ts'
import { checkbox, facts, fieldRow, input } from '../widgets.ts'
import { roleEffects, selfDemotion, TOKENS_RENEWED } from './roles.ts'

const LABELS = {
  email: 'Email',
  email_verified: 'Email verified',
  name: 'Full name',
  given_name: 'Given name',
  family_name: 'Family name',
  nickname: 'Nickname',
  locale: 'Locale (such as de or en-US)',
  picture: 'Picture URL',
  tenant_id: 'Default tenant ID',
  department: 'Department',
} as const

type Field = keyof typeof LABELS
type Changes = Partial<Pick<User, Field>>

const FIELDS = Object.keys(LABELS) as Field[]
/** The form carries each field a second time under this prefix, as it was when the page was drawn. */
const SEEN = 'seen:'

/** As a form would send it. */
function textOf(user: User, field: Field): string | undefined {
  return (user[field] === true ? 'yes' : user[field]) || undefined
}

/** An address and whether it is verified are one fact, so that nobody verifies an address they have not seen. */
function editedIn(form: Params): Field[] {
  const edited = FIELDS.filter((field) => form[field] !== form[SEEN + field])
  return FIELDS.filter((field) =>
    field.startsWith('email') ? edited.some((one) => one.startsWith('email')) : edited.includes(field),
  )
}

/** Only what this administrator edited, so someone else's change to another field stays. */
function changesTo(user: User, form: Params): Changes {
  const edited = editedIn(form)
  const overtaken = edited.filter((field) => textOf(user, field) !== form[SEEN + field])
  if (overtaken.length > 0) {
    const values = overtaken.map((field) => `${field} is now ${JSON.stringify(user[field])}`).join(', ')
    throw new Refusal(
      'conflict',
      `Nothing was saved: this user has changed since you opened the page, and ${values}. Save again to replace that.`,
    )
  }
  const valueIn = (field: Field): unknown => {
    if (field === 'email_verified') return form[field] === 'yes'
    return form[field]?.trim() || (field === 'email' ? '' : null)
  }
  return checked(
    userFields.partial(),
    Object.fromEntries(edited.map((field) => [field, valueIn(field)])),
  ) as Changes
}

async function save(
  parts: ConsoleParts,
  { admin, query, form, cause }: Desk,
): Promise<Elsewhere | Confirmation> {
  const { config, accounts, tenants, mailer } = parts
  const user = await accounts.get(query.id ?? '')
  const changes = changesTo(user, form)
  async function apply(): Promise<Elsewhere> {
    await accounts.edit(user.id, (current) => changesTo(current, form), cause.by)
    return new Elsewhere('/users/view', { id: user.id }, 'The user is saved.')
  }
  const { email = user.email, tenant_id = user.tenant_id } = changes
  const [renamed, moved] = [email !== user.email, tenant_id !== user.tenant_id]
  if (!renamed && !moved) return apply()

  const role = await accounts.roleAfter(user, changes)
  const isNewTenant = moved && tenant_id !== null && !(await tenants.live(tenant_id))
  const effects: Content[] = [
    renamed &&
      `They log in as ${email} from now on, which counts as ${changes.email_verified ? 'verified' : 'unverified'}. Password reset links go there.`,
    renamed &&
      'Links that were sent to the old address stop working, and sessions that began with an emailed code end.',
    renamed && mailer && 'The old address is told of the change.',
    moved &&
      user.tenant_id &&
      `Their membership of ${user.tenant_id} ends, with its refresh tokens and consents.`,
    moved &&
      (tenant_id ? `Their default tenant becomes ${tenant_id}.` : 'They have no default tenant any more.'),
    isNewTenant && 'No tenant has this ID yet, so it is created.',
    ...roleEffects(config, user.role, role),
    TOKENS_RENEWED,
  ]
  const toSelf =
    user.id === admin.id &&
    (selfDemotion(config, role) ?? (renamed && 'You will log in with the new address.'))
  return new Confirmation(
    { title: `Save these changes to ${user.email}?`, effects, toSelf, button: 'Save changes' },
    apply,
  )
}

export function editUserScreen(parts: ConsoleParts): Screen {
  return {
    route: '/users/edit',
    actions: { save: (desk) => save(parts, desk) },
    async view({ query, form, link, action }) {
      const user = await parts.accounts.get(query.id ?? '')
      // What was typed stays after a refusal, and the other fields follow the user.
      const typed = editedIn(form)
      const shown = (field: Field): string | undefined =>
        typed.includes(field) ? form[field] : textOf(user, field)
      const inputs = (...fields: Field[]): Content[] =>
        fields.map((field) => input(field, LABELS[field], shown(field)))
      const fields = [
        fieldRow(
          inputs('email'),
          checkbox('email_verified', LABELS.email_verified, shown('email_verified') === 'yes'),
        ),
        fieldRow(inputs('name', 'given_name', 'family_name')),
        fieldRow(inputs('nickname', 'locale', 'picture')),
        fieldRow(inputs('tenant_id', 'department')),
        fieldRow(
          button('Save'),
          html`<a class="button secondary" href="${link('/users/view', { id: user.id })}">Cancel</a>`,
        ),
      ]
      const seen = Object.fromEntries(FIELDS.map((field) => [SEEN + field, textOf(user, field)]))
      return {
        title: `Edit ${user.email}`,
        body:
          action('save', fields, seen) ||
          facts(Object.fromEntries(FIELDS.map((field) => [LABELS[field], textOf(user, field)]))),
      }
    },
  }
}
