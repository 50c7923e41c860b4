import { Accounts } from '../accounts/accounts.ts'
import { ClientAdmin } from '../accounts/client-admin.ts'
import { Credentials } from '../accounts/credentials.ts'
import { EmailChanges } from '../accounts/email-changes.ts'
import { Links } from '../accounts/links.ts'
import { PasswordResets } from '../accounts/password-resets.ts'
import { Registrar } from '../accounts/registration/registrar.ts'
import { Registrations } from '../accounts/registration/registrations.ts'
import { Signups } from '../accounts/signups.ts'
import { ConnectionAdmin } from '../accounts/tenants/connection-admin.ts'
import { Invitations } from '../accounts/tenants/invitations.ts'
import { Members } from '../accounts/tenants/members.ts'
import { Team } from '../accounts/tenants/team.ts'
import { TenantAdmin } from '../accounts/tenants/tenant-admin.ts'
import { TenantTransfer } from '../accounts/transfer/tenant-transfer.ts'
import { UserTransfer } from '../accounts/transfer/user-transfer.ts'
import { AlertWebhooks } from '../audit/alert-webhooks.ts'
import { Webhooks } from '../audit/webhooks.ts'
import { ClientRegistry } from '../clients/client-registry.ts'
import type { Config } from '../config/schema.ts'
import { Backlog } from '../delivery/backlog.ts'
import { DeliveryQueue } from '../delivery/queue.ts'
import { CodeGrant } from '../grants/code.ts'
import { DeviceApprovals } from '../grants/device/approvals.ts'
import { DeviceGrant } from '../grants/device/grant.ts'
import { Delegation } from '../grants/exchange/delegation.ts'
import { Federation } from '../grants/exchange/federation.ts'
import { OutsideIssuers } from '../grants/exchange/outside-issuers.ts'
import { RefreshGrant } from '../grants/refresh.ts'
import { ServiceGrant } from '../grants/service.ts'
import { Browsers } from '../http/browsers.ts'
import { KeyRotation } from '../keys/key-rotation.ts'
import { LoginCodes } from '../login/codes.ts'
import { CompanyFinder } from '../login/company/finder.ts'
import { CompanyLogins } from '../login/company/logins.ts'
import { LoginConnections } from '../login/connections.ts'
import { LoginFactors } from '../login/factors.ts'
import { Logins } from '../login/logins.ts'
import { LoginStore } from '../login/store.ts'
import { Assets } from '../pages/assets.ts'
import { readBranding } from '../pages/branding.ts'
import { Layout } from '../pages/layout.ts'
import { LoginPages } from '../pages/login/login-pages.ts'
import { SessionGate } from '../pages/session-gate.ts'
import { PlaceRules } from '../policy/places.ts'
import { Policy } from '../policy/policy.ts'
import { Authorizer } from '../sessions/authorizer.ts'
import { BackchannelLogout } from '../sessions/backchannel-logout.ts'
import { Consents } from '../sessions/consents.ts'
import { GrantStore } from '../sessions/grant-store.ts'
import { Revoker } from '../sessions/revoker.ts'
import { SessionStore } from '../sessions/session-store.ts'
import { TenantConnectionStore } from '../tenants/connection-store.ts'
import { InvitationStore } from '../tenants/invitation-store.ts'
import { MembershipStore } from '../tenants/membership-store.ts'
import { serviceTenantsOf } from '../tenants/service-tenants.ts'
import { TenantStore } from '../tenants/tenant-store.ts'
import { MetadataClaims } from '../tokens/metadata-claims.ts'
import { TokenHook } from '../tokens/token-hook.ts'
import { TokenIssuer } from '../tokens/token-issuer.ts'
import { TokenVerifier } from '../tokens/token-verifier.ts'
import { ContextReader } from '../trust/context.ts'
import { Devices } from '../trust/devices.ts'
import { UserHistory } from '../trust/history.ts'
import { Throttle } from '../trust/throttle.ts'
import { Challenges } from '../users/challenges.ts'
import { Factors } from '../users/factors/factors.ts'
import { Identities } from '../users/identities.ts'
import { Passwords } from '../users/passwords/passwords.ts'
import { UserStore } from '../users/user-store.ts'
import type { Lasting } from './lasting.ts'

/**
 * Builds the parts of one configuration, from the bottom folder to the top. Each is handed only what it uses.
 * A reload builds them all anew and may then discard them, so building one must change nothing outside it.
 */
