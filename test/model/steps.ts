// What the owner, the intruder and an administrator can do. Each step acts on the server and on the model.
import assert from 'node:assert/strict'
import * as fc from 'fast-check'
import { decodeJwt } from 'jose'
import { Authenticator, optionsOn } from '../login/authenticator.ts'
import { asApp, register } from '../registration/apps.ts'
import { Agent } from '../support/agent.ts'
import { ORDERS } from '../support/settings.ts'
import { CORP, DAY, HOUR, MINUTE, POLICIES, SECOND, STOCK } from './account.ts'
import { EDITS, WAYS } from './edits.ts'
import { BROUGHT, importRow } from './imports.ts'
import { pick, takeRecoveryCodes } from './login.ts'
import { totpKeyOn } from './pages.ts'
import { EXCHANGE } from './world.ts'

const one = fc.constantFrom
const choice = fc.noBias(one(0, 0, 0, 1, 2, 3, 4))
const browser = one(0, 0, 0, 1, 2, 2, 3)
const plan = {
  browser,
  first: one('password', 'password', 'passkey', 'provider'),
  second: one('totp', 'totp', 'passkey', 'passkey', 'recovery'),
  trust: fc.boolean(),
  choice,
}
const OFFLINE = { scope: 'read:orders offline_access' }

async function finishLogin(world, browser, page, redeem) {
  if (page) world.take(world.account.grantOf(world.account.sessionOf(browser)), await redeem(page), 'code')
}

async function logIn(world, { ask, ...plan }) {
  const browser = world.browsers[plan.browser]
  const params = { acr_values: ask.mfa ? 'mfa' : undefined, max_age: ask.maxAge }
  const { page, redeem } = await browser.agent.authorize({ ...OFFLINE, ...params })
  await finishLogin(world, browser, await world.reach(browser, page, () => ask, { ...plan, redeem }), redeem)
}

/** In a browser whose session has no second factor, if there is one. */
async function stepUp(world, plan) {
  const browser = world.browsers.findIndex((browser) => world.account.sessionOf(browser)?.mfa === false)
  await logIn(world, { ...plan, ...(browser < 0 ? { ask: {} } : { browser, ask: { mfa: true } }) })
}

async function resumeLogin(world, plan) {
  const browser = pick(
    world.browsers.filter(({ paused }) => paused),
    plan.choice,
  )
  if (!browser) return
  const { login, redeem } = browser.paused
  browser.paused = undefined
  // The time that is left must do for a code.
  if (world.account.now + 2 * MINUTE >= login.endsAt) return
  await login.reopen()
  world.saw(`login resumed at its ${login.expected}`)
  const page = await world.reach(browser, login.page, () => login.ask, { ...plan, redeem }, login)
  await finishLogin(world, browser, page, redeem)
}

/** A step-up is asked of a browser whose session needs one, if there is such. */
async function approveDevice(world, { ask, ...plan }) {
  const { server, account, browsers } = world
  const browser =
    browsers.find((one) => !account.lack(one) && account.lack(one, ask)) ?? browsers[plan.browser]
  const params = { ...OFFLINE, acr_values: ask.mfa ? 'mfa' : undefined, max_age: ask.maxAge }
  const { device_code, user_code } = (await server.post('/oauth/device/code', 'mobile', params)).body
  const poll = () =>
    server.post('/oauth/token', 'mobile', {
      grant_type: 'urn:ietf:params:oauth:grant-type:device_code',
      device_code,
    })
  const askedAt = account.now
  // The code is read only after a login, and `max_age` counts back from the request.
  const demand = () =>
    account.lack(browser)
      ? {}
      : { ...ask, maxAge: ask.maxAge && ask.maxAge + (account.now - askedAt) / SECOND }
  const lack = !account.lack(browser) && account.lack(browser, demand())
  const page = await world.reach(
    browser,
    await browser.agent.open(`/device?user_code=${user_code}`),
    demand,
    plan,
  )
  if (!page) return assert.equal((await poll()).body.error, 'authorization_pending')
  await browser.agent.submit(page, { answer: 'allow' })
  world.take(account.grantOf(account.sessionOf(browser), true), await poll(), 'device code')
  if (lack) world.saw(`device flow's step-up by a ${lack}`)
}

