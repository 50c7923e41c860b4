import { fastifyCookie, type SerializeOptions } from '@fastify/cookie'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Site } from '../config/site.ts'
import { SECOND } from '../runtime/clock.ts'

/** The plugin's own hook is off, so that a request which needs no cookie does not pay for parsing them. */
export function readCookie(request: FastifyRequest, name: string): string | undefined {
  return request.server.parseCookie(request.headers.cookie ?? '')[name]
}

/** __Host- stops a neighbouring subdomain from planting the cookie. Browsers allow it only at the root. */
export function cookieName(site: Site, name: string, path: string): string {
  const prefix = path === '/' ? '__Host-' : '__Secure-'
  return `${site.secure ? prefix : ''}fieldgate_${name}`
}

/** One of the server's cookies, which all hold a random secret. */
export class Cookie {
  readonly #name: string
  readonly #options: SerializeOptions & { secure: boolean }

  /** `route` limits it to a path below the issuer. */
  constructor(site: Site, name: string, route: string = '') {
    const path = site.path(route) || '/'
    this.#name = cookieName(site, name, path)
    // Lax, because people arrive by a redirect from the app's site.
    this.#options = { path, httpOnly: true, secure: site.secure, sameSite: 'lax' }
  }

  read(request: FastifyRequest): string | undefined {
    const value = readCookie(request, this.#name)
    return value !== undefined && /^[\w-]{43,200}$/.test(value) ? value : undefined
  }

  set(reply: FastifyReply, value: string, lifetime: number): void {
    reply.setCookie(this.#name, value, this.#lasting(lifetime))
  }

  clear(reply: FastifyReply): void {
    this.set(reply, '', 0)
  }

  /** A value for `Set-Cookie`, for an answer that Fastify does not send. */
  serialize(value: string, lifetime: number): string {
    return fastifyCookie.serialize(this.#name, value, this.#lasting(lifetime))
  }

  #lasting(lifetime: number): SerializeOptions {
    return { ...this.#options, maxAge: Math.floor(lifetime / SECOND) }
  }
}
