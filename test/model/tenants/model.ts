// Who may open which tenant, as docs/guides/tenants.md and docs/guides/login.md say. It knows nothing of the server.

/** `home` has only passwords, and `corp` a connection too. */
export const TENANTS = ['home', 'corp']
/** A login is by the user's `own` credentials, or through the `company`'s connection. */
export const WAYS = ['own', 'company']
/** `careful` has `mfa: new_device`, and the others `optional`. */
export const ROLES = ['customer', 'staff', 'careful', 'lead', 'owner']
export const MANAGES = { lead: ['customer', 'staff', 'careful'], owner: ROLES }

export class Member {
  /** By tenant, the default membership first. */
  roles = new Map()
  /** The secrets of authenticator apps, by the way of the login that enrolled them. */
  factors = {}
  link = 'none'
  grants = []
  tokens = []

  /** Each browser has a session, and its trust, for each way. */
  constructor(model, name, browsers) {
    Object.assign(this, { model, name })
    this.browsers = Array.from({ length: browsers }, () => ({ sessions: {}, trusted: {} }))
  }

  // Who gets in

  /** Its policy holds for what is the account's own: its page, and accepting an invitation. */
  get defaultRole() {
    return [...this.roles.values()][0]
  }

  manages(tenant, role) {
    return MANAGES[this.roles.get(tenant)]?.includes(role) ?? false
  }

  letsIn(tenant, way) {
    const wayFits = way === 'company' ? tenant === 'corp' : !(tenant === 'corp' && this.model.required)
    return wayFits && this.roles.has(tenant) && !this.model.blocked[tenant]
  }

  /** The ways whose authenticator app counts in a login by `way`. */
  factorsFor(way) {
    return WAYS.filter((one) => this.factors[one] && (one === 'own' || way === 'company'))
  }

  /** `excuse` is why a login was asked for no second factor: `trusted` or `none to ask for`. */
  suffices({ way, mfa, excuse }, role, demanded = false) {
    const hasFactor = this.factorsFor(way).length > 0
    if (mfa && hasFactor) return true
    if (demanded) return false
    return role === 'careful' ? hasFactor && excuse === 'trusted' : !hasFactor || excuse !== undefined
  }

  opens(login, tenant) {
    return this.letsIn(tenant, login.way) && this.suffices(login, this.roles.get(tenant))
  }

  sessionFor(tenant, { sessions }) {
    return WAYS.map((way) => sessions[way]).find((session) => session && this.opens(session, tenant))
  }

  opensAccount({ sessions: { own } }) {
    return own !== undefined && this.suffices(own, this.defaultRole)
  }

  /** The page that a login must show next, if any. */
  lack(login, role, demanded) {
    if (this.suffices(login, role, demanded)) return undefined
    return this.factorsFor(login.way).length > 0 ? 'second factor' : 'enrolment'
  }

  /** A login of which only the first factor is proved. */
  begin(browser, way) {
    const trusted = browser.trusted[way] ? 'trusted' : undefined
    return { way, mfa: false, excuse: this.factorsFor(way).length > 0 ? trusted : 'none to ask for' }
  }

  /** A session, and the trust that it gives, depend on the user not having the factors in `without`. */
  admit({ sessions, trusted }, { way, mfa, excuse, trust }) {
    sessions[way] ??= { way, without: new Set() }
    const { without } = Object.assign(sessions[way], { mfa, excuse })
    const added = { 'none to ask for': ['own', way], trusted: trusted[way]?.without }[excuse] ?? []
    for (const one of added) without.add(one)
    if (trust) trusted[way] = { without: new Set(without) }
  }

  grantOf(browser, session, tenant) {
    return { ...session, session, browser, tenant }
  }

  isLive({ ended, browser, way, session }) {
    return !ended && browser.sessions[way] === session
  }

  // What ends

  endTokens() {
    for (const token of this.tokens) token.ended = true
  }

  endCompanyLogins() {
    for (const { sessions, trusted } of this.browsers) sessions.company = trusted.company = undefined
  }

  endEverything() {
    for (const browser of this.browsers) Object.assign(browser, { sessions: {}, trusted: {} })
    this.model.endInvitations(({ by }) => by === this)
  }

  /** It ends what depends on its absence, except in the login that enrols it. */
  enrol(own, way, secret) {
    own.sessions[way]?.without.delete(way)
    for (const browser of this.browsers)
      for (const one of WAYS) {
        if (browser.sessions[one]?.without.has(way)) browser.sessions[one] = undefined
        if (!browser.trusted[one]?.without.has(way)) continue
        browser.trusted[one] = undefined
        for (const token of this.tokens) token.ended ||= token.grant.session === browser.sessions[one]
      }
    this.factors[way] = secret
  }

  setPassword() {
    this.endEverything()
    if (this.link === 'linked') this.link = 'suspended'
  }

  setRole(tenant, role) {
    const before = this.roles.get(tenant)
    if (role === before) return
    if (before) this.endTokens()
    if (role) this.roles.set(tenant, role)
    else this.roles.delete(tenant)
    this.model.endInvitations(
      (one) =>
        one.tenant === tenant &&
        ((one.by === this && !this.manages(tenant, one.role)) || (one.to === this && !role)),
    )
    if (role) return
    for (const grant of this.grants) grant.ended ||= grant.tenant === tenant
    if (tenant !== 'corp') return
    this.endCompanyLogins()
    this.factors.company = undefined
  }
}

export class Model {
  /** The last browser is that of whoever runs the connection, and knows no password. */
  user = new Member(this, 'user', 3)
  colleague = new Member(this, 'colleague', 1)
  members = [this.user, this.colleague]
  blocked = {}
  required = false
  invitations = []

  endTokensOf(tenant) {
    for (const member of this.members) if (member.roles.has(tenant)) member.endTokens()
  }

  endInvitations(test) {
    for (const invitation of this.invitations) invitation.ended ||= test(invitation)
  }

  pending(test = (_invitation) => true) {
    return this.invitations.filter((invitation) => !invitation.ended && test(invitation))
  }

  /** `to` is a member, or someone with no account. An administrator's has no `by`. */
  invite(invitation) {
    this.endInvitations(({ tenant, to }) => tenant === invitation.tenant && to === invitation.to)
    this.invitations.push(invitation)
  }

  /** Whether the team still has a manager, if it had one in `member`, once they have `role`. */
  keepsManager(tenant, member, role) {
    if (!MANAGES[member.roles.get(tenant)] || MANAGES[role]) return true
    return this.members.some((other) => other !== member && MANAGES[other.roles.get(tenant)])
  }
}
