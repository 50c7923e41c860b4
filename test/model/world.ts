// One account on a real server, with all that its owner and an intruder hold.
import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { decodeJwt } from 'jose'
import { gitHubPerson } from '../login/providers.ts'
import { Agent } from '../support/agent.ts'
import { ORDERS } from '../support/settings.ts'
import { Account, CORP, HOUR, MINUTE, SECOND } from './account.ts'
import { undoEdits } from './edits.ts'
import { sendRow } from './imports.ts'
import { Login } from './login.ts'
import { kindOf } from './pages.ts'

export const EXCHANGE = {
  grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
  subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
}

const newPerson = () => ({ passkeys: [], recoveryCodes: [], identities: [gitHubPerson()] })

export class World {
  owner = newPerson()
  intruder = newPerson()
  /** Every value that a cookie has had, as the browser had it then. */
  cookies = []
  codes = []
  grants = []
  tokens = []
  outsideTokens = []
  resetLinks = []
  /** The ids of two clients that registered themselves, each once it is needed. */
  agents = []

  static async create(site, { role, password, linked, corp, imported }) {
    await undoEdits(site)
    const world = Object.assign(new World(), site, { account: new Account(site.server.clock) })
    const { server, account, owner, intruder } = world
    server.clock.advance(HOUR)
    world.email = `${randomUUID()}@example.com`
    owner.password = account.password = password ? world.newPassword() : undefined
    account.role = role
    const user = { email: world.email, role }
    if (imported) {
      world.id = randomUUID()
      await sendRow(world, { ...user, email_verified: true, password: owner.password })
      account.imported = true
    } else world.id = (await server.admin('POST', 'users', { ...user, password: owner.password })).body.id
    if (linked || !password) await world.linkByAdmin(owner.identities[0])
    if (corp) await world.linkByAdmin(CORP)
    world.browsers = [owner, owner, intruder, intruder].map((person) => ({
      person,
      agent: new Agent(server),
    }))
    return world
  }

  newPassword() {
    return `otters juggle ${randomUUID()}`
  }

  keyOf(link) {
    return link === CORP
      ? { connection: CORP, subject: this.id }
      : { connection: 'github', subject: String(link.id) }
  }

  async admin(method, route, body = undefined) {
    const answer = await this.server.admin(method, route.replace(':id', this.id), body)
    assert.ok(answer.status < 300, `${method} ${route}: ${JSON.stringify(answer.body)}`)
    return answer.body
  }

  async linkByAdmin(link) {
    await this.admin('POST', 'users/:id/identities', this.keyOf(link))
    this.account.links.set(link, false)
  }

  /** Keeps a copy of the browser's cookies, as a thief might. */
  hold({ agent, sessionCookie, deviceCookie }) {
    const jar = new Map([...agent.cookies].filter(([, { path }]) => path === '/'))
    this.cookies.push({ jar, sessionCookie, deviceCookie })
  }

  /** Takes the browser through the logins that `ask` needs. Returns the page that it comes to, if it gets there. */
  async reach(browser, page, ask, plan, resumed = undefined) {
    for (let login = resumed; ; login = undefined) {
      const asked = ask()
      const lack = this.account.lack(browser, asked)
      if (!login && !lack) {
        assert.equal(kindOf(page), 'through', 'the session suffices')
        return page
      }
      login ??= new Login(this, browser, asked, lack, page)
      if (!(await login.walk(plan))) {
        if (plan.redeem) browser.paused = { login, redeem: plan.redeem }
        return undefined
      }
      page = login.page
      // An app's demand for a fresh login is met by the one that it began.
      if (plan.redeem) ask = () => ({ mfa: asked.mfa })
    }
  }

