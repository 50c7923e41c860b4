import { label } from '../../config/values.ts'
import { UserRefusal } from '../../messages/refusal.ts'
import { button, field } from '../forms.ts'
import { html, say } from '../html.ts'
import type { Change } from './change.ts'
import type { AccountParts } from './parts.ts'

const LONGEST = 200

export function changeName({ accounts }: AccountParts): Change {
  return {
    name: 'name',
    anySession: true,
    ask: ({ user, form }) => ({
      title: say('name.title'),
      lead: html`<p>${say('name.lead')}</p>`,
      fields: [
        field({
          name: 'name',
          label: say('field.name'),
          autocomplete: 'name',
          value: form.name ?? user.name,
          focus: true,
          optional: true,
        }),
        button(say('button.save')),
      ],
    }),
    async act({ session, form, commit }) {
      const name = form.name?.trim() ? label(LONGEST).safeParse(form.name).data : null
      if (name === undefined) throw new UserRefusal('invalid', say('name.invalid', { count: LONGEST }))
      await commit(({ id }) => accounts.update(id, { name }, id, session))
      return 'name_saved'
    },
  }
}
