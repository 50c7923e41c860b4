import { publishedUntil, type SigningKey } from '../../keys/key-store.ts'
import { MINUTE } from '../../runtime/clock.ts'
import { Refusal } from '../../runtime/refusal.ts'
import { button } from '../forms.ts'
import { type Content, type Html, html } from '../html.ts'
import { moment } from '../names.ts'
import { Confirmation } from './confirmation.ts'
import type { ConsoleParts } from './parts.ts'
import type { Screen } from './screen.ts'
import { badge, fieldRow, table } from './widgets.ts'

const LOOKS = { next: 'plain', active: 'good', retired: 'plain', revoked: 'bad' } as const

/** All rows share one scale, from the oldest key's creation to now. */
function timeline(key: SigningKey, start: number, now: number): Html {
  const span = Math.max(now - start, MINUTE)
  const position = (time: Date | null): number =>
    Math.round((196 * (Math.min(time?.getTime() ?? now, now) - (now - span))) / span)
  const bar = (look: string, from: Date, until: Date | null): Html =>
    html`<rect class="${look}" x="${position(from)}" width="${position(until) - position(from) + 4}" height="12" rx="2"/>`
  const unpublished = key.state === 'revoked' ? key.ended_at : publishedUntil(key)
  return html`<svg class="timeline" viewBox="0 0 200 12" aria-hidden="true"><rect class="track" y="5.5" width="200" height="1"/>
${bar('published', key.created_at, unpublished)}${key.activated_at && bar('signing', key.activated_at, key.ended_at)}</svg>`
}

export function keysScreen({ keyRotation, clock }: ConsoleParts): Screen {
  return {
    route: '/keys',
    actions: {
      async rotate({ form, cause }): Promise<Content | Confirmation> {
        const force = form.force !== undefined
        const rotate = async (): Promise<Content> => {
          await keyRotation.rotate(force, cause.by)
          return 'The next key now signs.'
        }
        const effects = [
          'The next key signs from now on. Tokens of the old key stay valid.',
          'An API that has not fetched the next key yet refuses new tokens until it refreshes its JWKS.',
        ]
        return force
          ? new Confirmation({ title: 'Force a key rotation?', effects, button: 'Force rotation' }, rotate)
          : rotate()
      },
      async revoke({ form, cause }): Promise<Confirmation> {
        const key = (await keyRotation.list()).find(({ kid }) => kid === form.kid)
        if (!key) throw new Refusal('not_found', 'There is no key with this kid.')
        const effects = [
          html`The ${key.state} key <code>${key.kid}</code> leaves the JWKS, and every token that it signed is revoked.`,
          key.state === 'active' && 'Another key signs from now on, and apps must get new tokens.',
          'This cannot be undone.',
        ]
        return new Confirmation(
          { title: 'Revoke this signing key?', effects, button: 'Revoke key' },
          async () => {
            await keyRotation.revoke(key.kid, cause.by)
            return 'The key is revoked, with every token that it signed.'
          },
        )
      },
    },
    async view({ action }) {
      const keys = await keyRotation.list()
      const start = Math.min(...keys.map((key) => key.created_at.getTime()))
      const rows = keys.map((key) => [
        html`<code>${key.kid}</code><br><small>${key.algorithm}, vault: ${key.vault}</small>`,
        badge(key.state, LOOKS[key.state]),
        timeline(key, start, clock.now()),
        Object.entries({ Published: key.created_at, Signing: key.activated_at, Ended: key.ended_at }).map(
          ([name, time]) => time && html`<div><small>${name} ${moment(time)}</small></div>`,
        ),
        key.state !== 'revoked' && action('revoke', button('Revoke key', 'danger'), { kid: key.kid }),
      ])
      const force = html`<label class="check"><input type="checkbox" name="force" value="yes">Force it, even if APIs may not have fetched the next key</label>`
      return {
        title: 'Signing keys',
        body: html`<p>The timeline runs from ${moment(new Date(start))} to now. A key is published along its bar, and signs where that is coloured.</p>
${table(['Key', 'State', 'Timeline', 'Dates', 'Action'], rows, 'There are no keys.')}${action('rotate', fieldRow(button('Rotate now'), force))}`,
      }
    },
  }
}
