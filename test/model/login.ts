// One login, walked page by page beside the model of what each page must be.
import assert from 'node:assert/strict'
import { Authenticator, optionsOn } from '../login/authenticator.ts'
import { MINUTE } from './account.ts'
import { kindOf, recoveryCodesOn, totpKeyOn } from './pages.ts'

export const pick = (things, choice) => [...things].at(-1 - (choice % Math.max(1, [...things].length)))

/** Notes new recovery codes, which come with a factor unless some are left. */
export function takeRecoveryCodes(account, person, page, renewed) {
  const codes = recoveryCodesOn(page)
  assert.equal(codes.length, renewed ? 10 : 0, 'recovery codes shown')
  if (!renewed) return
  account.recoveryCodes = new Set(codes)
  person.recoveryCodes = codes
}

export class Login {
  /** `lack` is what the browser's session lacked for `ask`. */
  constructor(world, browser, ask, lack, page) {
    const { account } = world
    Object.assign(this, {
      world,
      account,
      browser,
      ask,
      page,
      url: page.url,
      endsAt: account.now + 60 * MINUTE,
    })
    if (lack === 'second factor')
      this.proved = { era: account.era, used: [], mfa: false, stepUp: account.sessionOf(browser) }
  }

  /** The page that must come next, or `session` if the login is complete. */
  get expected() {
    const { account, browser, proved } = this
    if (!proved || proved.era !== account.era) return 'first factor'
    if (proved.stepUp && proved.stepUp !== account.sessionOf(browser)) return 'first factor'
    if (proved.device && proved.device !== account.deviceOf(browser)) return 'first factor'
    if (account.blocked) {
      this.proved = undefined
      return 'first factor'
    }
    const demanded =
      Boolean(proved.stepUp) || this.ask.mfa || (this.waiting !== undefined && account.hasFactor)
    if (account.suffices({ mfa: proved.mfa, excuse: account.excuseOf(browser, proved.mfa) }, demanded))
      return 'session'
    if (account.hasFactor) return 'second factor'
    return proved.stepUp && account.now - proved.stepUp.loginAt > 10 * MINUTE ? 'first factor' : 'enrolment'
  }

  /** Goes as far as the person can, or as `plan` says. True if the login is complete. */
  async walk(plan) {
    for (let tries = { 'first factor': 1, 'second factor': 1, enrolment: 1 }; ; ) {
      const { expected } = this
      if (expected === 'session') return this.#finish()
      assert.equal(kindOf(this.page), expected, 'the page of the login')
      if (tries[expected]-- === 0 || (plan.pause && expected !== 'first factor')) return false
      if (expected === 'first factor') await this.#identify(plan)
      else await (expected === 'enrolment' ? this.#enrol(plan) : this.#confirm(plan))
    }
  }

  async #finish() {
    const { account, browser, world, waiting } = this
    const session = account.admit(browser, this.proved)
    world.hold(browser)
    world.saw(
      this.proved.stepUp ? 'step-up' : `login${session.excuse === 'trusted' ? ' on a trusted device' : ''}`,
    )
    if (this.enrolled) {
      takeRecoveryCodes(account, browser.person, this.page, true)
      await this.#send('saved')
    }
    if (waiting !== undefined) {
      assert.equal(kindOf(this.page), 'linking')
      await this.#send('link', { answer: 'link' })
      account.change([session, session.device], { added: [waiting] }, () => account.links.set(waiting, false))
      world.saw('linking')
    }
    return true
  }

