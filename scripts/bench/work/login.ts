import assert from 'node:assert/strict'
import { randomInt } from 'node:crypto'
import { Agent } from '../../../test/support/agent.ts'
import { PASSWORD } from '../../../test/support/settings.ts'
import { checkTokens } from '../check-tokens.ts'
import { repeatFor } from '../load.ts'
import { launchLoop } from '../loop.ts'
import { emailOf } from '../population.ts'
import { compare } from '../turns.ts'
import { launchWithUsers } from './refresh.ts'

/** A new browser each time, from /authorize through the login page to the redeemed code. */
export function loggingIn(server, users, atOnce = 4) {
  async function logIn() {
    const user = { email: emailOf(1 + randomInt(users)), password: PASSWORD }
    const answer = await new Agent(server).logIn(user)
    assert.equal(answer.claims.email, user.email)
    return answer
  }
  return {
    ...server,
    turn: (seconds) => repeatFor(seconds, atOnce, logIn),
    check: (samples) => checkTokens(server, samples),
  }
}

export async function login(bench) {
  const loop = { ...(await launchLoop(bench, 'argon2', 'argon2')), warmUp: 1 }
  // Logins are few, so their code takes longer to get hot.
  const plan = { ...bench, warmUp: bench.warmUp * 3 }
  await compare(plan, [loop], [loggingIn(await launchWithUsers(bench), bench.users)])
}
