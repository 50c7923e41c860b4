import type { FastifyInstance } from 'fastify'
import { Refusal } from '../../runtime/refusal.ts'
import type { Factors } from '../../users/factors.ts'
import type { Passwords } from '../../users/passwords.ts'
import { type LoginPageParts, LoginPages } from './login-pages.ts'

interface Parts extends LoginPageParts {
  passwords: Passwords
  factors: Factors
}

export function loginRoutes(app: FastifyInstance, parts: Parts): void {
  const { logins, passwords, factors } = parts
  const pages = new LoginPages(app, parts)

  pages.onForm('password', 'identify', async (visit, _step, { email = '', password = '' }) => {
    const passed = await passwords.check({
      ...visit.visitor,
      email,
      password,
      clientId: visit.login.request.app?.clientId,
    })
    if (!passed) throw new Refusal('invalid', 'The email or the password is wrong.')
    await logins.identify(visit, passed.user, ['pwd'], passed.failures)
  })

  pages.onForm('code', 'second_factor', async (visit, step, { code = '', trust }) => {
    const passed = await logins.trySecondFactor(visit, step, trust !== undefined, () =>
      factors.useCode(step.user.id, code),
    )
    if (!passed) throw new Refusal('invalid', 'That code is wrong, or was already used.')
  })

  pages.onForm('enrol', 'enrol', async (_visit, step, { code = '', trust }) => {
    const passed = await logins.tryEnrolTotp(step, code, trust !== undefined)
    if (!passed) throw new Refusal('invalid', "That code is wrong. Check the key, and your phone's clock.")
  })

  pages.onForm('saved', 'recovery_codes', async (_visit, { progress }) => {
    progress.unseenRecoveryCodes = undefined
  })

  pages.onForm('consent', 'consent', (visit, step, { answer }) =>
    logins.answerConsent(visit, step, answer === 'allow'),
  )
}