async function approveAgent(world, plan) {
  const { server, account, agents } = world
  const browser = world.browsers[plan.browser]
  const index = plan.choice % 2
  // One that nobody approved may have expired.
  if (!account.approved.has(agents[index])) agents[index] = (await register(server)).body.client_id
  const agent = agents[index]
  const { page, redeem } = await browser.agent.authorize(asApp(agent))
  const consent = await world.reach(browser, page, () => ({}), plan)
  if (!consent) return
  const answer = await redeem(await browser.agent.submit(consent, { answer: 'allow' }))
  account.approved.add(agent)
  world.take({ ...account.grantOf(account.sessionOf(browser)), agent }, answer, "agent's code")
}

function endAgent({ account, grants }, agent) {
  account.approved.delete(agent)
  for (const grant of grants) grant.revoked ||= grant.agent === agent
}

/** A change at /account. `about` gives its route, or nothing if there is no such thing. */
function atAccount(about, act) {
  return async (world, plan) => {
    const { account } = world
    const browser = world.browsers[plan.browser]
    const [route, thing] = about(world, plan.choice) ?? []
    if (!route) return
    // What is left of its ten minutes must do for a code.
    const age = account.now - account.sessionOf(browser)?.loginAt
    if (age > 8 * MINUTE && age <= 10 * MINUTE) world.server.clock.advance(3 * MINUTE)
    const ask = () => ({ maxAge: 600, mfa: account.sessionOf(browser) !== undefined && account.hasFactor })
    const page = await world.reach(browser, await browser.agent.open(`/account/${route}`), ask, plan)
    // The login on the way may have ended the thing.
    if (!page || page.status === 404) return
    const session = account.sessionOf(browser)
    const send = (fields = {}) => browser.agent.submit(page, fields)
    const change = (what, apply) => account.change([session, session.device], what, apply)
    async function remove(what, apply) {
      const allowed = account.allows(apply)
      assert.equal((await send()).status, allowed ? 200 : 409, `a removal at ${route}`)
      if (allowed) change(what, apply)
      else world.saw('last way in or factor kept')
    }
    await act({ world, account, person: browser.person, session, page, thing, send, change, remove })
    world.saw(route.split('?')[0])
  }
}

const withId = (route, thing) => thing?.id && [`${route}?id=${thing.id}`, thing]
const linkRoute = (world, route, link) => {
  const { connection, subject } = link ? world.keyOf(link) : {}
  return link && [`${route}?connection=${connection}&id=${subject}`, link]
}
const liveSessions = ({ account }) => [...account.sessions].filter((session) => account.isLive(session))

