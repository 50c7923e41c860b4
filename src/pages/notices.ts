import type { Site } from '../config/site.ts'
import type { Failure } from '../http/failure.ts'
import { inEnglish } from '../messages/markup.ts'
import { button, form, linkButton, problem } from './forms.ts'
import { type Content, html, say } from './html.ts'
import type { Page } from './layout.ts'

export function failurePage({ status, words }: Pick<Failure, 'status' | 'words'>): Page {
  const title = status >= 500 || status === 429 ? say('error.title_later') : say('error.title')
  return { title, body: problem(words) }
}

export function invalidRequestPage(status: number, code: string, description: string | undefined): Page {
  const detail = inEnglish(description ? `${description} (${code})` : code)
  const words =
    code === 'access_denied' ? say('error.app_denied', { detail }) : say('error.app_request', { detail })
  return failurePage({ status, words })
}

/** Where to go from a login that cannot go on. Once its record is gone, nothing says which app it was for. */
function wayOn(site: Site, appUrl: string | undefined): Content {
  return appUrl
    ? html`<a class="button" href="${appUrl}">${say('expired.start_again')}</a>`
    : linkButton(site.path('/account'), say('button.go_to_account'))
}

/** For a login that has expired or was already completed, as after the back button or from a bookmark. */
export function startAgainPage(site: Site, appUrl?: string): Page {
  return {
    title: say('expired.title'),
    body: html`<p>${say('expired.lead')}</p>
${wayOn(site, appUrl)}`,
  }
}

export function spentRequestPage(site: Site, appUrl: string | undefined): Page {
  const words = say('expired.pushed_request')
  const page = failurePage({ status: 400, words })
  return { ...page, body: html`${page.body}${wayOn(site, appUrl)}` }
}

export function confirmLogoutPage(action: string, csrf: string, email: string = ''): Page {
  return {
    title: say('logout.title'),
    body: html`<p>${say('logout.lead', { email })}</p>
${form(action, csrf, button(say('button.log_out')))}`,
  }
}

export function loggedOutPage(): Page {
  return { title: say('logout.done'), body: html`<p>${say('page.may_close')}</p>` }
}
