// Two tenants and two users on a real server, with all that their browsers and apps hold.
import assert from 'node:assert/strict'
import { decodeJwt } from 'jose'
import { Agent } from '../../support/agent.ts'
import { HOUR } from '../account.ts'
import { Model, TENANTS } from './model.ts'

export class World {
  model = new Model()
  /** Device codes, which are polled after the next step. */
  polls = []

  static async create(site, { roles, linked, verified }) {
    const world = Object.assign(new World(), site)
    const { server, admin, model } = world
    server.clock.advance(HOUR)
    world.startedAt = server.clock.now()
    world.ids = { home: await world.newTenant(), corp: await world.newTenant() }
    world.connection = await world.connect()
    world.person = world.connection.person()
    for (const member of model.members) {
      const isUser = member === model.user
      const [home, corp] = isUser ? roles : ['owner', 'owner']
      member.account = await server.createUser({
        ...(isUser && { email: world.person.email }),
        email_verified: verified,
        tenant_id: world.ids.home,
        role: home,
      })
      member.setRole('home', home)
      if (corp) await world.setRole(member, 'corp', corp)
      for (const browser of member.browsers) browser.agent = new Agent(server)
    }
    if (linked) {
      const link = { connection: world.connection.name, subject: world.person.sub }
      await admin('POST', `users/${model.user.account.id}/identities`, link)
      model.user.link = 'linked'
    }
    return world
  }

  /** Each role has a group of its name. */
  connect(fields = {}) {
    return this.provider.connect(this.ids.corp, { ...fields, roles: [], groups: this.groups })
  }

  async setRole(member, tenant, role) {
    const route = `tenants/${this.ids[tenant]}/members/${member.account.id}`
    await (role ? this.admin('PUT', route, { roles: [role] }) : this.server.admin('DELETE', route))
    member.setRole(tenant, role)
  }

  /** Checks the answer to a code or a refresh token against the model, and keeps the tokens in it. */
  take(member, grant, { body }) {
    const { way, tenant, browser, clientId } = grant
    const honoured = member.isLive(grant) && member.opens(grant, tenant)
    const what = `the ${member.name}'s grant by ${way} for ${tenant}`
    assert.equal(body.error, honoured ? undefined : 'invalid_grant', `${what}: ${body.error_description}`)
    this.saw(`${clientId ? 'device' : way} grant ${honoured ? 'honoured' : 'refused'}`)
    if (!honoured) return
    const { sub, tenant_id, role, amr, mfa_verified, device_trusted } = decodeJwt(body.access_token)
    assert.deepEqual(
      { sub, tenant_id, role, first: amr[0], mfa_verified, device_trusted },
      {
        sub: member.account.id,
        tenant_id: this.ids[tenant],
        role: member.roles.get(tenant),
        first: way === 'own' ? 'pwd' : 'fed',
        mfa_verified: grant.mfa,
        device_trusted: !clientId && Boolean(browser.trusted[way]),
      },
    )
    if (!grant.refreshToken) member.grants.push(grant)
    grant.refreshToken = body.refresh_token
    member.tokens.push({ text: body.access_token, grant })
  }

  async trySilently(member, browser, tenant, keep = false) {
    const { page, redeem } = await browser.agent.authorize({ prompt: 'none', organization: this.ids[tenant] })
    const session = member.sessionFor(tenant, browser)
    assert.equal(
      page.params.code !== undefined,
      session !== undefined,
      `the ${member.name}'s browser ${member.browsers.indexOf(browser)} at ${tenant}: ${page.params.error}`,
    )
    if (session && keep) this.take(member, member.grantOf(browser, session, tenant), await redeem(page))
  }

  async tryEverything() {
    const { server, model } = this
    for (const member of model.members) await this.#tryAllOf(member)
    for (const poll of this.polls.filter(({ due }) => due))
      this.take(poll.member, poll.grant, await poll.send())
    this.polls = this.polls.filter(({ due }) => !due).map((poll) => ({ ...poll, due: true }))
    for (const { url, ended, tenant } of model.invitations) {
      const { status } = await new Agent(server).request(url)
      assert.equal(status, ended ? 400 : 303, `an invitation to ${tenant}`)
    }
  }

  async #tryAllOf(member) {
    const { server } = this
    for (const { text, grant, ended } of member.tokens.splice(0))
      assert.equal(await server.isActive(text), !ended && member.isLive(grant), 'an access token is active')
    for (const grant of member.grants)
      this.take(member, grant, await server.refresh(grant.refreshToken, { clientId: grant.clientId }))
    for (const [at, browser] of member.browsers.entries()) {
      if (browser.agent.cookies.size === 0) continue
      for (const tenant of TENANTS) await this.trySilently(member, browser, tenant)
      const { status } = await browser.agent.request(server.url('/account'))
      assert.equal(status, member.opensAccount(browser) ? 200 : 303, `browser ${at} at the account`)
    }
  }
}
