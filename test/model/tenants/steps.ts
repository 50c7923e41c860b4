// What the two users and an administrator can do. Each step acts on the server and on the model.
import assert from 'node:assert/strict'
import * as fc from 'fast-check'
import { Agent } from '../../support/agent.ts'
import { SECOND } from '../account.ts'
import { approveDevice, companyLogIn, loggedIn, logIn, logOut, stepUp } from './logins.ts'
import { ROLES } from './model.ts'
import { accept, inviteByAdmin, losing, TEAM_STEPS } from './team.ts'

const switchTo = (world, { at, tenant }) =>
  world.trySilently(world.model.user, loggedIn(world.model.user, at), tenant, true)

const ADMIN_STEPS = {
  setRole: (world, { who, tenant, role }) =>
    losing(world, () => world.setRole(world.model[who], tenant, role)),
  async block({ model, admin, ids }, { tenant, blocked }) {
    await admin('PATCH', `tenants/${ids[tenant]}`, { blocked })
    if (blocked && !model.blocked[tenant]) model.endTokensOf(tenant)
    model.blocked[tenant] = blocked
  },
  async require({ model, admin, connection }, { required }) {
    await admin('PATCH', connection.route, { required })
    if (required && !model.required) model.endTokensOf('corp')
    model.required = required
  },
  async replaceConnection(world) {
    const { model, admin } = world
    const { route, name, domains } = world.connection
    await admin('DELETE', route)
    await world.connect({ name, domains })
    model.endTokensOf('corp')
    model.user.endCompanyLogins()
    model.user.link = 'none'
    model.required = false
  },
  async revokeUser({ model: { user }, admin }) {
    await admin('POST', 'revocations', { sub: user.account.id })
    user.endEverything()
  },
  async resetFactors({ model: { user }, admin }) {
    await admin('DELETE', `users/${user.account.id}/factors`)
    user.factors = {}
    user.endEverything()
  },
  async setPassword({ model: { user }, admin }) {
    user.account.password += '!'
    await admin('PATCH', `users/${user.account.id}`, { password: user.account.password })
    user.setPassword()
  },
}

async function resetByLink({ model: { user }, admin, server, saw }) {
  const { account } = user
  const { url } = await admin('POST', `users/${account.id}/reset-link`)
  const agent = new Agent(server)
  account.password += '?'
  assert.equal((await agent.submit(await agent.open(url), { password: account.password })).status, 200)
  user.setPassword()
  if (!account.email_verified) user.link = 'none'
  if (user.roles.size > 1) saw('reset with several tenants')
}

const one = fc.constantFrom
const rarely = one(false, false, true)
const [tenant, who, choice] = [one('home', 'corp', 'corp'), one('user', 'user', 'colleague'), one(0, 0, 1, 2)]
const [role, roleOrNone] = [one(...ROLES), one(...ROLES, undefined, undefined)]
const at = one(0, 0, 1, 2)
const plan = { mfa: rarely, trust: one(true, true, false), choice }
const team = { who: one('user', 'colleague', 'colleague'), at, tenant, role, self: rarely, choice }

/** Each with its weight and its arguments. */
const STEPS = [
  [6, logIn, { ...plan, who, at: one(0, 0, 1), tenant, mfa: one(false, false, false, false, true) }],
  [9, companyLogIn, { ...plan, at, role: one(...ROLES, 'careful', undefined) }],
  [2, stepUp, { ...plan, tenant }],
  [3, switchTo, { at, tenant }],
  [4, approveDevice, { at, tenant }],
  [1, logOut, { at }],
  [3, TEAM_STEPS.changeRoles, team, 'changeRoles'],
  [2, TEAM_STEPS.removeMember, team, 'removeMember'],
  [1, TEAM_STEPS.leave, team, 'leave'],
  [6, TEAM_STEPS.invite, team, 'invite'],
  [3, TEAM_STEPS.withdraw, team, 'withdraw'],
  [2, inviteByAdmin, { role }],
  [4, accept, { at, choice }],
  [1, resetByLink, {}],
  [3, ADMIN_STEPS.setRole, { who, tenant, role: roleOrNone }],
  [2, ADMIN_STEPS.block, { tenant, blocked: rarely }],
  [2, ADMIN_STEPS.require, { required: rarely }],
  [1, ADMIN_STEPS.replaceConnection, {}],
  [1, ADMIN_STEPS.revokeUser, {}],
  [1, ADMIN_STEPS.resetFactors, {}],
  [1, ADMIN_STEPS.setPassword, {}],
]

export const STEP_NAMES = STEPS.map(([, run, , name = run.name]) => name)

export const start = fc.record({
  roles: fc.tuple(role, roleOrNone),
  linked: one(true, true, false),
  verified: one(true, true, false),
})

/** So that a history need not spend its first steps on these. */
export async function logInBoth(world) {
  for (const who of ['user', 'colleague']) await logIn(world, { who, at: 0, tenant: 'home', choice: 0 })
}

function command(name, given) {
  const [, run] = STEPS[STEP_NAMES.indexOf(name)]
  return {
    check: () => true,
    async run(_model, world) {
      world.server.clock.advance(SECOND)
      await run(world, given)
      for (const what of ['step', name]) world.saw(what)
      await world.tryEverything()
    },
    toString: () => `\n${name} ${JSON.stringify(given)}`,
  }
}

export const commands = STEPS.flatMap(([weight, , shape], index) =>
  Array(weight).fill(fc.record(shape).map((given) => command(STEP_NAMES[index], given))),
)

/** Outcomes that take so many steps in one order that a short run may miss them. */
export const FIRST_HISTORY = {
  start: { roles: ['customer', 'customer'], linked: true, verified: true },
  steps: [
    ['require', { required: true }],
    ['companyLogIn', { at: 2 }],
    ['stepUp', { trust: true }],
    ['companyLogIn', { at: 2 }],
    ['companyLogIn', { at: 1, trust: true }],
    ['require', { required: false }],
    ['logIn', { mfa: true }],
    ['logIn', { at: 1 }],
    ['invite', { who: 'colleague', role: 'owner' }],
    ['withdraw', {}],
    ['setRole', { who: 'colleague', role: 'lead' }],
    ['setRole', { who: 'colleague', role: 'owner' }],
    ['removeMember', { who: 'colleague' }],
    ['invite', { who: 'colleague' }],
    ['accept', {}],
    ['companyLogIn', { at: 1 }],
    ['removeMember', { who: 'colleague', tenant: 'home' }],
    ['inviteByAdmin', {}],
    ['accept', { at: 2 }],
    ['accept', {}],
  ].map(([name, given]) =>
    command(name, { who: 'user', at: 0, tenant: 'corp', role: 'customer', choice: 0, ...given }),
  ),
}
