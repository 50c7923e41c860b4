import { buildSchema, graphql } from 'graphql'
import t from 'tap'
import { authTypeDefs } from '../../src/guard/index.ts'
import { NEW_PASSWORD } from '../accounts/journeys.ts'
import { CLIENT } from '../login/providers.ts'
import { guardOf } from '../oauth/guards/real-guard.ts'
import { inspectPage, launchChromium, needsChromium } from '../support/chromium.ts'
import { startFieldgate } from '../support/server.ts'
import { ORDERS } from '../support/settings.ts'
import { startCompanies } from '../tenants/companies.ts'
import { enterPassword, leave, shownUser, startSdkApp } from './sdk-app.ts'

const SCHEMA = `${authTypeDefs}
  type Query { orders: [Order!]! }
  type Order @tenant { item: String, note: String @auth(role: "staff") }`

t.test("companies with Auth0's React SDK, unmodified", needsChromium, async (t) => {
  const app = await startSdkApp(t, 'auth0-react')
  const { server, smtp, admin } = await startCompanies(t, (settings) => {
    settings.clients.push(app.client('react'))
    settings.signup = { role: 'owner', new_tenant: true }
  })
  const { guard, connected } = guardOf(t, server)
  const orders = [{ tenant_id: 'globex', item: 'Anvils', note: 'late' }]
  const plain = buildSchema(SCHEMA)
  plain.getQueryType().getFields().orders.resolve = () => orders
  const schema = guard.protect(plain)
  app.routes.get('/orders', async (request, response) => {
    const contextValue = { auth: await guard.authenticate(request) }
    response.json(await graphql({ schema, source: '{ orders { item note } }', contextValue }))
  })
  await connected()

  const browser = await launchChromium(t)
  const open = () =>
    app.open(t, browser, app.sameSite, {
      domain: new URL(server.issuer).origin,
      clientId: 'react',
      authorizationParams: { audience: ORDERS, redirect_uri: `${app.sameSite}/callback` },
    })
  const logIn = (page, authorizationParams = {}) =>
    leave(page, `sdk.loginWithRedirect(${JSON.stringify({ authorizationParams })})`)
  async function ordersOn(page) {
    await shownUser(page)
    return page.evaluate(async () => {
      const headers = { authorization: `Bearer ${await window.sdk.getAccessTokenSilently()}` }
      return (await (await fetch('/orders', { headers })).json()).data.orders
    })
  }

  const founder = await open()
  await logIn(founder, { screen_hint: 'signup' })
  await founder.getByLabel('Email').fill('founder@initech.example')
  await founder.keyboard.press('Enter')
  const { link } = await smtp.next('founder@initech.example')
  await founder.getByText('Check your email').waitFor()
  await founder.goto(link)
  await founder.getByLabel('New password').fill(NEW_PASSWORD)
  await founder.getByLabel('Company name').fill('Initech')
  await inspectPage(t, founder, 'tenant-founding')
  await founder.keyboard.press('Enter')
  await founder.getByText('Your account is ready').waitFor()
  await founder.getByRole('link', { name: 'Continue' }).click()
  t.same(await ordersOn(founder), [])
  const initech = await founder.evaluate('sdk.user.org_id')
  orders.push({ tenant_id: initech, item: 'Staplers', note: 'red' })

  await admin('POST', 'tenants', { id: 'globex', name: 'Globex' })
  const kim = await server.createUser({ email: 'kim@consulting.example', name: 'Kim', tenant_id: 'globex' })
  await founder.goto(server.url('/tenant'))
  await founder.getByLabel('Email').fill(kim.email)
  await founder.getByLabel('staff').check()
  await founder.getByRole('button', { name: 'Invite' }).click()
  await founder.getByText('Pending').waitFor()
  await inspectPage(t, founder, 'tenant-team')

  const consultant = await open()
  await consultant.goto((await smtp.next(kim.email, /^Join/)).link)
  await inspectPage(t, consultant, 'tenant-invited-login')
  await enterPassword(consultant, kim)
  await consultant.getByText('Join Initech?').waitFor()
  await inspectPage(t, consultant, 'tenant-invitation')
  await consultant.getByRole('button', { name: 'Join' }).click()
  await shownUser(consultant)
  t.equal(consultant.url(), `${app.sameSite}/?organization=${initech}`)

  const atInitech = [{ item: 'Staplers', note: 'red' }]
  await logIn(consultant, { organization: initech })
  t.same(await ordersOn(consultant), atInitech)
  await logIn(consultant, { organization: 'globex' })
  t.same(await ordersOn(consultant), [{ item: 'Anvils', note: null }], 'with the role that they have there')
  await consultant.context().clearCookies({ name: /organization_hint/ })
  await logIn(consultant)
  await inspectPage(t, consultant, 'tenant-choice')
  await consultant.getByRole('button', { name: 'Initech' }).click()
  t.same(await ordersOn(consultant), atInitech)

  await founder.reload()
  await founder.getByRole('link', { name: `Change: ${kim.email}` }).click()
  await inspectPage(t, founder, 'tenant-member')

  // On 127.0.0.1, since cookies ignore ports.
  const hooli = await startFieldgate(t, {
    configure(settings) {
      settings.issuer = `http://127.0.0.1:${settings.listen.port}/`
      settings.roles.engineers = {}
      const redirect_uris = [server.url('/login/callback/hooli')]
      const id_token_claims = { groups: 'roles' }
      settings.clients.push({
        id: CLIENT.client_id,
        secret: CLIENT.client_secret,
        type: 'web',
        redirect_uris,
        id_token_claims,
      })
    },
  })
  await admin('POST', 'tenants', { id: 'hooli' })
  await admin('POST', 'tenants/hooli/connections', {
    ...{ name: 'hooli', issuer: hooli.issuer, ...CLIENT },
    ...{ domains: ['hooli.example'], groups: { engineers: ['staff'] } },
  })
  orders.push({ tenant_id: 'hooli', item: 'Servers', note: 'hot' })
  const employee = await hooli.createUser({ email: 'lee@hooli.example', role: 'engineers' })
  const page = await open()
  await logIn(page)
  await inspectPage(t, page, 'tenant-login')
  await page.getByLabel('Email').fill(employee.email)
  await page.keyboard.press('Enter')
  await page.waitForURL(`${hooli.issuer}login/*`)
  await enterPassword(page, employee)
  t.same(await ordersOn(page), [{ item: 'Servers', note: 'hot' }])
})
