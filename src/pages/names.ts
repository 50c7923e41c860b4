import type { Client, ClientRegistry } from '../clients/client-registry.ts'
import type { AnyClient } from '../config/registration-settings.ts'
import { isLoopback } from '../config/values.ts'
import { whenRead } from '../messages/markup.ts'
import type { TokenContext } from '../trust/context.ts'
import type { Device } from '../trust/devices.ts'
import type { Content } from './html.ts'
import { type Html, html, say } from './html.ts'

// Each also names those that follow it, so the first match is the true one.
const BROWSERS = Object.entries({
  Edge: /Edg(e|A|iOS)?\//,
  Opera: /OPR\//,
  Firefox: /Firefox\/|FxiOS\//,
  Chrome: /Chrome\/|CriOS\//,
  Safari: /Safari\//,
})
const SYSTEMS = ['iPhone', 'iPad', 'Android', 'Windows', 'Mac', 'Linux']

/** Such as "Firefox on Windows". The browser states this itself, so it is a hint and no proof. */
export function browserName(device: Pick<Device, 'user_agent'> | undefined): Html {
  const agent = device?.user_agent ?? ''
  const browser = BROWSERS.find(([, pattern]) => pattern.test(agent))?.[0] ?? say('browser.unknown')
  const system = SYSTEMS.find((name) => agent.includes(name))
  return system ? say('browser.on_system', { browser, system }) : html`${browser}`
}

export function clientName({ id, name = id, registration }: AnyClient): Html | string {
  return registration ? say('app.unverified', { name }) : name
}

export function appName(clients: ClientRegistry, id: string): Html | string {
  const client = clients.find(id)
  return client ? clientName(client) : id
}

/** A host stays in punycode, in which it cannot pass for another. */
export function destinationName(redirectUri: string): Html | string {
  const url = new URL(redirectUri)
  return isLoopback(url) ? say('app.on_this_computer', { host: url.host }) : url.host
}

/** What is known of an app that registered itself, beyond the name that it chose. */
export function originOf(client: Client | undefined): Html | undefined {
  if (!client?.registration) return undefined
  const { host } = client.registration
  if (host) return say('app.vouched_for', { host })
  const byHost = new Map(client.redirect_uris.map((uri) => [new URL(uri).host, destinationName(uri)]))
  return say('app.answers_go_to', { destinations: listed([...byHost.values()]) })
}

export function listed(items: Content[]): Html {
  return html`${items.map((item, index) => [index > 0 && ', ', item])}`
}

export function placeName({ ip, country }: TokenContext = {}): string {
  return [ip, country && `(${country})`].filter(Boolean).join(' ')
}

/** Such as "Dec 21, 2026, 12:47 UTC", which times.js turns into local time. */
export function moment(date: Date, { seconds = false }: { seconds?: boolean } = {}): Html {
  const text = whenRead(({ language }) => language.time(date, seconds))
  return html`<time datetime="${date.toISOString()}"${seconds && html` data-seconds`}>${text}</time>`
}

export function tenantName({ name }: { name: string | null }): Html | string {
  return name ?? say('tenant.none')
}
