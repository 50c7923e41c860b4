import { ConfigError } from '../config/config-error.ts'
import { loadConfig } from '../config/load.ts'
import { ADMIN_AUDIENCE } from '../config/policy-settings.ts'
import { Site } from '../config/site.ts'
import type { CommonOptions } from './command.ts'

/** The running server's admin API, called as the client `admin`. */
export class AdminClient {
  readonly #site: Site
  readonly #secret: string

  constructor(options: CommonOptions) {
    const { issuer, env } = loadConfig(options.config)
    if (!env.FIELDGATE_ADMIN_SECRET)
      throw new ConfigError('Set FIELDGATE_ADMIN_SECRET, in the environment or in .env.')
    this.#site = new Site(issuer)
    this.#secret = env.FIELDGATE_ADMIN_SECRET
  }

  /** `route` is below `/admin/v1/`. An answer other than success throws its description. */
  async send(
    route: string,
    init: RequestInit & { headers?: Record<string, string> } = {},
  ): Promise<Response> {
    const body = new URLSearchParams({
      grant_type: 'client_credentials',
      client_id: 'admin',
      client_secret: this.#secret,
      audience: ADMIN_AUDIENCE,
    })
    const { access_token } = (await (await this.#fetch('/oauth/token', { method: 'POST', body })).json()) as {
      access_token: string
    }
    return this.#fetch(`/admin/v1/${route}`, {
      ...init,
      headers: { ...init.headers, authorization: `Bearer ${access_token}` },
    })
  }

  async call<Answer>(method: string, route: string, body?: unknown): Promise<Answer> {
    const json =
      body === undefined
        ? {}
        : { body: JSON.stringify(body), headers: { 'content-type': 'application/json' } }
    const response = await this.send(route, { method, ...json })
    return (response.status === 204 ? undefined : await response.json()) as Answer
  }

  /** Every item of a list, page by page. */
  async *list<Item>(route: string, query: Record<string, string> = {}): AsyncGenerator<Item> {
    let after: Record<string, string> | undefined = {}
    while (after) {
      const page: { items: Item[]; next: string | null } = await this.call(
        'GET',
        `${route}?${new URLSearchParams({ ...query, ...after })}`,
      )
      yield* page.items
      after = page.next === null ? undefined : { after: page.next }
    }
  }

  async #fetch(route: string, init: RequestInit): Promise<Response> {
    const response = await fetch(this.#site.url(route), { ...init, redirect: 'error' }).catch((cause) => {
      throw new Error(`No Fieldgate answers at ${this.#site.issuer}. Is it running?`, { cause })
    })
    if (response.ok) return response
    const refusal = (await response.json().catch(() => ({}))) as {
      detail?: string
      error_description?: string
    }
    throw new Error(refusal.detail ?? refusal.error_description ?? `The server answered ${response.status}.`)
  }
}
