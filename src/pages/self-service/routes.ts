import type { FastifyInstance } from 'fastify'
import { readEmail } from '../../accounts/mail-requests.ts'
import type { PasswordResets } from '../../accounts/password-resets.ts'
import type { Signups } from '../../accounts/signups.ts'
import type { Config } from '../../config/schema.ts'
import { BY_PASSWORD } from '../../trust/credentials.ts'
import { say } from '../html.ts'
import { type LinkPageParts, serveLinkPage } from './link-pages.ts'
import { checkMailPage, forgotPage, signupPage } from './views.ts'

interface Parts extends LinkPageParts {
  config: Config
  signups: Signups
  passwordResets: PasswordResets
}

export function signupRoutes(app: FastifyInstance, parts: Parts): void {
  const { config, loginPages, logins, signups } = parts
  if (!config.signup) return

  loginPages.addSidePage(app, 'signup', {
    render: (view, form) => signupPage(view, config.signup?.new_tenant ? form : undefined),
    async submit(visit, form, view) {
      const email = readEmail(form.email)
      const { context } = visit.visitor
      if (config.mail) {
        await signups.request(email, context, `/login/${visit.login.id}`)
        return checkMailPage(view, say('signup.link_sent', { email }))
      }
      await logins.identify(
        visit,
        await signups.createUnverified(email, form.password ?? '', context, form.company),
        BY_PASSWORD,
      )
      return undefined
    },
  })

  serveLinkPage(app, parts, {
    route: '/login/:id/join',
    purpose: 'signup',
    words: {
      title: say('signup.choose_password'),
      lead: (email) => say('signup.choose_password_lead', { email }),
      done: say('signup.done'),
    },
    asksCompany: config.signup.new_tenant,
    complete: (token, { password = '', company }) => signups.complete(token, password, company),
  })
}

export function resetRoutes(app: FastifyInstance, parts: Parts): void {
  const { config, loginPages, passwordResets } = parts

  for (const route of ['/reset', '/login/:id/reset']) {
    serveLinkPage(app, parts, {
      route,
      purpose: 'password',
      words: {
        title: say('reset.choose_password'),
        lead: (email) => say('reset.choose_password_lead', { email }),
        done: say('password.saved'),
      },
      complete: (token, { password = '' }, context) => passwordResets.complete(token, password, context),
    })
  }

  if (!config.mail) return
  loginPages.addSidePage(app, 'forgot', {
    render: forgotPage,
    async submit({ login, visitor }, form, view) {
      const email = readEmail(form.email)
      await passwordResets.request(email, visitor.context, `/login/${login.id}`)
      return checkMailPage(view, say('reset.link_sent', { email }))
    },
  })
}
