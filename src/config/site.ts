/** Every address that the server writes comes from the issuer, never from a request's `Host`. */
export class Site {
  readonly issuer: string
  readonly origin: string
  readonly secure: boolean
  /** The issuer's path without a final slash: empty, or like `/auth`. */
  readonly prefix: string

  constructor(issuer: string) {
    const url = new URL(issuer)
    this.issuer = issuer
    this.origin = url.origin
    this.secure = url.protocol === 'https:'
    this.prefix = url.pathname.replace(/\/$/, '')
  }

  /** `route` starts with a slash. */
  url(route: string): string {
    return this.origin + this.path(route)
  }

  path(route: string): string {
    return this.prefix + route
  }
}
