import type { FastifyInstance } from 'fastify'
import { Refusal } from '../../runtime/refusal.ts'
import type { Factors } from '../../users/factors.ts'
import type { Passwords } from '../../users/passwords.ts'
import type { LoginPageParts, LoginPages } from './login-pages.ts'

interface Parts extends LoginPageParts {
  loginPages: LoginPages
  passwords: Passwords
  factors: Factors
}

export function loginRoutes(app: FastifyInstance, parts: Parts): void {
  const { logins, passwords, factors, loginPages: pages } = parts
  pages.serve(app)

  pages.onForm(app, 'password', 'identify', async (visit, _step, { email = '', password = '' }) => {
    const passed = await passwords.check({
      ...visit.visitor,
      email,
      password,
      clientId: visit.login.request.app?.clientId,
    })
    if (!passed) throw new Refusal('invalid', 'The email or the password is wrong.')
    await logins.identify(visit, passed.user, ['pwd'], passed.failures)
  })

  pages.onForm(app, 'code', 'second_factor', async (visit, step, { code = '', trust }) => {
    const passed = await logins.trySecondFactor(visit, step, trust !== undefined, () =>
      factors.useCode(step.user.id, code),
    )
    if (!passed) throw new Refusal('invalid', 'That code is wrong, or was already used.')
  })

  pages.onForm(app, 'enrol', 'enrol', async (_visit, step, { code = '', trust }) => {
    const passed = await logins.tryEnrolTotp(step, code, trust !== undefined)
    if (!passed) throw new Refusal('invalid', "That code is wrong. Check the key, and your phone's clock.")
  })

  pages.onForm(app, 'saved', 'recovery_codes', async (_visit, { progress }) => {
    progress.unseenRecoveryCodes = undefined
  })

  pages.onForm(app, 'consent', 'consent', (visit, step, { answer }) =>
    logins.answerConsent(visit, step, answer === 'allow'),
  )
}
