import { ErrorResponse, type User, type UserManager } from 'oidc-client-ts'

interface Refusal {
  code?: string
  acr_values?: string
  max_age?: number
  retry_after?: number
}

const MAX_RETRIES = 3
const MAX_WAIT_SECONDS = 30

async function read(response: Response): Promise<{ hasRun: boolean; refusals: Refusal[] }> {
  // A stream is left alone, and a proxy's error page may hold anything.
  const isJson = /^application\/[\w+-]*json/.test(response.headers.get('content-type') ?? '')
  const body = isJson
    ? await response
        .clone()
        .json()
        .catch(() => null)
    : null
  // Mercurius has the code in the body itself.
  const errors: { extensions?: Refusal }[] = Array.isArray(body?.errors)
    ? body.errors
    : [{ extensions: body }]
  return {
    hasRun: response.ok || body?.data !== undefined,
    refusals: errors.map((error) => error.extensions ?? {}),
  }
}

/** Retry-After is seconds or a date. Across origins, a page sees it only if the API exposes it. */
function secondsToWait(response: Response): number | undefined {
  const header = response.headers.get('retry-after') ?? ''
  const seconds = /^\d+$/.test(header) ? Number(header) : (Date.parse(header) - Date.now()) / 1000
  return Number.isNaN(seconds) ? undefined : seconds
}

/** Gives a `fetch` for queries and one for mutations. Call it once, so that all requests share a refresh. */
export function authFetch(manager: UserManager): Record<'query' | 'mutation', typeof fetch> {
  let renewing: Promise<unknown> | undefined

  /** Parallel requests wait for one renewal, and one whose refusal comes late finds it done. */
  async function renew(refused: User, how: () => Promise<unknown>): Promise<boolean> {
    const isCurrent = async () => (await manager.getUser())?.access_token === refused.access_token
    renewing ??= isCurrent()
      .then((isNeeded) => isNeeded && how())
      .finally(() => {
        renewing = undefined
      })
    await renewing
    return !(await isCurrent())
  }

  // Only invalid_grant means that the login is over. An outage logs nobody out.
  const refresh = () =>
    manager.signinSilent().catch((error) => {
      if (error instanceof ErrorResponse && error.error === 'invalid_grant') return manager.removeUser()
      throw error
    })

  function stepUp({ id_token = '', profile }: User, { acr_values, max_age }: Refusal): Promise<unknown> {
    const extraQueryParams = { id_token_hint: id_token, organization: String(profile.org_id ?? '') }
    // If the popup is blocked or closed, the caller gets the API's own error.
    return manager
      .signinPopup({ acr_values, max_age, extraQueryParams, popupAbortOnClose: true })
      .catch(() => {})
  }

  async function send(isMutation: boolean, ...[url, init]: Parameters<typeof fetch>): Promise<Response> {
    let user = await manager.getUser()
    let [retries, hasRefreshed, hasSteppedUp] = [0, false, false]
    for (;;) {
      const headers = new Headers(init?.headers)
      if (user) headers.set('authorization', `Bearer ${user.access_token}`)
      const response = await fetch(url, { ...init, headers })
      const { hasRun, refusals } = await read(response)
      const demand = refusals.find(({ code }) => code === 'STEP_UP_REQUIRED')

      if (response.status === 503) {
        const outage = refusals.find(({ code }) => code === 'UNAVAILABLE')
        const seconds = secondsToWait(response) ?? outage?.retry_after ?? 2 ** retries
        // The guard's 503 comes before any resolver. A proxy's may come after the mutation has run.
        if ((isMutation && !outage) || retries++ === MAX_RETRIES || seconds > MAX_WAIT_SECONDS)
          return response
        await new Promise((resume) => setTimeout(resume, (seconds + Math.random() / 2) * 1000))
      } else if (user && demand && !hasSteppedUp) {
        hasSteppedUp = true
        if (!(await renew(user, stepUp.bind(null, user, demand)))) return response
      } else if (user && response.status === 401 && !demand && !hasRefreshed) {
        hasRefreshed = true
        if (!(await renew(user, refresh))) return response
      } else return response

      // Never repeat a mutation that may have changed something, nor any request as someone else.
      const next = await manager.getUser()
      const isSame = ['sub', 'org_id'].every((claim) => next?.profile[claim] === user?.profile[claim])
      if ((isMutation && hasRun) || !isSame) return response
      user = next
    }
  }

  return { query: (url, init) => send(false, url, init), mutation: (url, init) => send(true, url, init) }
}