  /** Checks the answer to a code or a refresh token against the model, and keeps the tokens in it. */
  take(grant, { status, body }, what, honoured = this.account.honours(grant)) {
    assert.equal(body.error ?? status, honoured ? 200 : 'invalid_grant', `${what}: ${body.error_description}`)
    this.saw(`${what} ${honoured ? 'honoured' : 'refused'}`)
    if (!honoured) return
    const claims = decodeJwt(body.access_token)
    const wanted = this.account.claimsOf(grant)
    assert.deepEqual(
      Object.fromEntries(Object.keys(wanted).map((name) => [name, claims[name]])),
      wanted,
      what,
    )
    if (claims.aud === ORDERS)
      assert.equal(claims.field_permissions.orders.read, this.account.readsOrders, 'a field')
    const { session } = grant
    session.id ??= claims.sid
    session.device.id ??= claims.device_id
    assert.deepEqual([claims.sub, claims.sid, claims.device_id], [this.id, session.id, session.device.id])
    if (body.refresh_token && !grant.refreshToken) this.grants.push(grant)
    Object.assign(grant, { usedToken: grant.refreshToken, refreshToken: body.refresh_token })
    this.keepToken(body.access_token, grant)
  }

  keepToken(text, grant, proved = grant) {
    if (grant?.agent) assert.equal(decodeJwt(text).field_permissions['Order.margin'].read, false, 'a denial')
    const token = { text, grant, proved, endsAt: decodeJwt(text).exp * SECOND }
    this.account.tokens.add(token)
    this.tokens.push(token)
    return token
  }

  /** Tries everything that anyone holds. Tokens that a try gives are tried after the next step, and then dropped. */
  async tryEverything() {
    const { server, account } = this
    const given = this.tokens.length
    for (const token of this.tokens)
      assert.equal(await server.isActive(token.text), account.isActive(token), 'an access token is active')
    for (const { grant, redeem } of this.codes.splice(0)) {
      const inTime = account.now < grant.issuedAt + MINUTE
      this.take(grant, await redeem(), 'code', inTime && account.honours(grant))
    }
    for (const grant of this.grants) this.take(grant, await this.refresh(grant), 'refresh token')
    for (const outside of this.outsideTokens) await this.#tryOutsideToken(outside)
    for (const cookies of this.cookies) await this.#tryCookies(cookies)
    for (const link of this.resetLinks) {
      const { status } = await new Agent(server).open(link.url)
      assert.equal(status, this.worksStill(link) ? 200 : 400, 'a reset link')
    }
    for (const token of this.tokens.slice(given)) token.passing = true
    this.tokens = this.tokens.filter((token, index) => index >= given || !token.passing)
  }

  refresh(grant, token = grant.refreshToken) {
    return this.server.refresh(token, { clientId: this.clientOf(grant) })
  }

  clientOf({ agent, otherDevice }) {
    return agent ?? (otherDevice ? 'mobile' : 'shop')
  }

  worksStill({ era, endsAt, replaced }) {
    return era === this.account.era && this.account.now < endsAt && !replaced
  }

  async #tryOutsideToken(outside) {
    const { body } = await this.server.post('/oauth/token', 'mobile', {
      ...EXCHANGE,
      subject_token: outside.text,
    })
    const taken = this.account.takesOutsideToken(outside)
    assert.equal(
      body.error,
      taken ? undefined : 'invalid_request',
      `an outside token: ${body.error_description}`,
    )
    this.saw(`outside token ${taken ? 'honoured' : 'refused'}`)
    if (taken) this.keepToken(body.access_token, undefined, { mfa: outside.mfa, elsewhere: true })
  }

  async #tryCookies(cookies) {
    const { server, account } = this
    const agent = Object.assign(new Agent(server), { cookies: new Map(cookies.jar) })
    const { page, redeem } = await agent.authorize({ prompt: 'none', scope: 'read:orders' })
    const lack = account.lack(cookies)
    assert.equal(page.params.error, lack && 'login_required', `a session cookie that lacks ${lack}`)
    if (!lack)
      this.codes.push({ grant: account.grantOf(account.sessionOf(cookies)), redeem: () => redeem(page) })

    // Only a login shows what a device cookie is worth, and would change it. The steps do that.
    const secret = [...cookies.jar.values()]
      .find(({ pair }) => pair.startsWith('fieldgate_device='))
      .pair.split('=')[1]
    const found = await server.parts.devices.recognize(this.id, secret)
    const device = account.deviceOf(cookies)
    const worth = (known, trusted) => (known ? (trusted ? 'trusted' : 'known') : 'unknown')
    assert.equal(
      worth(found, found?.trusted_until > account.now),
      worth(device, account.isTrusted(device)),
      'a device cookie',
    )
  }
}
