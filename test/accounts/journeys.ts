import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { startSmtp } from '../support/smtp.ts'

export const NEW_PASSWORD = 'otters juggle quietly'
export const DEAD = { status: 400, title: 'This link is no longer valid' }

/** A server with sign-up and a mail server. Tests share one IP address, so its limit is out of the way. */
export async function startWithMail(t, configure = (_settings, _server) => {}) {
  const smtp = await startSmtp(t)
  const server = await startFieldgate(t, {
    configure(settings, server) {
      settings.signup = { role: 'customer' }
      settings.mail = { ...smtp.settings, address_limit: 1000 }
      configure(settings, server)
    },
  })
  return { server, smtp }
}

/** Begins an app's login in a new browser, and sends the form of its page `signup` or `forgot`. */
export async function sendSideForm(server, name, fields, headers = {}) {
  const agent = new Agent(server, headers)
  const { page, redeem } = await agent.authorize()
  const sent = await agent.submit(await agent.open(`${page.url}/${name}`), fields)
  return { agent, redeem, sent, loginUrl: page.url }
}

export async function choosePassword(agent, link, password = NEW_PASSWORD) {
  return agent.submit(await agent.open(link), { password })
}

export async function canLogIn(server, { email, password }) {
  const agent = new Agent(server)
  const { page } = await agent.authorize()
  return (await agent.submit(page, { email, password })).status !== 400
}

/** All that a visitor can see of an answer, without what differs for every login and address. */
export function looksOf({ sent, loginUrl }, email) {
  const html = sent.html
    .replaceAll(loginUrl.pathname, '')
    .replaceAll(email, '')
    .replace(/name="csrf" value="[^"]*"/g, '')
  return { status: sent.status, headers: [...sent.headers.keys()], html }
}
