import { renderSVG } from 'uqr'
import { textOf, whenRead } from '../messages/markup.ts'
import type { AssertionOptions, RegistrationOptions } from '../users/factors/passkeys.ts'
import { totpUri } from '../users/factors/totp.ts'
import { field } from './forms.ts'
import type { Content } from './html.ts'
import { type Html, html, say, trusted } from './html.ts'

export function totpSetup(brand: string, email: string, secret: string): Html {
  const uri = totpUri(brand, email, secret)
  // A phone cannot scan its own screen.
  return html`<div class="qr" role="img" aria-label="${say('totp.qr')}">${trusted(renderSVG(uri, { border: 3 }))}</div>
<p class="on-phone"><a class="button secondary" href="${uri}">${say('totp.open_app')}</a></p>
<p>${say('totp.type_key')}</p>
<p class="well"><code id="totp-key">${secret.replace(/(.{4})(?=.)/g, '$1 ')}</code></p>`
}

export function totpField(focus: boolean): Html {
  return field({ name: 'code', label: say('totp.code'), autocomplete: 'one-time-code', numeric: true, focus })
}

/** For `assets`, on a page with a `recoveryCodeList`. */
export const COPY_SCRIPT: string = 'copy.js'

export function recoveryCodeList(brand: string, email: string, codes: string[]): Html {
  // The address holds the file, since the server cannot show the codes again.
  const file = whenRead((reading) => {
    const heading = textOf(say('recovery.file_heading', { brand, email }), reading)
    return `data:text/plain;charset=utf-8,${encodeURIComponent([heading, '', ...codes, ''].join('\n'))}`
  })
  return html`<p>${say('recovery.lead')}</p>
<ul class="well" id="recovery-codes">${codes.map((code) => html`<li><code>${code}</code></li>\n`)}</ul>
<div class="beside"><template data-copy="recovery-codes" data-done="${say('recovery.copied')}" data-failed="${say('recovery.copy_failed')}">${say('recovery.copy')}</template>
<a class="button secondary" href="${file}" download="${say('recovery.file_name')}.txt">${say('recovery.download')}</a></div>`
}

/** For `assets`, on a page with a `passkeyButton`. */
export const PASSKEY_SCRIPT: string = 'passkeys.js'

/** The submit button of a form of its own, which is sent with the browser's answer in the field `credential`. */
export function passkeyButton(
  options: RegistrationOptions | AssertionOptions,
  text: Content,
  look: 'primary' | 'secondary' = 'secondary',
): Html {
  return html`<input type="hidden" name="credential" value=""><p class="problem" data-passkey-problem hidden
 data-duplicate="${say('passkey.duplicate')}" data-failed="${say('passkey.not_used')}"></p>
<button type="submit" class="${look}" data-passkey="${JSON.stringify(options)}" disabled>${text}</button>
<p class="hint" data-passkey-unsupported>${say('passkey.unsupported')}</p>`
}
