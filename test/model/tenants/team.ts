// What members do at /tenant, and invitations. Each form is sent whether or not a page offers it.
import assert from 'node:assert/strict'
import { pick } from '../login.ts'
import { hiddenOn, kindOf } from '../pages.ts'
import { loggedIn, logIn } from './logins.ts'
import { TENANTS } from './model.ts'

const GUEST = { account: { email: 'guest@outside.example' }, roles: new Map() }

/** `plan` says what the actor would send, whether their roles allow it, and what then changes. */
function atTenant(action, plan) {
  return async (world, given) => {
    const { model, ids, admin } = world
    const actor = model[given.who]
    const browser = loggedIn(actor, given.at)
    const other = model.members.find((member) => member !== actor)
    const planned = plan({ ...given, world, model, actor, other, target: given.self ? actor : other })
    const open = TENANTS.find((one) => actor.sessionFor(one, browser))
    if (!planned || !open) return
    const { tenant = given.tenant, member, fields, allowed, apply } = planned
    const csrf = hiddenOn(await browser.agent.open(`/tenant?organization=${ids[open]}&leave=yes`), 'csrf')
    const query = new URLSearchParams({
      organization: ids[tenant],
      ...(member && { member: member.account.id }),
    })
    const body = new URLSearchParams({ csrf, do: action, ...fields })
    const page = await browser.agent.open(`/tenant?${query}`, { method: 'POST', body })
    const wanted = allowed && actor.sessionFor(tenant, browser) !== undefined
    const done = page.status === 200 && page.url.pathname === '/tenant'
    // Whoever gives up a role may not be let back in to see that it worked.
    if (!wanted || member !== actor) assert.equal(done, wanted, `${action}: ${page.status} ${page.problem}`)
    world.saw(`${action} ${wanted ? 'done' : 'refused'}`)
    if (wanted) await losing(world, () => apply(page))

    const { items } = await admin('GET', `tenants/${ids[tenant]}/members`)
    assert.deepEqual(
      model.members.map(({ account }) => items.find(({ user_id }) => user_id === account.id)?.roles.join()),
      model.members.map(({ roles }) => roles.get(tenant)),
      `the roles after ${action}`,
    )
  }
}

/** Notes a change that costs an inviter the right to give the roles of a pending invitation. */
export async function losing({ model, saw }, change) {
  const pending = model.pending(({ by }) => by)
  await change()
  if (pending.some(({ by, tenant, role }) => !by.manages(tenant, role))) saw('inviter lost the role')
}

const ticked = (role) => ({ [`role:${role}`]: 'yes' })

export const TEAM_STEPS = {
  changeRoles: atTenant('roles', ({ model, actor, target, tenant, role }) => ({
    member: target,
    fields: ticked(role),
    allowed:
      actor.manages(tenant, target.roles.get(tenant)) &&
      actor.manages(tenant, role) &&
      model.keepsManager(tenant, target, role),
    apply: () => target.setRole(tenant, role),
  })),
  removeMember: atTenant('remove', ({ model, actor, target, tenant }) => ({
    member: target,
    allowed: actor.manages(tenant, target.roles.get(tenant)) && model.keepsManager(tenant, target),
    apply: () => target.setRole(tenant, undefined),
  })),
  leave: atTenant('leave', ({ model, actor, tenant }) => ({
    allowed: model.keepsManager(tenant, actor),
    apply: () => actor.setRole(tenant, undefined),
  })),
  invite: atTenant('invite', ({ world, model, actor, other, role, choice, ...given }) => {
    const tenant = TENANTS.find((one) => !other.roles.has(one)) ?? given.tenant
    const to = other.roles.has(tenant) && choice < 2 ? GUEST : other
    const [earlier] = model.pending((one) => one.tenant === tenant && one.to === to)
    return {
      tenant,
      fields: { email: to.account.email, ...ticked(role) },
      allowed:
        actor.manages(tenant, role) &&
        !to.roles.has(tenant) &&
        (!earlier || actor.manages(tenant, earlier.role)),
      async apply({ html }) {
        const { items } = await world.admin('GET', `tenants/${world.ids[tenant]}/invitations`)
        const { id } = items.find(({ email }) => email === to.account.email)
        const url = world.server.url(/\/invitation\?token=[\w.-]+/.exec(html)[0])
        model.invite({ id, url, tenant, role, to, by: actor })
      },
    }
  }),
  withdraw: atTenant('withdraw', ({ model, actor, choice }) => {
    const invitation = pick(model.pending(), choice)
    return (
      invitation && {
        tenant: invitation.tenant,
        fields: { invitation: invitation.id },
        allowed: actor.manages(invitation.tenant, invitation.role),
        apply: () => model.endInvitations((one) => one === invitation),
      }
    )
  }),
}

export async function inviteByAdmin({ model, ids, admin }, { role }) {
  const { user } = model
  const tenant = TENANTS.find((one) => !user.roles.has(one) && !model.blocked[one])
  if (!tenant) return
  const wanted = { email: user.account.email, roles: [role] }
  const { id, url } = await admin('POST', `tenants/${ids[tenant]}/invitations`, wanted)
  model.invite({ id, url, tenant, role, to: user })
}

/** Where the connection is required, the link leads there instead. */
export async function accept(world, { at, choice }) {
  const { model, saw } = world
  const open = ({ to, tenant }) =>
    to !== GUEST && !to.roles.has(tenant) && !(tenant === 'corp' && model.required)
  const invitation = pick(model.pending(open), choice)
  if (!invitation) return
  const { to, by, tenant, role, url } = invitation
  const browser = to.browsers[at] ?? to.browsers[0]
  if (at < 2 && !to.opensAccount(browser)) await logIn(world, { who: to.name, at, tenant: 'home', choice })
  const { agent, sessions } = browser
  const page = await agent.open(url)
  const lack = sessions.own ? to.lack(sessions.own, to.defaultRole) : 'first factor'
  assert.equal(kindOf(page) === 'invitation', !lack, `an invitation, in a browser that lacks ${lack}`)
  if (lack) return
  const { status } = await agent.submit(page, {}, '/accept')
  if (model.blocked[tenant]) return assert.equal(status, 403, 'joining a blocked tenant')
  invitation.ended = true
  to.setRole(tenant, role)
  saw(`${by ? "manager's" : "administrator's"} invitation accepted`)
}