export function buildParts(config: Config, lasting: Lasting, accessDigest: string) {
  const { site, log, db, copies, clock, sealer, hasher, audit } = lasting
  const { clientRows, hashingQueue, revocations, vaults, keyRing, uptime, applied, instances } = lasting
  const mailer = config.mail && lasting.mailQueue
  const { languages, files } = readBranding(config)

  // audit, trust
  const contexts = new ContextReader(config)
  const throttle = new Throttle({ config, db, clock, hasher, audit })
  const devices = new Devices({ db, clock, hasher, audit })
  const history = new UserHistory({ db, clock })

  // users, tenants, clients, policy
  const policy = new Policy(config)
  const places = new PlaceRules(config)
  const clients = new ClientRegistry({ config, clientRows, hasher })
  const users = new UserStore(db)
  const challenges = new Challenges({ db, clock, hasher })
  const identities = new Identities({ db, clock, audit })
  const passwords = new Passwords({ hasher, audit, throttle, devices, users, hashingQueue })
  const factors = new Factors({ config, site, db, clock, hasher, sealer, audit, users, challenges })
  const tenants = new TenantStore({ db, clock, audit })
  const memberships = new MembershipStore({ db, clock })
  const invitationStore = new InvitationStore({ db, clock, hasher })
  const tenantConnections = new TenantConnectionStore({ db, clock, sealer })
  const serviceTenants = serviceTenantsOf(tenants)

  // keys, tokens
  const revokeTokensOf = (kid: string): Promise<void> => revocations.add('kid', [kid])
  const keyRotation = new KeyRotation({ config, db, copies, clock, audit, policy, vaults, revokeTokensOf })
  const tokenHook = new TokenHook({ log, audit })
  const metadataClaims = new MetadataClaims({ config, policy, clients })
  const epochFor = (read: number): Promise<number> => applied.epochFor(accessDigest, read)
  // Only while they must be told from those of a released instance.
  const issuedBy = (): string | undefined => (applied.copy?.unaware ? instances.ownId : undefined)
  const issuer = new TokenIssuer({
    copies,
    clients,
    revocations,
    clock,
    tokenHook,
    audit,
    policy,
    keyRing,
    epochFor,
    issuedBy,
  })
  const verifier = new TokenVerifier({ copies, clock, policy, keyRing, revocations })

  // sessions
  const sessions = new SessionStore({ db, clock, hasher })
  const grants = new GrantStore({ config, db, clock, hasher })
  const consents = new Consents({ db, clock, audit })
  const revoker = new Revoker({
    config,
    db,
    clock,
    audit,
    devices,
    users,
    identities,
    revocations,
    sessions,
    grants,
    consents,
    clients,
    memberships,
  })
  const authorizer = new Authorizer({ config, clock, places, sessions, consents, memberships })

  // delivery, with a channel from each folder that sends
  const deliveries = new DeliveryQueue({ db, clock })
  const webhooks = new Webhooks({ config, db, log, hasher, audit, deliveries, users, tenants })
  const alertWebhooks = new AlertWebhooks({ config, clock, log, hasher, audit, deliveries })
  const logouts = new BackchannelLogout({ site, clock, copies, audit, deliveries, keyRing, clients })
  const channels = [webhooks, alertWebhooks, logouts]
  const backlog = new Backlog({ db, clock, channels })

  // grants
  const signing = { config, db, clock, hasher, audit, policy, places, issuer, grants, consents, revoker }
  const codeGrant = new CodeGrant(signing)
  const refreshGrant = new RefreshGrant({ ...signing, history, uptime })
  const serviceGrant = new ServiceGrant({ places, issuer, serviceTenants })
  const deviceGrant = new DeviceGrant({ db, clock, hasher, throttle, codeGrant })
  const deviceApprovals = new DeviceApprovals({
    db,
    clock,
    hasher,
    audit,
    throttle,
    policy,
    clients,
    consents,
    codeGrant,
    config,
    places,
  })
  const delegation = new Delegation({
    config,
    places,
    clients,
    issuer,
    verifier,
    consents,
    clock,
    grants,
    db,
    serviceTenants,
  })
  const outsideIssuers = new OutsideIssuers({ clock, log })
  const federation = new Federation({
    config,
    clock,
    history,
    places,
    identities,
    issuer,
    outsideIssuers,
    db,
  })

  // accounts
  const ofTenants = {
    config,
    db,
    clock,
    audit,
    users,
    tenants,
    memberships,
    invitationStore,
    tenantConnections,
  }
  const members = new Members({ ...ofTenants, factors, revoker })
  const invitations = new Invitations({ ...ofTenants, site, mailer, languages, clients, members })
  const team = new Team({ ...ofTenants, throttle, members, invitations })
  const connectionAdmin = new ConnectionAdmin({ ...ofTenants, identities, revocations, revoker })
  const tenantAdmin = new TenantAdmin({
    ...ofTenants,
    clients,
    connectionAdmin,
    metadataClaims,
    revocations,
    revoker,
  })
  const credentials = new Credentials({ config, db, users, factors, identities, revoker, memberships })
  const accounts = new Accounts({
    config,
    mailer,
    languages,
    db,
    clock,
    audit,
    clients,
    users,
    passwords,
    factors,
    revoker,
    credentials,
    metadataClaims,
    tenants,
    memberships,
    members,
  })
  const clientAdmin = new ClientAdmin({ config, db, copies, clock, audit, clients, users, revoker, tenants })
  const registrations = new Registrations({ config, db, copies, clock, audit, revoker })
  const registrar = new Registrar({
    config,
    site,
    copies,
    clock,
    throttle,
    clientRows,
    clients,
    registrations,
  })
  const links = new Links({ db, site, clock, hasher, audit })
  const byLink = { config, db, audit, mailer, languages, throttle, users, accounts, links }
  const passwordResets = new PasswordResets({ ...byLink, passwords, factors, identities, consents, history })
  const signups = new Signups({ ...byLink, passwords, passwordResets, tenants, invitations })
  const emailChanges = new EmailChanges(byLink)
  const tenantTransfer = new TenantTransfer({ ...ofTenants, hasher, sealer, tenantAdmin, connectionAdmin })
  const transfer = new UserTransfer({
    ...{ tenants, tenantConnections, members, tenantTransfer },
    metadataClaims,
    config,
    db,
    clock,
    sealer,
    audit,
    clients,
    factors,
    site,
    hasher,
    users,
    accounts,
    revoker,
  })

  // login
  const loginStore = new LoginStore({ db, clock, hasher, sealer })
  const loginCodes = new LoginCodes({ config, mailer, languages, audit, throttle, devices, challenges })
  const logins = new Logins({
    config,
    db,
    clock,
    audit,
    throttle,
    devices,
    history,
    policy,
    places,
    clients,
    users,
    sessions,
    consents,
    revoker,
    loginStore,
    loginCodes,
    memberships,
    invitations,
  })
  const loginFactors = new LoginFactors({ db, audit, throttle, devices, users, factors, logins })
  const companyFinder = new CompanyFinder({ tenantConnections, revocations })
  const companyLogins = new CompanyLogins({
    ...ofTenants,
    factors,
    identities,
    accounts,
    credentials,
    members,
    invitations,
    logins,
  })
  const loginConnections = new LoginConnections({
    config,
    site,
    db,
    clock,
    log,
    audit,
    users,
    challenges,
    identities,
    accounts,
    loginStore,
    logins,
    credentials,
    applied,
    companyFinder,
    companyLogins,
  })

  // http, pages
  const browsers = new Browsers({ config, site, hasher, contexts, sessions })
  const assets = new Assets({ config, site, files })
  const layout = new Layout({ config, assets, languages })
  const sessionGate = new SessionGate({ site, authorizer, logins, browsers, layout })
  const loginPages = new LoginPages({
    config,
    site,
    clients,
    factors,
    loginStore,
    logins,
    loginConnections,
    browsers,
    layout,
    users,
    invitations,
    companyFinder,
  })

  return {
    ...lasting,
    ...{ config, mailer, languages },
    ...{
      contexts,
      throttle,
      devices,
      history,
      policy,
      places,
      clients,
      users,
      identities,
      passwords,
      factors,
    },
    ...{ keyRotation, issuer, verifier },
    ...{ sessions, consents, revoker, authorizer },
    ...{ deliveries, webhooks, alertWebhooks, channels, backlog },
    ...{ codeGrant, refreshGrant, serviceGrant, deviceGrant, deviceApprovals, delegation, federation },
    ...{ credentials, accounts, clientAdmin, links, passwordResets, signups, emailChanges, transfer },
    ...{ registrations, registrar },
    ...{ loginStore, loginCodes, logins, loginFactors, loginConnections },
    ...{ tenants, memberships, invitationStore, tenantConnections, grants },
    ...{ members, invitations, team, connectionAdmin, tenantAdmin, tenantTransfer, companyFinder },
    ...{ browsers, assets, layout, sessionGate, loginPages },
  }
}

/** Routes and background work pick from these, each by an interface in its own file. */
export type Parts = ReturnType<typeof buildParts>