const ACCOUNT_STEPS = {
  setTotp: atAccount(
    () => ['totp'],
    async ({ world, account, person, page, send, change }) => {
      const replacing = account.totp !== undefined
      const renewed = account.passkeys.size === 0 || account.recoveryCodes.size === 0
      person.totp = totpKeyOn(page)
      takeRecoveryCodes(account, person, await send({ code: world.server.nextTotp(person.totp) }), renewed)
      const added = renewed ? ['totp', 'recovery codes'] : ['totp']
      change({ ended: replacing ? added : [], added, factor: replacing }, () =>
        Object.assign(account, { totp: person.totp }),
      )
    },
  ),
  addPasskey: atAccount(
    () => ['passkey'],
    async ({ world, account, person, page, send, change }) => {
      const key = new Authenticator(world.origin, { synced: true })
      const renewed = account.recoveryCodes.size === 0
      takeRecoveryCodes(account, person, await send({ credential: key.create(optionsOn(page)) }), renewed)
      person.passkeys.push(key)
      change({ added: renewed ? [key, 'recovery codes'] : [key] }, () => account.passkeys.set(key, false))
    },
  ),
  removeTotp: atAccount(
    ({ account }) => (account.totp ? ['remove-totp'] : undefined),
    ({ remove }) =>
      remove({ ended: ['totp'], factor: true }, (account) => Object.assign(account, { totp: undefined })),
  ),
  removePasskey: atAccount(
    ({ account }, choice) => withId('remove-passkey', pick(account.passkeys.keys(), choice)),
    ({ thing, remove }) => remove({ ended: [thing], factor: true }, ({ passkeys }) => passkeys.delete(thing)),
  ),
  renewRecoveryCodes: atAccount(
    ({ account }) => (account.hasFactor ? ['recovery-codes'] : undefined),
    async ({ account, person, send, change }) => {
      const page = await send()
      change({ ended: ['recovery codes'], added: ['recovery codes'] }, () =>
        takeRecoveryCodes(account, person, page, true),
      )
    },
  ),
  changePassword: atAccount(
    () => ['password'],
    async ({ world, account, person, session, send }) => {
      person.password = world.newPassword()
      assert.equal((await send({ password: person.password })).status, 200)
      account.setPassword(person.password, session)
    },
  ),
  unlink: atAccount(
    (world, choice) => linkRoute(world, 'unlink', pick(world.account.links.keys(), choice)),
    ({ thing, remove }) => remove({ ended: [thing], unlinked: true }, ({ links }) => links.delete(thing)),
  ),
  confirmLink: atAccount(
    (world, choice) =>
      linkRoute(
        world,
        'confirm-link',
        pick(
          [...world.account.links].filter(([, held]) => held),
          choice,
        )?.[0],
      ),
    async ({ account, thing, send, change }) => {
      await send()
      change({ added: [thing] }, () => account.links.set(thing, false))
    },
  ),
  endSession: atAccount(
    (world, choice) => withId('end-session', pick(liveSessions(world), choice)) || undefined,
    async ({ account, thing, send }) => {
      await send()
      account.sessions.delete(thing)
    },
  ),
  withdrawConsent: atAccount(
    ({ account }, choice) => withId('withdraw', { id: pick(account.approved, choice) }),
    async ({ world, thing, send }) => {
      await send()
      endAgent(world, thing.id)
    },
  ),
  removeDevice: atAccount(
    ({ account }, choice) => withId('remove-device', pick(account.devices, choice)) || undefined,
    async ({ account, thing, send }) => {
      await send()
      account.endDevice(thing)
    },
  ),
}

async function logOut(world, plan) {
  const browser = world.browsers[plan.browser]
  const session = world.account.sessionOf(browser)
  await browser.agent.open('/v2/logout')
  world.account.sessions.delete(session)
}

function steal({ owner, intruder }, { what }) {
  for (const name of what)
    intruder[name] = Array.isArray(owner[name]) ? [...intruder[name], ...owner[name]] : owner[name]
}

/** The intruder's second browser gets a copy of cookies from any time, or of the device cookie alone. */
function copyCookies({ cookies, browsers }, { choice, deviceOnly }) {
  const copy = pick(cookies, choice)
  if (!copy) return
  const jar = [...copy.jar].filter(([name]) => !deviceOnly || name.startsWith('fieldgate_device'))
  browsers[3].agent.cookies = new Map(jar)
  Object.assign(browsers[3], {
    paused: undefined,
    deviceCookie: copy.deviceCookie,
    sessionCookie: deviceOnly ? undefined : copy.sessionCookie,
  })
}

async function makeResetLink(world) {
  const { account, resetLinks } = world
  if (account.blocked) return
  for (const link of resetLinks) link.replaced = true
  const { url } = await world.admin('POST', 'users/:id/reset-link')
  resetLinks.push({ url, era: account.era, endsAt: account.now + DAY })
}

async function resetPassword(world) {
  if (!world.resetLinks.some((link) => world.worksStill(link))) await makeResetLink(world)
  const link = world.resetLinks.find((link) => world.worksStill(link))
  if (!link) return
  const agent = new Agent(world.server)
  world.owner.password = world.newPassword()
  assert.equal(
    (await agent.submit(await agent.open(link.url), { password: world.owner.password })).status,
    200,
  )
  world.account.setPassword(world.owner.password)
}

