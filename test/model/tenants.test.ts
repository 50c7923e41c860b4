// Random histories of one user in two tenants, compared after each step with docs/guides/tenants.md.
//   node test/model/tenants.test.ts --steps 10000 --seed 2
import assert from 'node:assert/strict'
import { parseArgs } from 'node:util'
import * as fc from 'fast-check'
import { decodeJwt } from 'jose'
import t from 'tap'
import { Agent } from '../support/agent.ts'
import { companiesOf, startCompanyProvider, withTenants } from '../tenants/companies.ts'
import { startSite } from './site.ts'

const { values } = parseArgs({
  options: { steps: { type: 'string', default: '250' }, seed: { type: 'string', default: '1' } },
})
const seen = { step: 0 }
const saw = (what) => (seen[what] = (seen[what] ?? 0) + 1)
const { server } = await startSite(t, saw, withTenants)
const { admin, newTenant } = companiesOf(server)
const provider = await startCompanyProvider(t, server)

/** `home` has only passwords, and `corp` a connection too. The last browser is that of whoever runs it. */
class Model {
  roles = { home: 'customer' }
  blocked = {}
  required = false
  link = 'none'
  browsers = [{}, {}, {}]
  grants = []
  tokens = []

  letsIn(tenant, way) {
    const wayFits = way === 'company' ? tenant === 'corp' : !(tenant === 'corp' && this.required)
    return wayFits && this.roles[tenant] !== undefined && !this.blocked[tenant]
  }

  wayInto(tenant, browser) {
    return ['own', 'company'].find((way) => browser[way] && this.letsIn(tenant, way))
  }

  isLive({ ended, browser, way, session }) {
    return !ended && browser[way] === session
  }

  endTokens() {
    for (const token of this.tokens) token.ended = true
  }

  endTokensOf(tenant) {
    if (this.roles[tenant]) this.endTokens()
  }

  endCompanyLogins() {
    for (const browser of this.browsers) browser.company = undefined
  }

  setRole(tenant, role) {
    if (role !== this.roles[tenant]) this.endTokensOf(tenant)
    this.roles[tenant] = role
    if (role) return
    for (const grant of this.grants) grant.ended ||= grant.tenant === tenant
    if (tenant === 'corp') this.endCompanyLogins()
  }
}

async function createWorld() {
  const ids = { home: await newTenant(), corp: await newTenant() }
  const connect = (name) =>
    provider.connect(ids.corp, { ...name, roles: [], groups: { staff: ['staff'], customer: ['customer'] } })
  const connection = await connect({})
  const person = connection.person()
  const user = await server.createUser({ email: person.email, tenant_id: ids.home })
  const reconnect = () => connect({ name: connection.name, domains: connection.domains })
  return { ids, connection, reconnect, person, user, agents: [0, 1, 2].map(() => new Agent(server)) }
}

function take(model, { ids }, grant, { body }) {
  const honoured = model.isLive(grant) && model.letsIn(grant.tenant, grant.way)
  assert.equal(
    body.error,
    honoured ? undefined : 'invalid_grant',
    `a grant by ${grant.way} for ${grant.tenant}`,
  )
  saw(`${grant.way} grant ${honoured ? 'honoured' : 'refused'}`)
  if (!honoured) return
  const { tenant_id, role, amr } = decodeJwt(body.access_token)
  assert.deepEqual(
    [tenant_id, role, amr],
    [ids[grant.tenant], model.roles[grant.tenant], [grant.way === 'own' ? 'pwd' : 'fed']],
  )
  grant.refreshToken = body.refresh_token
  model.tokens.push({ text: body.access_token, grant })
}

async function trySilently(model, world, at, tenant, keep) {
  const browser = model.browsers[at]
  const { page, redeem } = await world.agents[at].authorize({
    prompt: 'none',
    organization: world.ids[tenant],
  })
  const way = model.wayInto(tenant, browser)
  assert.equal(
    page.params.code !== undefined,
    way !== undefined,
    `browser ${at} at ${tenant}: ${page.params.error}`,
  )
  if (!way || !keep) return
  model.grants.push({ tenant, way, browser, session: browser[way] })
  take(model, world, model.grants.at(-1), await redeem(page))
}

async function tryEverything(model, world) {
  for (const { text, grant, ended } of model.tokens.splice(0))
    assert.equal(await server.isActive(text), !ended && model.isLive(grant), 'an access token is active')
  for (const grant of model.grants) take(model, world, grant, await server.refresh(grant.refreshToken))
  for (const [at, browser] of model.browsers.entries()) {
    for (const tenant of ['home', 'corp']) await trySilently(model, world, at, tenant, false)
    const { status } = await world.agents[at].request(server.url('/account/end-session?id=none'))
    assert.equal(status, browser.own ? 404 : 303, `browser ${at} at the account`)
  }
}

const tenant = fc.constantFrom('home', 'corp', 'corp')
const role = fc.constantFrom('customer', 'staff', undefined)
const [anyBrowser, ownBrowser] = [fc.constantFrom(0, 0, 1, 2), fc.constantFrom(0, 0, 1)]
const rarely = fc.constantFrom(false, false, true)

