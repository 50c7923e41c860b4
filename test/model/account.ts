// Who may hold what, as docs/guides/login.md and "What revokes sessions and tokens" in docs/internals/security.md say. It knows nothing of the server.
export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000]
export const SESSION_LIFETIME = 3 * HOUR
export const POLICIES = { customer: 'optional', careful: 'new_device', manager: 'always' }
/** The link to the trusted issuer. The others are at a connection. */
export const CORP = 'corp'
/** A second API, which the refresh tokens of the app `shop` are good for too. */
export const STOCK = 'stock'

const NO_FACTOR = 'having no second factor'
const touches = (things, ended) => ended.some((one) => things.has(one))

export class Account {
  role = 'customer'
  policies = { ...POLICIES }
  readsOrders = true
  blocked = false
  /** Of the metadata, tokens carry this alone. */
  plan
  password
  totp
  recoveryCodes = new Set()
  /** Each passkey and link, to whether it is held back. */
  passkeys = new Map()
  links = new Map()
  /** Logins under way and mailed links belong to one of these. */
  era = 0
  revokedAt = 0
  sessions = new Set()
  devices = new Set()
  tokens = new Set()
  /** The ids of the clients that registered themselves, and have the user's consent. */
  approved = new Set()
  /** Whether an import made the user, and the factors and links that imports have given. */
  imported = false
  fromFiles = new Set()

  constructor(clock) {
    this.clock = clock
  }

  get now() {
    return this.clock.now()
  }

  get hasFactor() {
    return this.totp !== undefined || this.passkeys.size > 0
  }

  // Who gets in

  /** `excuse` is why a login was asked for no second factor: `trusted` or `none to ask for`. */
  suffices({ mfa, excuse, elsewhere }, demanded = false) {
    if (mfa && (this.hasFactor || elsewhere)) return true
    if (demanded || this.policies[this.role] === 'always') return false
    if (this.policies[this.role] === 'new_device') return this.hasFactor && excuse === 'trusted'
    return !this.hasFactor || excuse !== undefined
  }

  isLive(session) {
    return this.sessions.has(session) && this.now < session.endsAt
  }

  isTrusted(device) {
    return this.devices.has(device) && this.now < device.trustedUntil
  }

  sessionOf({ sessionCookie }) {
    return [...this.sessions].find((session) => session.cookie === sessionCookie && this.isLive(session))
  }

  deviceOf({ deviceCookie }) {
    return [...this.devices].find((device) => device.cookie === deviceCookie)
  }

  /** What a browser's cookies still lack. */
  lack(cookies, { mfa = false, maxAge = undefined } = {}) {
    const session = this.sessionOf(cookies)
    if (!session || maxAge === 0 || this.now - session.loginAt > (maxAge ?? Infinity) * SECOND) return 'login'
    return this.suffices(session, mfa) ? undefined : 'second factor'
  }

  grantOf(session, otherDevice = false) {
    const { mfa, excuse, loginAt, endsAt, risk } = session
    return { session, mfa, excuse, loginAt, endsAt, risk, otherDevice, issuedAt: this.now, revoked: false }
  }

  honours(grant) {
    return !grant.revoked && this.isLive(grant.session) && this.now < grant.endsAt && this.suffices(grant)
  }

  /** The claims of a grant's next access token. */
  claimsOf(grant) {
    const { device } = grant.session
    const trusted = !grant.otherDevice && this.isTrusted(device)
    return {
      role: this.role,
      plan: this.plan,
      mfa_verified: grant.mfa,
      device_trusted: trusted,
      auth_time: grant.loginAt / SECOND,
      risk: grant.risk,
      exp: Math.min(this.now + 10 * MINUTE, grant.endsAt, trusted ? device.trustedUntil : Infinity) / SECOND,
    }
  }

  takesOutsideToken({ issuedAt, endsAt, mfa }) {
    const inTime = issuedAt >= this.revokedAt && this.now < endsAt
    return (
      inTime && !this.blocked && this.links.get(CORP) === false && this.suffices({ mfa, elsewhere: true })
    )
  }

  isActive(token) {
    const { grant, endsAt } = token
    return (
      this.tokens.has(token) &&
      this.now < endsAt &&
      (!grant || (!grant.revoked && this.sessions.has(grant.session)))
    )
  }

  /** A completed login or step-up. It gives `cookies` their new values. */
  admit(cookies, { mfa, used, trust, risk, stepUp }) {
    const [earlier, known] = [this.sessionOf(cookies), this.deviceOf(cookies)]
    const kept = earlier && (stepUp || earlier.device === known) ? earlier : undefined
    const excuse = this.excuseOf(cookies, mfa)
    const vouching = { trusted: known?.trustRestsOn, 'none to ask for': [NO_FACTOR] }[excuse] ?? []
    const restsOn = new Set([...(kept?.restsOn ?? []), ...used, ...vouching])

    const device = known ?? { trustedUntil: 0, trustRestsOn: new Set() }
    if (!known || trust) device.cookie = Symbol('device')
    if (trust) Object.assign(device, { trustedUntil: this.now + 30 * DAY, trustRestsOn: new Set(restsOn) })
    this.devices.add(Object.assign(device, { restsOn: new Set(restsOn) }))

    if (earlier && !kept) this.sessions.delete(earlier)
    const session = Object.assign(kept ?? { device }, { cookie: Symbol('session'), mfa, excuse, restsOn })
    if (!stepUp)
      Object.assign(session, {
        byPassword: used[0] === 'password',
        loginAt: this.now,
        endsAt: this.now + SESSION_LIFETIME,
        risk,
      })
    this.sessions.add(session)
    Object.assign(cookies, { sessionCookie: session.cookie, deviceCookie: device.cookie })
    return session
  }

