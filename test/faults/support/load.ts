import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { decodeJwt } from 'jose'
import { Agent } from '../../support/agent.ts'
import { PASSWORD } from '../../support/settings.ts'
import { clientOf, throwUnlessNetwork } from './site.ts'

/** What clients do, each step through nginx and written into `ledger`. A step that is not acknowledged just ends. */
export function stepsOf(site, ledger, guard, random) {
  const client = clientOf(site.origin, ledger.send)
  const verifiers = [
    ...site.instances.map((instance, index) => [`instance ${index + 1}`, instance]),
    ['guard', guard],
  ]
  const askAll = (token) =>
    Promise.all(verifiers.map(([name, verifier]) => ledger.ask(name, verifier, token)))

  async function keepToken(request) {
    const asked = Date.now()
    const { body, headers } = await request()
    const upstream = headers.get('x-upstream')
    if (body.access_token)
      ledger.goodTokens.push({ token: body.access_token, upstream, asked, answered: Date.now() })
    return body
  }

  async function createUser() {
    const user = { email: `${randomUUID()}@example.com`, password: PASSWORD, role: 'customer' }
    const { status, body } = await client.admin('POST', 'users', user)
    if (status !== 201) return undefined
    const entry = { id: body.id, email: user.email, password: undefined }
    ledger.users.push(entry)
    return entry
  }

  async function logIn({ email }) {
    const browser = new Agent(client, {}, ledger.send)
    const { page, redeem } = await browser.authorize()
    const end = await browser.walk(page, { email, password: PASSWORD })
    return end.params?.code ? (await redeem(end)).body : {}
  }

  function noteRevoked({ access_token, refresh_token }) {
    if (access_token) ledger.revokedTokens.push({ token: access_token, answered: Date.now() })
    if (refresh_token)
      ledger.revokedTokens.push({ token: refresh_token, answered: Date.now(), refresh: true })
  }

  return {
    askAll,
    async startSession() {
      const user = await createUser()
      const { refresh_token } = user ? await logIn(user) : {}
      if (refresh_token) ledger.sessions.push({ refreshToken: refresh_token })
    },
    /** After a failure the same token is sent again, as apps do. */
    async refresh(session) {
      const { refresh_token } = await keepToken(() => client.refresh(session.refreshToken))
      session.refreshToken = refresh_token ?? session.refreshToken
    },
    async useServiceToken() {
      const { access_token } = await keepToken(() => client.serviceToken())
      if (access_token)
        await Promise.all([
          ledger.ask('site', client, access_token),
          ledger.ask('guard', guard, access_token),
        ])
    },
    async revokeToken(at = client) {
      const { access_token: token } = (await at.serviceToken()).body
      if (!token) return undefined
      const { status } =
        random.below(2) === 0
          ? await at.post('/oauth/revoke', 'billing', { token })
          : await at.admin('POST', 'revocations', { jti: decodeJwt(token).jti })
      if (status >= 300) return undefined
      noteRevoked({ access_token: token, refresh_token: undefined })
      return token
    },
    async changePassword() {
      const user = await createUser()
      if (!user) return
      const tokens = await logIn(user)
      const password = randomUUID()
      if ((await client.admin('PATCH', `users/${user.id}`, { password })).status !== 200) return
      user.password = password
      noteRevoked(tokens)
    },
    /** The newest revocations are those that a stale copy would miss. */
    async askAboutEarlierTokens() {
      const revoked = ledger.revokedTokens.filter(({ refresh }) => !refresh)
      const picks = [ledger.goodTokens, revoked, revoked.slice(-30)].map((list) => random.pick(list))
      for (const entry of picks) if (entry) await askAll(entry.token)
    },
    rotateKeys: () => client.admin('POST', 'keys/rotate', { force: true }).catch(throwUnlessNetwork),
  }
}

/** Repeats each step, with a pause in milliseconds after it, until the function that it returns is called. */
export function startLoad(steps, sessions) {
  let stopping = false
  const loops = [
    ...sessions.map((session) => [() => steps.refresh(session), 100]),
    ...Array(3).fill([steps.useServiceToken, 50]),
    ...Array(2).fill([steps.revokeToken, 150]),
    [steps.changePassword, 700],
    [steps.askAboutEarlierTokens, 50],
  ].map(async ([step, pause]) => {
    while (!stopping) {
      await step().catch(throwUnlessNetwork)
      await sleep(pause)
    }
  })
  return () => {
    stopping = true
    return Promise.all(loops)
  }
}