const STEPS = {
  logIn: [
    3,
    { at: ownBrowser },
    async (model, { agents, ids, user }, { at }) => {
      await agents[at].walk(
        (await agents[at].authorize({ prompt: 'login', organization: ids.home })).page,
        user,
      )
      model.browsers[at].own ??= {}
    },
  ],
  companyLogIn: [
    5,
    { at: anyBrowser, role },
    async (model, { agents, connection, person, user }, { at, role }) => {
      const { page } = await provider.logIn(connection, { ...person, groups: [role] }, agents[at], {
        prompt: 'login',
      })
      if (model.link === 'suspended' || (model.link === 'none' && !model.blocked.corp)) {
        assert.equal(page.title, 'Log in to link your account')
        if (at === 2) return
        await agents[at].submit(await agents[at].walk(page, user), { answer: 'link' })
        model.browsers[at].own ??= {}
        // A refusal undoes all of it.
        if (!role || model.blocked.corp) return
        model.link = 'linked'
      }
      if (model.blocked.corp) return
      model.setRole('corp', role)
      if (role) model.browsers[at].company ??= {}
    },
  ],
  switchTo: [
    6,
    { at: anyBrowser, tenant },
    (model, world, { at, tenant }) => trySilently(model, world, at, tenant, true),
  ],
  logOut: [
    1,
    { at: anyBrowser },
    async (model, { agents }, { at }) => {
      await agents[at].open('/v2/logout')
      Object.assign(model.browsers[at], { own: undefined, company: undefined })
    },
  ],
  setRole: [
    2,
    { tenant, role },
    async (model, { ids, user }, { tenant, role }) => {
      const route = `tenants/${ids[tenant]}/members/${user.id}`
      await (role ? admin('PUT', route, { roles: [role] }) : server.admin('DELETE', route))
      model.setRole(tenant, role)
    },
  ],
  invite: [
    2,
    { at: anyBrowser },
    async (model, { agents, ids, user }, { at }) => {
      if (model.roles.home || model.blocked.home) return
      const wanted = { email: user.email, roles: ['staff'] }
      const page = await agents[at].open((await admin('POST', `tenants/${ids.home}/invitations`, wanted)).url)
      assert.equal(page.title, model.browsers[at].own ? 'Join Acme?' : 'Log in')
      if (!model.browsers[at].own) return
      await agents[at].submit(page)
      model.setRole('home', 'staff')
      saw('invitation accepted')
    },
  ],
  block: [
    2,
    { tenant, blocked: rarely },
    async (model, { ids }, { tenant, blocked }) => {
      await admin('PATCH', `tenants/${ids[tenant]}`, { blocked })
      if (blocked && !model.blocked[tenant]) model.endTokensOf(tenant)
      model.blocked[tenant] = blocked
    },
  ],
  require: [
    2,
    { required: fc.boolean() },
    async (model, { connection }, { required }) => {
      await admin('PATCH', connection.route, { required })
      if (required && !model.required) model.endTokensOf('corp')
      model.required = required
    },
  ],
  replaceConnection: [
    1,
    {},
    async (model, { connection, reconnect }) => {
      await admin('DELETE', connection.route)
      await reconnect()
      model.endTokensOf('corp')
      model.endCompanyLogins()
      Object.assign(model, { link: 'none', required: false })
    },
  ],
  revokeUser: [
    1,
    {},
    async (model, { user }) => {
      await admin('POST', 'revocations', { sub: user.id })
      for (const browser of model.browsers) Object.assign(browser, { own: undefined, company: undefined })
      saw('user revoked')
    },
  ],
  setPassword: [
    1,
    {},
    async (model, { user }) => {
      user.password += '!'
      await admin('PATCH', `users/${user.id}`, { password: user.password })
      for (const browser of model.browsers) Object.assign(browser, { own: undefined, company: undefined })
      if (model.link === 'linked') model.link = 'suspended'
    },
  ],
}

const commands = Object.entries(STEPS).flatMap(([name, [weight, shape, act]]) =>
  Array(weight).fill(
    fc.record(shape).map((given) => ({
      check: () => true,
      async run(model, world) {
        server.clock.advance(1000)
        await act(model, world, given)
        saw('step')
        await tryEverything(model, world)
      },
      toString: () => `\n${name} ${JSON.stringify(given)}`,
    })),
  ),
)

t.setTimeout(0)
t.test('tenants never mix, and nobody honest has less', { timeout: 0 }, async (t) => {
  const history = fc.noBias(fc.commands(commands, { maxCommands: 40, size: 'max' }))
  const property = fc.asyncProperty(history, async (steps) => {
    const real = await createWorld()
    await fc.asyncModelRun(() => ({ model: new Model(), real }), steps)
  })
  for (let seed = Number(values.seed) * 1_000_000; seen.step < Number(values.steps); seed++)
    await fc.assert(property, { seed, numRuns: 3, endOnFailure: true, includeErrorInReport: true })
  t.comment(JSON.stringify(seen))
  for (const way of ['own', 'company'])
    t.ok(seen[`${way} grant honoured`] && seen[`${way} grant refused`], way)
})
