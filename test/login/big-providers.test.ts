import { generateKeyPairSync, randomUUID } from 'node:crypto'
import { decodeJwt } from 'jose'
import t from 'tap'
import { connectionIssuer, providerKind } from '../../src/config/connection-settings.ts'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { PERSONAL_ACCOUNTS, startApple, startGoogle, startMicrosoft } from './big-providers.ts'

const [ACME, OTHER] = [randomUUID(), randomUUID()]
const google = await startGoogle(t)
const microsoft = await startMicrosoft(t, { 'acme.example': ACME })
const apple = await startApple(t)
const anyone = { role: 'customer' }
const staff = { role: 'staff', domains: ['acme.example', 'bücher.example'] }
const otherKey = (namedCurve) =>
  generateKeyPairSync('ec', { namedCurve }).privateKey.export({ type: 'pkcs8', format: 'pem' })
const server = await startFieldgate(t, {
  configure(settings) {
    const { private_key } = apple.connection
    settings.connections = [
      { ...google.connection, signup: anyone },
      { ...google.connection, name: 'workspace', signup: staff },
      { ...microsoft.connectionTo(ACME), name: 'entra', signup: staff },
      { ...microsoft.connectionTo('acme.example'), signup: anyone },
      { ...microsoft.connectionTo('common'), signup: anyone },
      { ...microsoft.connectionTo('common'), name: 'common-staff', signup: staff },
      { ...microsoft.connectionTo('consumers'), signup: anyone },
      { ...apple.connection, private_key: private_key.replaceAll('\n', '\\n'), signup: anyone },
      { ...apple.connection, name: 'wrong-key', private_key: otherKey('P-256') },
    ]
  },
})
const { users, identities } = server.parts
const [NEW_USER, UNLINKED, FAILED] = ['a new user', 'Log in to link your account', 'Log in']
const at = (domain) => `${randomUUID().slice(0, 8)}@${domain}`

/** Logs in as someone with these claims. `outcome` is NEW_USER, or the title of the page that it ends on. */
async function via(connection, claims, params = {}, change = (html) => html) {
  const person = { sub: randomUUID(), ...claims }
  for (const provider of [google, microsoft, apple]) provider.person = person
  const agent = new Agent(server)
  const { page: away, redeem } = await agent.authorize({ connection, ...params })
  const answer = await fetch(away.left, { redirect: 'manual' })
  const page = answer.headers.has('location')
    ? await agent.open(answer.headers.get('location'))
    : await agent.submit({ html: change(await answer.text()) })
  const user = page.params?.code && (await users.byId(decodeJwt((await redeem(page)).body.access_token).sub))
  return { sent: away.params, url: away.left, page, person, user, outcome: user ? NEW_USER : page.title }
}

t.test('each type knows its issuer, and a plain connection to that issuer gets its rules', async (t) => {
  for (const [connection, issuer] of [
    [{ type: 'google' }, 'https://accounts.google.com'],
    [{ type: 'apple' }, 'https://appleid.apple.com'],
    [{ type: 'microsoft' }, 'https://login.microsoftonline.com/common/v2.0'],
    [{ type: 'microsoft', directory: ACME }, `https://login.microsoftonline.com/${ACME}/v2.0`],
    [{ type: 'microsoft', issuer: `https://sts.windows.net/${ACME}/` }, `https://sts.windows.net/${ACME}/`],
  ]) {
    t.equal(connectionIssuer(connection), issuer)
    t.equal(providerKind({ type: 'oidc', issuer }), connection.type)
  }
  t.equal(providerKind({ type: 'oidc', issuer: 'https://Accounts.Google.com/' }), 'google')
  t.equal(providerKind({ type: 'oidc', issuer: 'https://accounts.google.com.example' }), 'oidc')
  const { html } = (await new Agent(server).authorize()).page
  for (const label of ['Google', 'Microsoft', 'Apple']) t.match(html, `Continue with ${label}`)
})

