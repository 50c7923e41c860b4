import type { Failure } from '../http/failure.ts'
import { button, form, problem } from './forms.ts'
import { html } from './html.ts'
import type { Page } from './layout.ts'

export function failurePage({ status, message }: Failure): Page {
  const title = status >= 500 || status === 429 ? 'Please try again later' : 'That did not work'
  return { title, body: problem(message) }
}

/** For a login that has expired or was already completed, as after the back button. */
export function startAgainPage(appUrl: string | undefined): Page {
  return {
    title: 'This login is over',
    body: html`<p>It was already completed, took too long, or began in another browser. Go back to the app to start again.</p>
${appUrl && html`<a class="button" href="${appUrl}">Start again</a>`}`,
  }
}

export function confirmLogoutPage(action: string, csrf: string, email: string | undefined): Page {
  return {
    title: 'Log out?',
    body: html`<p>This logs <strong>${email}</strong> out of every app in this browser. To stay logged in, close this page.</p>
${form(action, csrf, button('Log out'))}`,
  }
}

export function loggedOutPage(): Page {
  return { title: 'You are logged out', body: html`<p>You can close this page.</p>` }
}
