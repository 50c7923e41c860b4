import type { FastifyInstance } from 'fastify'
import type { Credentials } from '../../accounts/credentials.ts'
import { type Params, readParams, toQuery } from '../../http/params.ts'
import type { LoginCodes } from '../../login/codes.ts'
import { CALLBACK_ROUTE, loginIdIn } from '../../login/connections.ts'
import type { LoginFactors } from '../../login/factors.ts'
import { acceptInvitation, chooseTenant } from '../../login/tenant-answers.ts'
import { UserRefusal } from '../../messages/refusal.ts'
import { BY_PASSWORD } from '../../trust/credentials.ts'
import type { Passwords } from '../../users/passwords/passwords.ts'
import { say } from '../html.ts'
import { startAgainPage } from '../notices.ts'
import type { LoginPageParts, LoginPages } from './login-pages.ts'
import { needsOwnLogin } from './views.ts'

interface Parts extends LoginPageParts {
  loginPages: LoginPages
  loginFactors: LoginFactors
  loginCodes: LoginCodes
  passwords: Passwords
  credentials: Credentials
}

export function loginRoutes(app: FastifyInstance, parts: Parts): void {
  const { logins, loginPages: pages } = parts
  pages.serve(app)
  firstFactorRoutes(app, parts)
  secondFactorRoutes(app, parts)
  enrolmentRoutes(app, parts)
  connectionRoutes(app, parts)

  pages.onForm(app, 'consent', 'consent', (visit, step, { answer }) =>
    logins.answerConsent(visit, step, answer === 'allow'),
  )

  pages.onForm(app, 'accept', 'invitation', (visit, step) => acceptInvitation(parts, visit, step))

  pages.onForm(app, 'tenant', 'tenant', async (_visit, step, { organization = '' }) =>
    chooseTenant(step, organization),
  )

  pages.onForm(
    app,
    'restart',
    ['identify', 'second_factor', 'email_code', 'enrol', 'invitation', 'tenant'],
    async ({ login }) => {
      login.progress = undefined
      login.unlinked = undefined
    },
  )
}

function firstFactorRoutes(
  app: FastifyInstance,
  { config, loginPages: pages, logins, loginFactors, loginConnections, companyFinder, passwords }: Parts,
): void {
  pages.onForm(app, 'password', 'identify', async (visit, _step, { email = '', password = '' }) => {
    const leave = async ({ name }: { name: string }): Promise<URL> =>
      new URL(await loginConnections.start(visit, name, email.trim()))
    const withoutPassword = password === '' && (await companyFinder.byAddress(visit.login, email))
    if (withoutPassword) return leave(withoutPassword)
    if (password === '' && (await companyFinder.leadsElsewhere(visit.login, email)))
      throw new UserRefusal('invalid', needsOwnLogin(config.mail !== undefined))
    const passed = await passwords.check({
      ...visit.visitor,
      email,
      password,
      clientId: visit.login.request.app?.clientId,
    })
    const company = passed ? undefined : await companyFinder.byAddress(visit.login, email)
    if (company?.required) return leave(company)
    if (!passed) throw new UserRefusal('invalid', say('login.incorrect'))
    visit.justRead = await logins.identify(visit, passed.user, { ...BY_PASSWORD, failures: passed.failures })
    return undefined
  })

  pages.onForm(app, 'passkey', 'identify', async (visit, _step, { credential = '' }) => {
    if (!(await loginFactors.tryPasskeyLogin(visit, credential))) {
      throw new UserRefusal('invalid', say('passkey.login_failed'))
    }
  })
}

function secondFactorRoutes(
  app: FastifyInstance,
  { loginPages: pages, loginFactors, loginCodes }: Parts,
): void {
  const wrongCode = say('mfa.wrong_code')

  pages.onForm(app, 'code', 'second_factor', async (visit, step, { code = '', trust }) => {
    const passed = await loginFactors.tryCode(visit, step, code, trust !== undefined)
    if (!passed) throw new UserRefusal('invalid', wrongCode)
  })

  pages.onForm(app, 'confirm-passkey', 'second_factor', async (visit, step, { credential = '', trust }) => {
    const passed = await loginFactors.tryPasskey(visit, step, credential, trust !== undefined)
    if (!passed) throw new UserRefusal('invalid', say('passkey.not_accepted'))
  })

  pages.onForm(app, 'emailed-code', 'email_code', async (visit, step, { code = '' }) => {
    if (!(await loginCodes.check(visit, step, code))) {
      throw new UserRefusal('invalid', say('email_code.wrong'))
    }
  })

  pages.onForm(app, 'resend', 'email_code', (visit, step) => loginCodes.send(visit, step))
}

function enrolmentRoutes(
  app: FastifyInstance,
  { loginPages: pages, loginFactors, credentials }: Parts,
): void {
  pages.onForm(app, 'enrol', 'enrol', (visit, step, { code = '', trust }) =>
    loginFactors.enrol(visit, step, trust !== undefined, (changer) => {
      const { userId, through, offeredTotpSecret } = step.progress
      return through
        ? credentials.setTenantTotp(userId, through.tenant_id, offeredTotpSecret, code, changer)
        : credentials.setTotp(userId, offeredTotpSecret, code, changer)
    }),
  )

  pages.onForm(app, 'new-passkey', 'enrol', (visit, step, { credential, trust }) =>
    loginFactors.enrol(visit, step, trust !== undefined, (changer) => {
      if (step.progress.through) throw new UserRefusal('forbidden', say('passkey.not_through_company'))
      return credentials.addPasskey(step.user.id, visit.login.id, { credential }, changer)
    }),
  )

  pages.onForm(app, 'saved', 'recovery_codes', async (_visit, { progress }) => {
    progress.unseenRecoveryCodes = undefined
  })
}

function connectionRoutes(
  app: FastifyInstance,
  { loginPages: pages, loginConnections, site, layout }: Parts,
): void {
  pages.onLeaving(app, 'connect', (visit, { connection }) => loginConnections.start(visit, connection))

  app.route<{ Params: { name: string } }>({
    // Apple posts its answer. From its site that has no cookies, and the GET that follows it does.
    method: ['GET', 'POST'],
    url: `${CALLBACK_ROUTE}/:name`,
    handler(request, reply) {
      const sent = readParams(request.method === 'POST' ? request.body : request.query)
      const answer: Params = { ...sent, connection: request.params.name }
      const id = loginIdIn(answer.state)
      if (!id) return layout.send(reply.code(400), startAgainPage(site))
      return reply
        .header('cache-control', 'no-store')
        .redirect(site.url(`/login/${id}/returned?${toQuery(answer)}`), 303)
    },
  })

  pages.onReturn(app, 'returned', (visit, { connection, ...answer }) =>
    loginConnections.finish(visit, connection, new URLSearchParams(toQuery(answer))),
  )

  pages.onForm(app, 'link', 'link', (visit, step, { answer }) =>
    loginConnections.answerLink(visit, step, answer === 'link'),
  )
}