  async #identify({ first, choice }) {
    const { account, browser, world } = this
    const { person } = browser
    const prove = (credential, mfa = false) => {
      const device = account.deviceOf(browser)
      this.proved = { era: account.era, used: [credential], mfa, device, risk: device ? 0 : 20 }
    }
    if (first === 'passkey' && person.passkeys.length > 0) {
      const key = pick(person.passkeys, choice)
      await this.#send('passkey', { credential: key.get(optionsOn(this.page)) })
      world.saw({ true: 'held passkey refused', false: 'passkey login' }[account.passkeys.get(key)])
      return account.passkeys.get(key) === false && prove(key, true)
    }
    if (first === 'provider' || person.password === undefined) {
      const identity = pick(person.identities, choice)
      await this.#send('connect', { connection: 'github' })
      this.page = await browser.agent.open(await world.answerOfProvider(this.page.left, identity))
      world.saw({ true: 'suspended link refused', false: 'provider login' }[account.links.get(identity)])
      if (account.links.get(identity) === false) return prove(identity)
      Object.assign(this, { proved: undefined, waiting: identity })
      assert.equal(kindOf(this.page), 'first factor', 'after a login that is not linked')
    }
    if (person.password === undefined) return
    await this.#send('password', { email: world.email, password: person.password })
    if (person.password === account.password) prove('password')
  }

  async #confirm({ second, trust, choice }) {
    const { account, browser, world, proved } = this
    const { person } = browser
    const usable = {
      totp: person.totp !== undefined,
      passkey: person.passkeys.length > 0 && account.passkeys.size > 0,
      recovery: person.recoveryCodes.length > 0,
    }
    const way = [second, ...Object.keys(usable)].find((name) => usable[name])
    const fields = trust ? { trust: 'yes' } : {}
    let used = false
    if (way === 'passkey') {
      const key = pick(person.passkeys, choice)
      const options = optionsOn(await browser.agent.open(`${this.url}?use=passkey`))
      await this.#send('confirm-passkey', { ...fields, credential: key.get(options) })
      used = account.passkeys.has(key) && key
      if (used && (proved.stepUp ? proved.stepUp.byPassword : proved.used[0] === 'password'))
        account.passkeys.set(key, false)
    } else if (way) {
      const code = way === 'totp' ? world.server.nextTotp(person.totp) : person.recoveryCodes.shift()
      // The clock has moved for the code.
      if (this.expected !== 'second factor' || account.now >= this.endsAt) return this.reopen()
      await this.#send('code', { ...fields, code })
      used =
        way === 'totp'
          ? person.totp === account.totp && 'totp'
          : account.recoveryCodes.delete(code) && 'recovery codes'
    }
    if (used) Object.assign(proved, { mfa: true, trust, used: [...proved.used, used] })
  }

  async #enrol({ second, trust }) {
    const { account, browser, world, proved } = this
    const { person } = browser
    const fields = trust ? { trust: 'yes' } : {}
    const session = account.sessionOf(browser)
    const own = [session, session?.device, proved.device]
    let credential = 'totp'
    if (second === 'passkey') {
      credential = new Authenticator(world.origin, { synced: true })
      const options = optionsOn(await browser.agent.open(`${this.url}?use=passkey`))
      await this.#send('new-passkey', { ...fields, credential: credential.create(options) })
      person.passkeys.push(credential)
    } else {
      const secret = totpKeyOn(this.page)
      const code = world.server.nextTotp(secret)
      if (this.expected !== 'enrolment' || account.now >= this.endsAt) return this.reopen()
      await this.#send('enrol', { ...fields, code })
      person.totp = secret
    }
    const added = [credential, 'recovery codes']
    account.change(own, { added }, () =>
      credential === 'totp'
        ? Object.assign(account, { totp: person.totp })
        : account.passkeys.set(credential, false),
    )
    Object.assign(proved, { mfa: true, trust, used: [...proved.used, ...added] })
    this.enrolled = true
    world.saw('enrolment at a login')
  }

  async reopen() {
    this.page = await this.browser.agent.open(this.url)
  }

  async #send(name, fields = {}) {
    this.csrf ??= /name="csrf" value="([^"]*)"/.exec(this.page.html)[1]
    const body = new URLSearchParams({ csrf: this.csrf, ...fields })
    this.page = await this.browser.agent.open(`${this.url}/${name}`, { method: 'POST', body })
  }
}