  excuseOf(cookies, mfa) {
    if (!this.hasFactor) return 'none to ask for'
    return !mfa && this.isTrusted(this.deviceOf(cookies)) ? 'trusted' : undefined
  }

  // What ends

  endDevice(device) {
    this.devices.delete(device)
    for (const session of this.sessions) if (session.device === device) this.sessions.delete(session)
  }

  endEverything() {
    for (const things of [this.sessions, this.devices, this.tokens]) things.clear()
    this.era++
    this.revokedAt = this.now
  }

  setRole(role) {
    if (role !== this.role) this.tokens.clear()
    this.role = role
  }

  setPlan(plan) {
    if (plan !== this.plan) this.tokens.clear()
    this.plan = plan
  }

  setBlocked(blocked) {
    if (blocked && !this.blocked) this.endEverything()
    this.blocked = blocked
  }

  /** `own` is the session of a user who changes it at /account. */
  setPassword(password, own = undefined) {
    if (!own || this.password !== undefined) {
      for (const things of [this.passkeys, this.links])
        for (const thing of things.keys()) if (!own?.restsOn.has(thing)) things.set(thing, true)
    }
    this.password = password
    this.endEverything()
  }

  resetFactors() {
    Object.assign(this, { totp: undefined, passkeys: new Map(), recoveryCodes: new Set() })
    this.endEverything()
  }

  /** It replaces nothing. Returns the names of what it added. */
  import({ password, totp, link }) {
    const unchanged = this.era === 0
    const mayGetFactor = this.imported
      ? unchanged || this.passkeys.size === 0
      : unchanged && this.passkeys.size === 0
    const taken = {
      password: password && this.password === undefined,
      totp: totp && this.totp === undefined && !this.fromFiles.has(totp) && mayGetFactor,
      link: link && !this.links.has(link) && !this.fromFiles.has(link) && this.imported && unchanged,
    }
    if (taken.password) this.password = password
    if (taken.link) this.links.set(link, false)
    if (taken.totp) this.change([], {}, () => Object.assign(this, { totp }))
    if (taken.link) this.fromFiles.add(link)
    if (taken.totp) this.fromFiles.add(totp)
    return Object.keys(taken).filter((name) => taken[name])
  }

  /** Whether users may be left with what `apply` leaves of a copy of their account. */
  allows(apply) {
    const copy = Object.assign(new Account(this.clock), this, {
      passkeys: new Map(this.passkeys),
      links: new Map(this.links),
    })
    apply(copy)
    const usable = [...copy.passkeys, ...copy.links].some(([thing, held]) => !held && thing !== CORP)
    const lostFactor = this.hasFactor && !copy.hasFactor && this.policies[this.role] !== 'optional'
    const lostWayIn = copy.passkeys.size + copy.links.size < this.passkeys.size + this.links.size
    return !lostFactor && !(lostWayIn && this.password === undefined && !usable)
  }

  /** A user's own change. `apply` makes it. The browser in `own` stays, and rests on `added` from now on. */
  change(own, { ended = [], added = [], factor = false, unlinked = false }, apply) {
    const hadFactor = this.hasFactor
    apply(this)
    if (ended.length > 0) this.era++
    if (hadFactor && !this.hasFactor) {
      this.recoveryCodes = new Set()
      ended = [...ended, 'recovery codes']
      added = [...added, NO_FACTOR]
    }
    const firstFactor = !hadFactor && this.hasFactor
    if (firstFactor) ended = [...ended, NO_FACTOR]

    for (const session of this.sessions)
      if (!own.includes(session) && touches(session.restsOn, ended)) this.sessions.delete(session)
    for (const device of this.devices) {
      if (!own.includes(device) && touches(device.restsOn, ended)) this.endDevice(device)
      else if (this.isTrusted(device) && (factor || touches(device.trustRestsOn, ended)))
        this.#distrust(device)
    }
    for (const thing of new Set(own.filter(Boolean)))
      thing.restsOn = new Set([...[...thing.restsOn].filter((one) => !ended.includes(one)), ...added])
    if (unlinked || (firstFactor && this.links.has(CORP))) this.tokens.clear()
  }

  #distrust(device) {
    device.trustedUntil = 0
    for (const token of this.tokens) if (token.grant?.session.device === device) this.tokens.delete(token)
  }
}
