import type { GuardClient } from '../options.ts'
import { isText, ownValue } from '../shapes.ts'
import { createAssertions } from './client-assertion.ts'

export function issuerUrl(issuer: string, path: string): URL {
  return new URL(path, issuer.endsWith('/') ? issuer : `${issuer}/`)
}

/** An answer that is not a success, with the issuer's own words for it. */
export class IssuerRefusal extends Error {
  readonly status: number

  constructor(status: number, description: unknown) {
    super(`the issuer answered ${status}${isText(description) ? ` (${description.slice(0, 200)})` : ''}`)
    this.status = status
  }
}

export async function expectSuccess(response: Response): Promise<Response> {
  if (response.ok) return response
  const body = await response.json().catch(() => undefined)
  throw new IssuerRefusal(response.status, ownValue(body, 'error_description'))
}

export async function readJson(response: Response): Promise<unknown> {
  return (await expectSuccess(response)).json()
}

/** Calls the issuer as the API's own client. It follows no redirect, so its credentials go nowhere else. */
export class IssuerClient {
  readonly #issuer: string
  readonly #headers: Record<string, string> = {}
  readonly #newAssertion: (() => Promise<Record<string, string>>) | undefined

  constructor(issuer: string, client: GuardClient, now: () => number) {
    this.#issuer = issuer
    if ('privateKey' in client && client.privateKey !== undefined) {
      this.#newAssertion = createAssertions(issuer, client, now)
    } else if ('secret' in client) {
      // RFC 6749, 2.3.1
      const credentials = `${encodeURIComponent(client.id)}:${encodeURIComponent(client.secret)}`
      this.#headers.authorization = `Basic ${Buffer.from(credentials).toString('base64')}`
    }
  }

  async openStream(path: string, signal: AbortSignal): Promise<Response> {
    const assertion = await this.#newAssertion?.()
    return this.#send(
      path,
      { signal, ...(assertion && { method: 'POST', body: new URLSearchParams(assertion) }) },
      { accept: 'text/event-stream', 'accept-encoding': 'identity' },
    )
  }

  /** A string is the JSON of an object. */
  async post(path: string, content: URLSearchParams | string, signal: AbortSignal): Promise<Response> {
    const assertion = await this.#newAssertion?.()
    if (typeof content !== 'string') {
      const body = new URLSearchParams({ ...Object.fromEntries(content), ...assertion })
      return this.#send(path, { method: 'POST', body, signal }, {})
    }
    const body = assertion ? JSON.stringify({ ...JSON.parse(content), ...assertion }) : content
    return this.#send(path, { method: 'POST', body, signal }, { 'content-type': 'application/json' })
  }

  #send(path: string, init: RequestInit, headers: Record<string, string>): Promise<Response> {
    return fetch(issuerUrl(this.#issuer, path), {
      ...init,
      redirect: 'manual',
      headers: { ...headers, ...this.#headers },
    })
  }
}
