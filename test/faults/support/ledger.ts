import { throwUnlessNetwork } from './site.ts'

/** What the clients were told. Times are by the clock of the test, which is also that of Postgres. */
export class Ledger {
  /** Every answer. `status` is 0 where none came. */
  answers = []
  /** Access tokens that nobody revokes: `{ token, upstream, asked, answered }`. */
  goodTokens = []
  /** `{ token, answered }`, and `refresh: true` for a refresh token. */
  revokedTokens = []
  /** What instances and guards said of those tokens: `{ token, by, active, asked }`. */
  verdicts = []
  /** `{ id, email }`, and `password` once a change of it was acknowledged. */
  users = []
  /** People who stay logged in: `{ refreshToken }`, the last that they were given. */
  sessions = []

  /** A `fetch` that writes each answer down. */
  send = async (url, init) => {
    const entry = {
      route: new URL(url).pathname,
      status: 0,
      retryAfter: null,
      error: undefined,
      asked: Date.now(),
    }
    try {
      const response = await fetch(url, init)
      const text = await response.clone().text()
      entry.status = response.status
      entry.retryAfter = response.headers.get('retry-after')
      entry.error = response.ok ? undefined : /"error":"(\w+)"/.exec(text)?.[1]
      return response
    } finally {
      this.answers.push({ ...entry, answered: Date.now() })
    }
  }

  /** Asks an instance, a guard or the whole site about a token. Returns its answer, if one came. */
  async ask(by, verifier, token) {
    const asked = Date.now()
    const answer = await verifier.introspect(token).catch(throwUnlessNetwork)
    if (answer?.status === 200) this.verdicts.push({ token, by, active: answer.body.active, asked })
    return answer
  }
}