t.test("Google: only a company's own accounts count as being at its domain", async (t) => {
  const verified = (domain, more) => ({ email: at(domain), email_verified: true, ...more })
  for (const [what, connection, claims, outcome] of [
    ['a Workspace account', 'workspace', verified('acme.example', { hd: 'acme.example' }), NEW_USER],
    [
      'an international domain',
      'workspace',
      verified('xn--bcher-kva.example', { hd: 'xn--bcher-kva.example' }),
      NEW_USER,
    ],
    ['a private account', 'workspace', verified('acme.example'), UNLINKED],
    ["another company's account", 'workspace', verified('acme.example', { hd: 'other.example' }), UNLINKED],
    ['an address elsewhere', 'workspace', verified('other.example', { hd: 'acme.example' }), UNLINKED],
    [
      'unverified',
      'workspace',
      verified('acme.example', { hd: 'acme.example', email_verified: false }),
      UNLINKED,
    ],
    ['Gmail, where anyone may sign up', 'google', verified('gmail.com'), NEW_USER],
    ['a private account there', 'google', verified('acme.example'), NEW_USER],
    ['unverified there', 'google', verified('acme.example', { email_verified: false }), UNLINKED],
    [
      'the issuer without a scheme',
      'google',
      verified('gmail.com', { iss: new URL(google.url).host }),
      NEW_USER,
    ],
    ['another issuer', 'google', verified('gmail.com', { iss: 'other.example' }), FAILED],
  ])
    t.equal((await via(connection, claims)).outcome, outcome, what)

  const hinted = await via('google', verified('gmail.com'), { prompt: 'login', login_hint: 'a+b@gmail.com' })
  t.match(hinted, { outcome: NEW_USER, sent: { prompt: 'select_account', login_hint: 'a+b@gmail.com' } })
})

t.test('Microsoft: a named directory vouches for its members, and no other does', async (t) => {
  const from = (tid, more) => ({ tid, email: at('acme.example'), ...more })
  const guest = { idp: `https://sts.windows.net/${OTHER}/` }
  for (const [what, connection, claims, outcome] of [
    ['a member', 'entra', from(ACME), NEW_USER],
    ['a member, with idp', 'entra', from(ACME, { idp: `https://sts.windows.net/${ACME}/` }), NEW_USER],
    ['a directory named by its domain', 'acme.example', from(ACME), NEW_USER],
    ['no mailbox', 'entra', { tid: ACME, preferred_username: at('acme.example') }, NEW_USER],
    ['a user name that is no address', 'entra', { tid: ACME, preferred_username: '+15550100' }, UNLINKED],
    ['a domain that is not verified', 'entra', from(ACME, { xms_edov: false }), UNLINKED],
    ['a guest', 'entra', from(ACME, guest), UNLINKED],
    ['a guest by acct', 'entra', from(ACME, { acct: 1 }), UNLINKED],
    ['a guest whose domain is verified', 'entra', from(ACME, { ...guest, xms_edov: true }), NEW_USER],
    ['a private guest', 'entra', from(ACME, { idp: 'live.com', xms_edov: true }), UNLINKED],
    ['another directory', 'entra', from(OTHER, { xms_edov: true }), FAILED],
    ['another directory, by domain', 'acme.example', from(OTHER), FAILED],
    ['common: an address alone', 'common', from(OTHER), UNLINKED],
    ['common: email_verified', 'common', from(OTHER, { email_verified: true }), UNLINKED],
    [
      'common: a user name',
      'common',
      { tid: OTHER, preferred_username: at('acme.example'), xms_edov: true },
      UNLINKED,
    ],
    ['common: a verified domain', 'common-staff', from(OTHER, { xms_edov: true }), NEW_USER],
    ['common: the flag as text', 'common', from(OTHER, { xms_edov: '1' }), NEW_USER],
    ['common: its opposite as text', 'common', from(OTHER, { xms_edov: 'false' }), UNLINKED],
    ['common: a personal account', 'common', from(PERSONAL_ACCOUNTS, { xms_edov: true }), NEW_USER],
    ['common: the same as staff', 'common-staff', from(PERSONAL_ACCOUNTS, { xms_edov: true }), UNLINKED],
    ['consumers is no directory', 'consumers', from(PERSONAL_ACCOUNTS), UNLINKED],
    ['iss and tid differ', 'common', from(OTHER, { iss: `${microsoft.url}/${ACME}/v2.0` }), FAILED],
    ['the template as iss', 'common', from('{tenantid}'), FAILED],
    ['another host', 'common', from(OTHER, { iss: `https://other.example/${OTHER}/v2.0` }), FAILED],
  ])
    t.equal((await via(connection, claims)).outcome, outcome, what)
})

