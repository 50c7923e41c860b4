import { isText, ownValue } from '../shapes.ts'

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

/** Calls the issuer as the API's own client. It follows no redirect, so the secret goes nowhere else. */
export class IssuerClient {
  readonly #issuer: string
  readonly #authorization: string

  constructor(issuer: string, { id, secret }: { id: string; secret: string }) {
    this.#issuer = issuer
    // RFC 6749, 2.3.1
    const credentials = `${encodeURIComponent(id)}:${encodeURIComponent(secret)}`
    this.#authorization = `Basic ${Buffer.from(credentials).toString('base64')}`
  }

  openStream(path: string, signal: AbortSignal): Promise<Response> {
    return this.#send(path, { signal }, { accept: 'text/event-stream', 'accept-encoding': 'identity' })
  }

  /** A string is sent as JSON. */
  post(path: string, body: URLSearchParams | string, signal: AbortSignal): Promise<Response> {
    return this.#send(
      path,
      { method: 'POST', body, signal },
      typeof body === 'string' ? { 'content-type': 'application/json' } : {},
    )
  }

  #send(path: string, init: RequestInit, headers: Record<string, string>): Promise<Response> {
    return fetch(issuerUrl(this.#issuer, path), {
      ...init,
      redirect: 'manual',
      headers: { ...headers, authorization: this.#authorization },
    })
  }
}
