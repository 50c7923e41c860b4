import { type Content, type Html, html, onward, say } from './html.ts'
import { icon } from './icons.ts'

export interface Field {
  name: string
  label: Content
  type?: 'text' | 'email' | 'password'
  autocomplete: string
  value?: Content
  hint?: Content
  numeric?: boolean
  focus?: boolean
  optional?: boolean
}

export function form(action: string, csrf: string, content: Content): Html {
  return html`<form method="post" action="${onward(action)}"><input type="hidden" name="csrf" value="${csrf}">${content}</form>`
}

/** forms.js makes the button of this, so that a page without scripts has none. */
function revealable(name: string, input: Html): Html {
  return html`<div class="revealable">${input}<template data-reveal="${name}">
<span data-for="password">${icon('eye')}<span class="unseen">${say('field.show_password')}</span></span>
<span data-for="text" hidden>${icon('eye-slash')}<span class="unseen">${say('field.hide_password')}</span></span>
</template></div>`
}

export function field({
  name,
  label,
  type = 'text',
  autocomplete,
  value,
  hint,
  numeric,
  focus,
  optional,
}: Field): Html {
  // A browser's own check for type=email refuses addresses with letters outside ASCII.
  const kind = type === 'email' ? html`type="text" inputmode="email" dir="ltr"` : html`type="${type}"`
  const input = html`<input id="${name}" name="${name}" ${kind} autocomplete="${autocomplete}" value="${value}"${!optional && html` required`}
 autocapitalize="none" spellcheck="false"${numeric && html` inputmode="numeric" dir="ltr"`}${focus && html` autofocus`}${hint && html` aria-describedby="${name}-hint"`}>`
  return html`<div class="field">
<label for="${name}">${label}</label>
${type === 'password' ? revealable(name, input) : input}
${hint && html`<p class="hint" id="${name}-hint">${hint}</p>`}
</div>`
}

export function button(text: Content, look: 'primary' | 'secondary' | 'danger' = 'primary'): Html {
  return html`<button type="submit" class="${look}">${text}</button>`
}

/** A link to another of this server's pages that looks like a button. */
export function linkButton(path: string, text: Content, look?: 'secondary'): Html {
  return html`<a class="button${look && ` ${look}`}" href="${onward(path)}">${text}</a>`
}

export function success(message: Content): Html {
  return html`<p class="success" role="status">${message}</p>`
}

export function problem(message: Content): Content {
  return message && html`<p class="problem" role="alert">${message}</p>`
}