async function exchange(world, { choice }) {
  const { server, account } = world
  const token = pick(
    world.tokens.filter(({ exchanged }) => !exchanged),
    choice,
  )
  if (!token) return
  const { body } = await server.post('/oauth/token', 'gateway', {
    ...EXCHANGE,
    subject_token: token.text,
    audience: ORDERS,
  })
  const allowed = account.isActive(token) && account.suffices(token.proved)
  assert.equal(body.error, allowed ? undefined : 'invalid_request', `an exchange: ${body.error_description}`)
  world.saw(`exchange ${allowed ? 'honoured' : 'refused'}`)
  if (allowed) world.keepToken(body.access_token, token.grant, token.proved).exchanged = true
}

/** Only `shop` has `refresh_any_api`. The step's own refreshes then show that a refusal used nothing up. */
async function refreshElsewhere(world, { choice }) {
  const grant = pick(
    world.grants.filter((grant) => world.clientOf(grant) === 'shop'),
    choice,
  )
  if (!grant) return
  const answer = await world.server.refresh(grant.refreshToken, { audience: STOCK })
  world.take(grant, answer, 'refresh for another API')
  if (!answer.body.access_token) return
  assert.equal(decodeJwt(answer.body.access_token).aud, STOCK)
  // The gateway does not serve that API, so it cannot exchange this one.
  world.tokens.at(-1).exchanged = true
}

async function getOutsideToken(world, { mfa }) {
  const { now, links } = world.account
  if (!links.has(CORP)) await world.linkByAdmin(CORP)
  const claims = { sub: world.id, iat: now / SECOND, exp: (now + HOUR) / SECOND, amr: mfa ? ['mfa'] : [] }
  world.outsideTokens = [
    ...world.outsideTokens.slice(-1),
    { text: await world.signOutside(claims), issuedAt: now, endsAt: now + HOUR, mfa },
  ]
}

async function endGrant(world, { choice, replay }) {
  const { server, account } = world
  const grant = pick(world.grants, choice)
  if (!grant || (replay && !grant.usedToken)) return
  if (replay) server.clock.advance(30 * SECOND)
  const known = account.isLive(grant.session) && account.now < grant.endsAt
  if (replay) assert.equal((await world.refresh(grant, grant.usedToken)).body.error, 'invalid_grant')
  else await server.post('/oauth/revoke', world.clientOf(grant), { token: grant.refreshToken })
  grant.revoked ||= known
}

const ADMIN_STEPS = {
  async revokeUser(world) {
    await world.admin('POST', 'revocations', { sub: world.id })
    world.account.endEverything()
  },
  async revokeSession(world, { choice }) {
    const session = pick(
      liveSessions(world).filter(({ id }) => id),
      choice,
    )
    if (session) await world.admin('POST', 'revocations', { sid: session.id })
    world.account.sessions.delete(session)
  },
  async revokeDevice(world, { choice }) {
    const device = pick(
      [...world.account.devices].filter(({ id }) => id),
      choice,
    )
    if (device) await world.admin('POST', 'revocations', { device_id: device.id })
    if (device) world.account.endDevice(device)
  },
  async blockAgent(world, { choice }) {
    const agent = pick(world.account.approved, choice)
    if (!agent) return
    for (const blocked of [true, false]) await world.admin('PATCH', `registrations/${agent}`, { blocked })
    endAgent(world, agent)
    world.saw('agent blocked')
  },
  async resetFactors(world) {
    await world.admin('DELETE', 'users/:id/factors')
    world.account.resetFactors()
  },
  async setPassword(world) {
    world.owner.password = world.newPassword()
    await world.admin('PATCH', 'users/:id', { password: world.owner.password })
    world.account.setPassword(world.owner.password)
  },
  async unlinkByAdmin(world, { choice }) {
    const link = pick(world.account.links.keys(), choice)
    if (!link) return
    const { connection, subject } = world.keyOf(link)
    await world.admin('DELETE', `users/:id/identities/${connection}/${subject}`)
    world.account.links.delete(link)
    world.account.endEverything()
  },
  linkByAdmin: (world, { choice }) => world.linkByAdmin(choice === 0 ? CORP : world.owner.identities[0]),
}

