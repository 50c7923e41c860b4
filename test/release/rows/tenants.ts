import { decodeJwt } from 'jose'
import { silently } from '../../sessions/journeys.ts'
import { Agent } from '../../support/agent.ts'
import { ORDERS, SECRETS } from '../../support/settings.ts'
import { companiesOf, startCompanyProvider } from '../../tenants/companies.ts'
import { sameBrowserAt } from '../side-by-side.ts'

export function configure(settings) {
  const apis = { [ORDERS]: ['read:orders'] }
  settings.clients.push({
    id: 'gateway',
    type: 'service',
    secret: SECRETS.portal,
    token_exchange: true,
    serves: [ORDERS],
    apis,
  })
}

const exchange = (server, { access_token }) =>
  server.post('/oauth/token', 'gateway', {
    grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
    subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
    subject_token: access_token,
  })

async function otherMemberships(t, { released, today }) {
  const { admin, newTenant, join, loggedIn } = companiesOf(today)
  const [user, tenant] = [
    await released.createUser({ role: 'staff', tenant_id: 'by-the-release' }),
    await newTenant(),
  ]
  t.equal((await admin('GET', 'tenants/by-the-release')).name, 'by-the-release')
  const old = await new Agent(released).logIn(user)
  await join(tenant, user, 'customer')
  const agent = await loggedIn(user, { organization: tenant })
  t.equal(
    (await released.refresh(agent.tokens.refresh_token)).status,
    400,
    'no token of the default membership',
  )
  t.equal((await exchange(released, agent.tokens)).status, 400)
  const { page } = await agent.authorize({
    organization: tenant,
    client_id: 'portal',
    code_challenge: undefined,
    code_challenge_method: undefined,
  })
  const redeem = {
    grant_type: 'authorization_code',
    code: page.params.code,
    redirect_uri: page.left.href.split('?')[0],
  }
  t.equal((await released.post('/oauth/token', 'portal', redeem)).status, 400)
  t.equal((await today.post('/oauth/token', 'portal', redeem)).status, 200)

  const home = await agent.logIn(user, { organization: 'by-the-release' })
  t.equal((await exchange(released, home)).status, 200)
  t.equal((await released.refresh(home.refresh_token)).status, 200)
  await admin('DELETE', `tenants/${tenant}/members/${user.id}`)
  const { body } = await today.refresh(old.refresh_token)
  t.equal(decodeJwt(body.access_token).tenant_id, 'by-the-release')

  await join('by-the-release', user, 'staff', 'manager')
  t.equal((await released.refresh(body.refresh_token)).status, 400, 'nor one of the first of several roles')
  await released.admin('PATCH', `users/${user.id}`, { role: 'customer' })
  t.same((await admin('GET', `users/${user.id}`)).roles, ['customer'])
}

async function companyLogins(t, { released, today }) {
  const provider = await startCompanyProvider(t, today)
  const connection = await provider.connect(await companiesOf(today).newTenant())
  const person = connection.person()
  const { agent, claims, ...tokens } = await provider.logIn(connection, person)
  t.equal(
    await silently(sameBrowserAt(released, agent)),
    'login_required',
    "a company's session is none there",
  )
  t.equal((await released.refresh(tokens.refresh_token)).status, 400)
  t.equal((await exchange(released, tokens)).status, 400)

  await companiesOf(today).join(connection.tenant, { id: claims.sub }, 'manager')
  const waiting = await provider.logIn(connection, person)
  t.equal(waiting.page.title, 'Set up two-factor authentication')
  t.equal(
    (await sameBrowserAt(released, waiting.agent).open(waiting.page.url)).title,
    'Log in',
    'nor is its login',
  )
}

export default async function (t, servers) {
  await otherMemberships(t, servers)
  await companyLogins(t, servers)
}
