import { Refusal } from '../../../runtime/refusal.ts'
import { button } from '../../forms.ts'
import type { Content } from '../../html.ts'
import { Confirmation } from '../confirmation.ts'
import type { Desk } from '../desk.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Actions } from '../screen.ts'

export function revokeButton({ action }: Desk, client_id: string): Content {
  return action('revoke', button('Revoke tokens', 'danger'), { client_id })
}

export function blockButton({ action }: Desk, { id, blocked }: { id: string; blocked: boolean }): Content {
  return blocked
    ? action('unblock', button('Unblock', 'secondary'), { client_id: id })
    : action('block', button('Block', 'danger'), { client_id: id })
}

/** For the lists and for a client's own page. */
export function clientActions({ clients, registrations, revoker }: ConsoleParts): Actions {
  return {
    async revoke({ form, cause }): Promise<Confirmation> {
      const client = clients.find(form.client_id)
      if (!client) throw new Refusal('not_found', 'There is no client with this id.')
      const { id, type } = client
      const effects = [
        'Every access token and refresh token that this client holds is revoked.',
        type !== 'service' && 'It must send each of its users through the login again.',
        'Its credentials stay valid, so it can get new tokens. If its secret has leaked, replace that too.',
      ]
      const question = { title: `Revoke all tokens of ${id}?`, effects, button: 'Revoke tokens' }
      return new Confirmation(question, async () => {
        await revoker.client(id, cause)
        return `The tokens of ${id} are revoked.`
      })
    },
    async block({ form, cause }): Promise<Confirmation> {
      const { id } = await registrations.get(form.client_id ?? '')
      const effects = [
        "All of its tokens are revoked, and every user's consent to it is deleted.",
        'Nobody can log in to it until you unblock it. Each user must then consent again.',
      ]
      return new Confirmation({ title: `Block ${id}?`, effects, button: 'Block client' }, async () => {
        await registrations.setBlocked(id, true, cause.by)
        return `${id} is blocked, and its tokens are revoked.`
      })
    },
    async unblock({ form, cause }): Promise<Content> {
      const { id } = await registrations.setBlocked(form.client_id ?? '', false, cause.by)
      return `Users can approve ${id} again.`
    },
  }
}
