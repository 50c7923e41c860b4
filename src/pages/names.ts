import { type Client, type ClientRegistry, clientName } from '../clients/client-registry.ts'
import { isLoopback } from '../config/values.ts'
import type { TokenContext } from '../trust/context.ts'
import type { Device } from '../trust/devices.ts'
import { type Html, html } from './html.ts'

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
export function browserName(device: Pick<Device, 'user_agent'> | undefined): string {
  const agent = device?.user_agent ?? ''
  const browser = BROWSERS.find(([, pattern]) => pattern.test(agent))?.[0] ?? 'A browser'
  const system = SYSTEMS.find((name) => agent.includes(name))
  return system ? `${browser} on ${system}` : browser
}

export function appName(clients: ClientRegistry, id: string): string {
  const client = clients.find(id)
  return client ? clientName(client) : id
}

/** A host stays in punycode, in which it cannot pass for another. */
export function destinationName(redirectUri: string): string {
  const url = new URL(redirectUri)
  return isLoopback(url) ? `a program on your own computer (${url.host})` : url.host
}

/** What is known of an app that registered itself, beyond the name that it chose. */
export function originOf(client: Client | undefined): string | undefined {
  if (!client?.registration) return undefined
  const { host } = client.registration
  return host
    ? `Vouched for by ${host}`
    : `Its answers go to ${[...new Set(client.redirect_uris.map(destinationName))].join(', ')}`
}

export function placeName({ ip, country }: TokenContext = {}): string {
  return [ip, country && `(${country})`].filter(Boolean).join(' ')
}

/** Such as "21 Dec 2026, 12:47 UTC". */
export function moment(date: Date, { seconds = false }: { seconds?: boolean } = {}): Html {
  const text = date
    .toUTCString()
    .replace(/^\w+, 0?(.*) (\d\d:\d\d)(:\d\d).*$/, `$1, $2${seconds ? '$3' : ''} UTC`)
  return html`<time datetime="${date.toISOString()}"${seconds && html` data-seconds`}>${text}</time>`
}

export function tenantName({ name }: { name: string | null }): string {
  return name ?? 'Your own account'
}
