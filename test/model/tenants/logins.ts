// The ways to a session or a token. Each is walked page by page beside the model.
import assert from 'node:assert/strict'
import { MINUTE } from '../account.ts'
import { hiddenOn, kindOf, totpKeyOn } from '../pages.ts'
import { TENANTS, WAYS } from './model.ts'

/** Answers the second factor or the enrolment that `login` lacks for `role`, and admits it. */
async function complete(world, member, browser, page, login, { role, mfa, trust, choice }) {
  const { server, saw } = world
  const { way } = login
  const send = (secret) =>
    browser.agent.submit(page, { code: server.nextTotp(secret), ...(trust && { trust: 'yes' }) })
  const lack = member.lack(login, role, mfa)
  if (lack) assert.equal(kindOf(page), lack, `the page of a login by ${way}`)
  if (lack === 'second factor') {
    if (way === 'own' && member.factors.company) {
      assert.equal((await send(member.factors.company)).status, 400, "the company's factor elsewhere")
      saw("company's factor refused elsewhere")
    }
    const usable = member.factorsFor(way)
    const used = usable[choice % usable.length]
    page = await send(member.factors[used])
    saw(`${used} factor in ${way} login`)
  } else if (lack === 'enrolment') {
    const secret = totpKeyOn(page)
    page = await send(secret)
    assert.equal(kindOf(page), 'recovery codes')
    page = await browser.agent.submit(page)
    member.enrol(browser, way, secret)
    saw(`${way} factor enrolled`)
  } else if (login.excuse === 'trusted') saw(`${way} login on a trusted device`)
  member.admit(browser, lack ? { way, mfa: true, trust } : login)
  return page
}

function givePassword({ account: { email, password } }, { agent }, page) {
  assert.equal(kindOf(page), 'first factor')
  return agent.submit(page, { email, password }, '/password')
}

/** The end of a login for `tenant`. */
async function arrive(world, member, browser, way, tenant, page, redeem) {
  assert.equal(kindOf(page), 'through', `the end of a login by ${way}`)
  assert.equal(page.params.error, member.letsIn(tenant, way) ? undefined : 'access_denied')
  if (page.params.code)
    world.take(member, member.grantOf(browser, browser.sessions[way], tenant), await redeem(page))
}

export async function logIn(world, { who, at, tenant, ...plan }) {
  const member = world.model[who]
  const browser = member.browsers[at] ?? member.browsers[0]
  if (world.model.required) tenant = 'home'
  const { page, redeem } = await browser.agent.authorize({
    prompt: 'login',
    organization: world.ids[tenant],
    acr_values: plan.mfa ? 'mfa' : undefined,
  })
  const next = await givePassword(member, browser, page)
  const role = member.roles.get(tenant)
  const end = await complete(world, member, browser, next, member.begin(browser, 'own'), { ...plan, role })
  await arrive(world, member, browser, 'own', tenant, end, redeem)
}

export async function companyLogIn(world, { at, role, ...plan }) {
  const { model, provider } = world
  const { user } = model
  const browser = user.browsers[at]
  const started = await browser.agent.authorize({
    connection: world.connection.name,
    organization: world.ids.corp,
    prompt: 'login',
    acr_values: plan.mfa ? 'mfa' : undefined,
  })
  const links = user.link === 'suspended' || (user.link === 'none' && !model.blocked.corp)
  const [invitation] = model.pending(
    ({ to, tenant }) => to === user && tenant === 'corp' && user.account.email_verified,
  )
  // The login adds an invitation's roles to those of the groups. The same one, so that a member has only one.
  const groups = [role && (invitation?.role ?? role)]
  role = invitation?.role ?? role
  let page = await provider.answer(browser.agent, started.page, { ...world.person, groups })
  let proved = {}
  if (links) {
    assert.equal(kindOf(page), 'first factor', 'before linking')
    if (browser === user.browsers.at(-1)) return
    const own = { ...plan, mfa: plan.mfa || Boolean(user.factors.own), role: user.roles.get('corp') }
    page = await givePassword(user, browser, page)
    page = await complete(world, user, browser, page, user.begin(browser, 'own'), own)
    assert.equal(kindOf(page), 'linking')
    page = await browser.agent.submit(page, { answer: 'link' })
    // A refusal undoes all of it.
    if (!role || model.blocked.corp) return
    user.link = 'linked'
    if (browser.sessions.own.mfa) proved = { mfa: true, excuse: undefined }
    world.saw('linking')
  }
  if (model.blocked.corp) return assert.equal(page.params?.code, undefined, 'a login at a blocked tenant')
  model.endInvitations((one) => one === invitation)
  user.setRole('corp', role)
  if (role) {
    const login = { ...user.begin(browser, 'company'), ...proved }
    page = await complete(world, user, browser, page, login, { ...plan, role })
  }
  await arrive(world, user, browser, 'company', 'corp', page, started.redeem)
}

/** Of a browser's only login that fits the tenant. */
export async function stepUp(world, { tenant, ...plan }) {
  const { user } = world.model
  for (const browser of user.browsers) {
    const [way, other] = WAYS.filter((one) => browser.sessions[one] && user.letsIn(tenant, one))
    if (!way || other || browser.sessions[way].mfa) continue
    const { page, redeem } = await browser.agent.authorize({
      organization: world.ids[tenant],
      acr_values: 'mfa',
    })
    // An enrolment needs a recent login, which the access model checks.
    if (world.server.clock.now() - world.startedAt > 9 * MINUTE && user.factorsFor(way).length === 0) return
    const end = await complete(world, user, browser, page, browser.sessions[way], { ...plan, mfa: true })
    world.saw(`${way} step-up`)
    return arrive(world, user, browser, way, tenant, end, redeem)
  }
}

/** The browser at `at`, or else one that has a login. */
export function loggedIn({ browsers }, at) {
  return [browsers[at], ...browsers].find((one) => one?.sessions.own || one?.sessions.company) ?? browsers[0]
}

/** The approval page is opened for some tenant that the browser can open, and its form is sent for `tenant`. */
export async function approveDevice(world, { at, tenant }) {
  const { server, ids } = world
  const { user } = world.model
  const browser = loggedIn(user, at)
  const started = await server.post('/oauth/device/code', 'mobile', { scope: 'read:orders offline_access' })
  const { device_code, user_code } = started.body
  const page = await browser.agent.open(`/device?user_code=${user_code}`)
  const offered = TENANTS.find((one) => ids[one] === hiddenOn(page, 'organization'))
  const open = TENANTS.filter((one) => user.sessionFor(one, browser))
  assert.ok(offered ? open.includes(offered) : open.length === 0, `${offered} is offered, of [${open}]`)
  if (!offered) return
  await browser.agent.submit(page, { answer: 'allow', organization: ids[tenant] })
  const poll = { grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code }
  const send = () => server.post('/oauth/token', 'mobile', poll)
  const session = user.sessionFor(tenant, browser)
  if (!session) {
    assert.equal((await send()).body.error, 'authorization_pending', `a device for ${tenant}`)
    return world.saw('device refused a tenant')
  }
  world.polls.push({
    member: user,
    grant: { ...user.grantOf(browser, session, tenant), clientId: 'mobile' },
    send,
  })
  world.saw(`device approved by ${session.way} login`)
  if (tenant !== offered) world.saw('device given another tenant')
}

export async function logOut({ model: { user } }, { at }) {
  const browser = loggedIn(user, at)
  await browser.agent.open('/v2/logout')
  browser.sessions = {}
}