t.test('Microsoft: the profile, and a link under oid', async (t) => {
  microsoft.userinfo = {
    given_name: 'Mira',
    family_name: 'Holm',
    picture: `${microsoft.url}/v1.0/me/photo/$value`,
  }
  const { user } = await via('entra', { tid: ACME, email: at('acme.example'), xms_pl: 'sv-se' })
  t.match(user, {
    name: 'Mira Holm',
    given_name: 'Mira',
    family_name: 'Holm',
    locale: 'sv-SE',
    picture: null,
    role: 'staff',
  })
  microsoft.userinfo = { email: at('acme.example'), email_verified: true, xms_edov: true }
  t.equal((await via('common', { tid: OTHER })).outcome, UNLINKED, 'userinfo vouches for no address')

  const [moved, oid] = [await server.createUser(), randomUUID()]
  await identities.link(moved.id, { connection: 'common', subject: oid }, 'test')
  t.equal((await via('common', { tid: OTHER, oid })).user.id, moved.id)
  t.equal((await via('common', { tid: OTHER, oid: randomUUID() })).outcome, UNLINKED)
  await identities.link(moved.id, { connection: 'google', subject: oid }, 'test')
  t.equal((await via('google', { oid })).outcome, UNLINKED, "another provider's oid means nothing")
})

t.test('Apple: a posted answer, a signed secret, and a name that comes once', async (t) => {
  const claims = { email: at('privaterelay.appleid.com'), email_verified: 'true', is_private_email: 'true' }
  apple.user = JSON.stringify({ name: { firstName: 'Ana', lastName: 'Núñez' }, email: 'boss@acme.example' })
  const first = await via('apple', claims)
  t.match(first.url.search, 'scope=openid%20name%20email')
  t.match(
    first.user,
    { email: claims.email, name: 'Ana Núñez', given_name: 'Ana', family_name: 'Núñez' },
    'the posted address is not believed',
  )
  apple.user = undefined
  t.match((await via('apple', first.person)).user, { id: first.user.id, name: 'Ana Núñez' })

  for (const user of ['{', 'null', '{"name":{"firstName":["x"]}}']) {
    apple.user = user
    t.match((await via('apple', { ...claims, email: at('icloud.com') })).user, { name: null }, user)
  }
  const fresh = { ...claims, email: at('icloud.com') }
  t.equal((await via('apple', { ...fresh, email_verified: 'false' })).outcome, UNLINKED)
  t.equal((await via('apple', { ...fresh, nonce: 'of another login' })).outcome, FAILED)
  t.equal((await via('wrong-key', fresh)).outcome, FAILED)
  t.match(server.logs.join(), 'invalid_client')
  t.notMatch(server.logs.join(), /PRIVATE KEY|eyJ/)

  const { sent } = await via('apple', first.person)
  const foreign = await via('apple', fresh, {}, (html) =>
    html.replace(/(name="state" value=")[^"]*/, `$1${sent.state}`),
  )
  t.match(foreign.page, { status: 400, title: 'This login has expired' }, "another browser's state")
  apple.cancels = true
  t.match((await via('apple', fresh)).page, { status: 403, problem: /cancelled/ })
  t.equal(await users.byEmail(fresh.email), undefined)
})

t.test('a connection shares its name with a trusted issuer only if that is the same issuer', async (t) => {
  const sharing = (connection, issuer) =>
    server.restart((settings) => {
      settings.connections = [{ ...connection, name: 'shared' }]
      settings.trusted_issuers = [{ connection: 'shared', issuer, audience: 'app' }]
    })
  const gitHub = { ...google.connection, type: 'github', issuer: undefined, url: google.url }
  const plain = { ...google.connection, type: 'oidc' }
  for (const connection of [plain, gitHub, google.connection, microsoft.connectionTo(ACME), apple.connection])
    await t.rejects(sharing(connection, `${google.url}/other`), /has this name too/, connection.type)
  await t.rejects(
    sharing(microsoft.connectionTo('common'), `${microsoft.url}/${ACME}/v2.0`),
    /has this name too/,
  )
  for (const connection of [plain, google.connection]) await t.resolves(sharing(connection, `${google.url}/`))
  server.settings.trusted_issuers = []
})

t.test('each type takes only its own keys', async (t) => {
  const entra = microsoft.connectionTo('common')
  for (const [connection, message] of [
    [{ ...google.connection, client_secret: undefined }, /needs a client_secret/],
    [{ ...google.connection, directory: ACME }, /does not apply to the type google/],
    [{ ...entra, directory: ACME }, /only one of the two/],
    [{ ...entra, directory: '../other' }, /directory's id or domain/],
    [{ ...apple.connection, key_id: undefined }, /needs a key_id/],
    [{ ...apple.connection, client_secret: 'x' }, /does not apply/],
    [{ ...apple.connection, private_key: otherKey('P-384') }, /^(?!.*MIG).*\.p8 file/s],
    [{ ...apple.connection, signup: staff }, /a company's own/],
  ]) {
    await t.rejects(
      server.restart((settings) => Object.assign(settings, { connections: [connection] })),
      message,
    )
  }
})
