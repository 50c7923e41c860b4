import { providerName } from '../../accounts/events.ts'
import type { Invitations } from '../../accounts/tenants/invitations.ts'
import type { Config } from '../../config/schema.ts'
import type { CompanyFinder } from '../../login/company/finder.ts'
import type { VisibleStep } from '../../login/logins.ts'
import type { StepNamed } from '../../login/steps.ts'
import type { Login, UnlinkedIdentity } from '../../login/store.ts'
import type { Factors } from '../../users/factors/factors.ts'
import { PASSKEY_SCRIPT } from '../factor-views.ts'
import type { Page } from '../layout.ts'
import { consentPage } from './consent-page.ts'
import {
  emailCodePage,
  enrolPasskeyPage,
  enrolTotpPage,
  recoveryCodesPage,
  secondFactorPage,
  type Way,
} from './factor-pages.ts'
import { chooseTenantPage, invitationPage } from './tenant-pages.ts'
import { identifyPage, invitedOf, type LoginView, linkPage, type UpstreamAccount } from './views.ts'

export interface StepPageParts {
  config: Config
  factors: Factors
  invitations: Invitations
  companyFinder: CompanyFinder
}

type ShownStep = Exclude<VisibleStep, { name: 'finish' }>

/** The page for a step, with a new challenge if it offers a passkey. */
export async function pageOf(
  parts: StepPageParts,
  login: Login,
  step: ShownStep,
  view: LoginView,
): Promise<Page> {
  const page = await contentOf(parts, login, step, view)
  return { ...page, assets: ['login.css', PASSKEY_SCRIPT, ...(page.assets ?? [])] }
}

async function contentOf(
  { config, factors, invitations, companyFinder }: StepPageParts,
  login: Login,
  step: ShownStep,
  view: LoginView,
): Promise<Page> {
  const { passkeys } = factors
  switch (step.name) {
    case 'identify': {
      const invitation = await invitations.find(login.request.invitation)
      return identifyPage(view, {
        company: await companyFinder.offer(login, view.email),
        invited: invitation && invitedOf(config, invitation),
        passkey: passkeys.available ? await passkeys.assertionOptions(login.id) : undefined,
        connections: config.connections.filter(
          ({ name, hidden }) => !hidden && name !== login.unlinked?.connection,
        ),
        waiting: login.unlinked && accountOf(config, login.unlinked),
      })
    }
    case 'second_factor':
      return chooseSecondFactor(factors, login, step, view)
    case 'email_code':
      return emailCodePage(view, step)
    case 'enrol': {
      // A passkey would be a way into the whole account.
      const offersPasskey = passkeys.available && !step.progress.through
      return offersPasskey && view.use === 'passkey'
        ? enrolPasskeyPage(view, await passkeys.registrationOptions(step.user, login.id))
        : enrolTotpPage(view, step, offersPasskey)
    }
    case 'recovery_codes':
      return recoveryCodesPage(view, step)
    case 'link':
      return linkPage(view, step.user.email, accountOf(config, step.identity))
    case 'invitation':
      return invitationPage(view, step, invitedOf(config, step.invitation))
    case 'tenant':
      return chooseTenantPage(view, step)
    case 'consent':
      return consentPage(view, step, login.request.app?.redirectUri)
  }
}

async function chooseSecondFactor(
  { passkeys }: Factors,
  login: Login,
  { user, kinds }: StepNamed<'second_factor'>,
  view: LoginView,
): Promise<Page> {
  const ways: Way[] = [...kinds.filter((kind) => kind !== 'passkey' || passkeys.available), 'recovery']
  const way = ways.find((name) => name === view.use) ?? ways[0]
  const passkey = way === 'passkey' ? await passkeys.assertionOptions(login.id, user.id) : undefined
  return secondFactorPage(
    view,
    passkey ?? (way === 'totp' ? way : 'recovery'),
    ways.filter((other) => other !== way),
  )
}

function accountOf(
  config: Config,
  { connection, label, subject, suspended = false, company }: UnlinkedIdentity,
): UpstreamAccount {
  return {
    provider: company?.provider ?? providerName(config, connection),
    label: label ?? subject,
    suspended,
  }
}
