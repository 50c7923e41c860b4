import { parseCookie, type SerializeOptions, stringifySetCookie } from 'cookie'
import type { Site } from '../config/site.ts'
import { SECOND } from '../runtime/clock.ts'

/** One of the server's cookies, which all hold a random secret. */
export class Cookie {
  readonly #name: string
  readonly #options: SerializeOptions & { secure: boolean }

  /** `route` limits it to a path below the issuer. */
  constructor(site: Site, name: string, route: string = '') {
    const path = site.path(route) || '/'
    // __Host- stops a neighbouring subdomain from planting the cookie. Browsers allow it only at the root.
    const prefix = path === '/' ? '__Host-' : '__Secure-'
    this.#name = `${site.secure ? prefix : ''}fieldgate_${name}`
    // Lax, because people arrive by a redirect from the app's site.
    this.#options = { path, httpOnly: true, secure: site.secure, sameSite: 'lax' }
  }

  read({ headers }: { headers: { cookie?: string | undefined } }): string | undefined {
    const value = parseCookie(headers.cookie ?? '')[this.#name]
    return value !== undefined && /^[\w-]{43,200}$/.test(value) ? value : undefined
  }

  /** A value for `Set-Cookie`. */
  set(value: string, lifetime: number): string {
    return stringifySetCookie({
      name: this.#name,
      value,
      ...this.#options,
      maxAge: Math.floor(lifetime / SECOND),
    })
  }

  clear(): string {
    return this.set('', 0)
  }
}