async function setRole(world, { role }) {
  await world.admin('PATCH', 'users/:id', { role })
  world.account.setRole(role)
}

async function setMetadata(world, metadata) {
  await world.admin('PATCH', 'users/:id', { metadata })
  world.account.setPlan(metadata.plan)
}

async function block(world, { blocked }) {
  await world.admin('PATCH', 'users/:id', { blocked })
  world.account.setBlocked(blocked)
}

/** Whoever the file favours then tries what it brought. */
async function importAndLogIn(world, { brings, again, ...plan }) {
  await importRow(world, world.browsers[plan.browser].person, brings, again)
  await logIn(world, { ...plan, ask: { maxAge: 0 } })
}

const editFile = (world, plan) => EDITS[plan.edit](world, plan.way, plan)

const wait = ({ server }, { time }) => server.clock.advance(time)

export const role = one('customer', ...Object.keys(POLICIES))
const secret = one('password', 'password', 'totp', 'recoveryCodes', 'passkeys', 'identities')

/** Each with its weight and its arguments. */
const STEPS = [
  [
    12,
    'logIn',
    logIn,
    {
      ...plan,
      ask: one({}, {}, { mfa: true }, { maxAge: 0 }, { maxAge: 0 }, { maxAge: 100 }),
      pause: one(false, false, false, false, true),
    },
  ],
  [4, 'stepUp', stepUp, plan],
  [2, 'resumeLogin', resumeLogin, plan],
  [3, 'approveDevice', approveDevice, { ...plan, ask: one({}, { mfa: true }, { mfa: true }, { maxAge: 1 }) }],
  [4, 'approveAgent', approveAgent, plan],
  [1, 'logOut', logOut, { browser }],
  ...Object.entries(ACCOUNT_STEPS).map(([name, run]) => [
    /^(set|add|withdraw)/.test(name) ? 3 : 1,
    name,
    run,
    plan,
  ]),
  [
    4,
    'steal',
    steal,
    { what: fc.oneof(fc.uniqueArray(secret, { minLength: 1 }), fc.constant(['password'])) },
  ],
  [2, 'copyCookies', copyCookies, { choice, deviceOnly: fc.boolean() }],
  [1, 'makeResetLink', makeResetLink, {}],
  [2, 'resetPassword', resetPassword, {}],
  [1, 'exchange', exchange, { choice }],
  [3, 'refreshElsewhere', refreshElsewhere, { choice }],
  [1, 'setMetadata', setMetadata, { plan: one(undefined, undefined, 'pro'), note: choice }],
  [2, 'getOutsideToken', getOutsideToken, { mfa: fc.boolean() }],
  [1, 'endGrant', endGrant, { choice, replay: fc.boolean() }],
  ...Object.entries(ADMIN_STEPS).map(([name, run]) => [1, name, run, { choice }]),
  [
    3,
    'importRow',
    importAndLogIn,
    { ...plan, brings: fc.subarray(BROUGHT, { minLength: 1 }), again: one(false, false, true) },
  ],
  [2, 'editFile', editFile, { edit: one(...Object.keys(EDITS)), way: one(...WAYS), choice }],
  [3, 'setRole', setRole, { role }],
  [2, 'block', block, { blocked: one(false, false, false, true) }],
  [3, 'wait', wait, { time: one(MINUTE, 5 * MINUTE, 11 * MINUTE, 2 * HOUR, 2 * HOUR, 2 * DAY, 29 * DAY) }],
]

export const commands = STEPS.flatMap(([weight, name, run, shape]) =>
  Array(weight).fill(
    fc.record(shape).map((given) => ({
      check: () => true,
      async run(_account, world) {
        world.server.clock.advance(SECOND)
        await run(world, given)
        world.saw('step')
        await world.tryEverything()
      },
      toString: () => `\n${name} ${JSON.stringify(given)}`,
    })),
  ),
)
