import { UserManager } from 'oidc-client-ts'

declare const ISSUER: string
declare const API: string

export interface ApiError {
  message: string
  extensions?: { code?: string; acr_values?: string; max_age?: number }
}

export interface Result<Data> {
  data?: Data | null
  errors?: ApiError[]
}

export const session: UserManager = new UserManager({
  authority: ISSUER,
  client_id: 'shop',
  redirect_uri: `${location.origin}/`,
  post_logout_redirect_uri: `${location.origin}/`,
  scope: 'openid email offline_access read:orders refund:orders',
  automaticSilentRenew: false,
})

/** A token that expired can be renewed. One whose user was revoked cannot. */
export class AccessEnded extends Error {}

export function errorWithCode(result: Result<unknown>, code: string): ApiError | undefined {
  return result.errors?.find(({ extensions }) => extensions?.code === code)
}

export async function authorization(): Promise<{ authorization: string }> {
  return { authorization: `Bearer ${(await session.getUser())?.access_token}` }
}

async function post(query: string, variables: object, accept: string): Promise<Response> {
  const headers = { ...(await authorization()), 'content-type': 'application/json', accept }
  return fetch(API, { method: 'POST', headers, body: JSON.stringify({ query, variables }) })
}

async function renew(refusal: ApiError): Promise<void> {
  await session.signinSilent().catch((failure) => {
    throw failure.error === 'invalid_grant' ? new AccessEnded(refusal.message) : failure
  })
}

export async function ask<Data>(query: string, variables: object = {}): Promise<Result<Data>> {
  const send = async (): Promise<Result<Data>> => (await post(query, variables, 'application/json')).json()
  const result = await send()
  const refusal = errorWithCode(result, 'UNAUTHENTICATED')
  if (!refusal) return result
  await renew(refusal)
  return send()
}

/** Follows a subscription over server-sent events, and settles when it ends. */
export async function follow(query: string, onEvent: () => void): Promise<void> {
  const { body } = await post(query, {}, 'text/event-stream')
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader()
  for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
    if (chunk.value.includes('"data":{')) onEvent()
  }
}
