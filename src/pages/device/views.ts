import type { WaitingDevice } from '../../grants/device/approvals.ts'
import { type Params, toQuery } from '../../http/params.ts'
import { NO_TENANT } from '../../tenants/membership.ts'
import type { Belonging } from '../../tenants/membership-store.ts'
import { button, field, form, problem } from '../forms.ts'
import { type Content, html, onward, say } from '../html.ts'
import type { Page } from '../layout.ts'
import { clientName, listed, placeName, tenantName } from '../names.ts'
import { scopeRows } from '../scope-rows.ts'

interface DeviceView {
  path: string
  csrf: string
  email: string
  userCode: string
}

export function enterCodePage({ path, csrf }: DeviceView, typed: string | undefined): Page {
  const input = field({
    name: 'user_code',
    label: say('device.code'),
    autocomplete: 'off',
    value: typed,
    focus: true,
  })
  const wrong = typed !== undefined && say('device.wrong_code')
  return {
    title: say('device.title'),
    body: html`<p>${say('device.lead')}</p>
${problem(wrong)}${form(path, csrf, [input, button(say('button.continue'))])}`,
  }
}

interface Tenants {
  choices: Belonging[]
  chosen: string
}

/** An empty parameter counts as absent, so `NO_TENANT` has one of its own. */
export function tenantParams(id: string | undefined): Params {
  return id === NO_TENANT ? { no_tenant: 'yes' } : { organization: id }
}

/** Each choice draws the page again, since the scopes go by the roles there. */
function tenantChoice({ path, userCode }: DeviceView, { choices, chosen }: Tenants): Content {
  const links = choices.map(
    (choice) =>
      html`<a href="${onward(`${path}?${toQuery({ user_code: userCode, ...tenantParams(choice.tenant_id) })}`)}">${tenantName(choice)}</a>`,
  )
  const at = choices.findIndex(({ tenant_id }) => tenant_id === chosen)
  const current = choices[at]
  if (!current || choices.length < 2) return undefined
  const others = listed(links.toSpliced(at, 1))
  return html`<p>${say('device.for_company', { company: tenantName(current), others })}</p>`
}

/** RFC 8628 section 5.4: the link may have come from someone else, whose device would get the access. */
export function confirmDevicePage(
  view: DeviceView,
  { app, request }: WaitingDevice,
  scopes: string[],
  tenants: Tenants,
): Page {
  const { email } = view
  const place = placeName(request.context)
  const chosen = Object.entries(tenantParams(tenants.chosen)).map(
    ([name, value]) => html`<input type="hidden" name="${name}" value="${value}">`,
  )
  const answers = html`<input type="hidden" name="user_code" value="${view.userCode}">${chosen}
<div class="actions"><button type="submit" name="answer" value="allow">${say('button.allow')}</button>
<button type="submit" class="secondary" name="answer" value="deny">${say('button.deny')}</button></div>`
  return {
    title: say('device.confirm_title', { app: clientName(app.client) }),
    body: html`<p>${place ? say('device.asks_from', { place, email }) : say('device.asks', { email })}</p>
${tenantChoice(view, tenants)}${scopes.length > 0 && html`<ul class="rows">${scopeRows(scopes, request.audience)}</ul>`}
<p>${say('device.warning')}</p>
<p class="well"><strong><code>${view.userCode}</code></strong></p>
${form(view.path, view.csrf, answers)}`,
  }
}

export function answeredPage({ app }: WaitingDevice, allowed: boolean): Page {
  const name = clientName(app.client)
  return allowed
    ? {
        title: say('device.connected'),
        body: html`<p>${say('device.connected_lead', { app: name })}</p>`,
      }
    : {
        title: say('device.denied'),
        body: html`<p>${say('device.denied_lead', { app: name })}</p>`,
      }
}
