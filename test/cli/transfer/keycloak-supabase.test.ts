import { createHmac, pbkdf2Sync, randomUUID } from 'node:crypto'
import { gzipSync } from 'node:zlib'
import { decodeAttestationObject, parseAuthenticatorData } from '@simplewebauthn/server/helpers'
import { stringify } from 'csv-stringify/sync'
import t from 'tap'
import { blockWith } from '../../docs/manual.ts'
import { Authenticator, optionsOn } from '../../login/authenticator.ts'
import { startGoogle } from '../../login/big-providers.ts'
import { Agent } from '../../support/agent.ts'
import { startFieldgate } from '../../support/server.ts'
import { PASSWORD, TOTP_SECRET } from '../../support/settings.ts'
import { BCRYPT, comeFrom, givePassword, importFiles } from './importing.ts'

const google = await startGoogle(t)
const server = await startFieldgate(t, {
  configure(settings) {
    settings.connections = [google.connection]
    settings.roles.auditor = {}
  },
})
const { users, factors } = server.parts
const at = (name) => `${name}@example.com`
const entersAlone = async (name) => Boolean((await givePassword(server, at(name))).page.params?.code)

async function subViaGoogle(sub) {
  google.person = { sub }
  const { page, claimsAt } = await comeFrom(server, 'google')
  return page.params?.code && (await claimsAt(page)).sub
}

/** A passkey as Keycloak and Supabase make it, with the user's id as its handle. */
function passkeyFor(id) {
  const key = new Authenticator(new URL(server.issuer).origin)
  const options = {
    user: { id: Buffer.from(id).toString('base64url') },
    rp: { id: 'localhost' },
    challenge: 'x',
  }
  const attestation = Buffer.from(JSON.parse(key.create(options)).response.attestationObject, 'base64url')
  const { credentialPublicKey } = parseAuthenticatorData(decodeAttestationObject(attestation).get('authData'))
  return Object.assign(key, {
    rawId: Buffer.from(key.id, 'base64url'),
    cose: Buffer.from(credentialPublicKey),
  })
}

async function passkeyAlone(key) {
  const agent = new Agent(server)
  const { page } = await agent.authorize()
  return Boolean((await agent.submit(page, { credential: key.get(optionsOn(page)) }, 'passkey')).params?.code)
}

const credential = (type, secret, data) => ({
  type,
  secretData: JSON.stringify(secret),
  credentialData: JSON.stringify(data),
})
const password = credential(
  'password',
  {
    value: pbkdf2Sync(PASSWORD, 'sixteen byte salt', 100, 64, 'sha512').toString('base64'),
    salt: btoa('sixteen byte salt'),
  },
  { algorithm: 'pbkdf2-sha512', hashIterations: 100 },
)
const otp = (value, data = {}) =>
  credential('otp', { value }, { subType: 'totp', digits: 6, period: 30, algorithm: 'HmacSHA1', ...data })
const member = (username, more = {}) => ({
  id: `kc-${username}`,
  username,
  email: at(username),
  emailVerified: true,
  enabled: true,
  credentials: [password],
  realmRoles: ['default-roles-shop'],
  ...more,
})
const realm = (members, more = {}) =>
  JSON.stringify({ id: 'r', realm: 'shop', users: members, ...more }, null, 2)

/** RFC 6238, apart from the library that the server uses. */
function codeOf(key, { digits, period, algorithm }) {
  const counter = Buffer.alloc(8)
  counter.writeBigUInt64BE(BigInt(Math.floor(server.parts.clock.now() / 1000 / period)))
  const mac = createHmac(algorithm, key).update(counter).digest()
  return String((mac.readUInt32BE(mac.at(-1) & 15) & 0x7fffffff) % 10 ** digits).padStart(digits, '0')
}

t.test("Keycloak's users keep their ids, hashes, profiles, roles and linked logins", async (t) => {
  const members = [
    member('kim', {
      firstName: 'Kim',
      lastName: 'Vos',
      createdTimestamp: 1505479415590,
      attributes: { locale: ['nl'], tenant_id: ['chosen-by-kim'] },
      realmRoles: ['customer', 'offline_access', 'editor'],
      groups: ['/Office/Sales'],
      federatedIdentities: [{ identityProvider: 'google', userId: '71', userName: 'kim' }],
    }),
    member('off', { enabled: false }),
    member('two', { realmRoles: ['staff', 'auditor'] }),
    { id: 's', username: 'service-account-billing', enabled: true, serviceAccountClientId: 'billing' },
  ]
  const groups = [{ name: 'Office', realmRoles: ['staff'], subGroups: [{ name: 'Sales' }] }]
  const clients = [{ clientId: 'x', description: '"users": [ '.repeat(9000) }]
  const result = await importFiles(server, [realm(members, { groups, clients })])
  t.match(result, {
    created: 3,
    skipped: 1,
    refused: 0,
    stderr: 'the role editor was left out',
  })
  t.same(result.left_out, ['username', 'attributes.tenant_id'])
  t.equal((await users.byId('kc-two')).role, 'staff auditor')
  t.has((await new Agent(server).logIn({ email: at('kim'), password: PASSWORD })).claims, {
    sub: 'kc-kim',
    role: 'staff',
  })
  t.has(await users.byId('kc-kim'), {
    name: 'Kim Vos',
    locale: 'nl',
    tenant_id: null,
    created_at: new Date(1505479415590),
  })
  t.match((await users.byId('kc-kim')).password_hash, /^\$argon2id\$/)
  t.equal(await subViaGoogle('71'), 'kc-kim')
  t.equal(await entersAlone('off'), false)
  const sole = member('sole', { realmRoles: ['staff', 'auditor'] })
  await importFiles(server, [realm([sole])], { renameRole: new Map([['auditor', '']]) })
  t.equal((await users.byId('kc-sole')).role, 'staff')
})

t.test("Keycloak's authenticator apps keep their digits, period and algorithm", async (t) => {
  for (const [name, settings] of Object.entries({
    usual: { digits: 6, period: 30, algorithm: 'sha1' },
    long: { digits: 8, period: 60, algorithm: 'sha512' },
  })) {
    const key = 'DJmQfC73VGFhw7D4QJ8A'
    const data = { ...settings, algorithm: `Hmac${settings.algorithm.toUpperCase()}` }
    await importFiles(server, [
      realm([member(name, { totp: true, credentials: [password, otp(key, data)] })]),
    ])
    const code = codeOf(key, settings)
    const { agent, page } = await givePassword(server, at(name))
    t.equal((await agent.submit(page, { code: code.slice(2) })).status, 400, 'a part of the code')
    t.ok((await agent.submit(page, { code })).params.code, name)
    t.equal(await factors.totp.use(`kc-${name}`, code), false, 'it works once')
    server.clock.advance(settings.period * 1000)
    t.equal(await factors.totp.use(`kc-${name}`, codeOf(key, settings)), true, 'the next one works')
  }
  const credentials = [otp(TOTP_SECRET, { secretEncoding: 'BASE32' }), otp('a second device here')]
  t.match(await importFiles(server, [realm([member('b32', { credentials })])]), { stderr: 'only the first' })
  t.equal(await factors.totp.use('kc-b32', server.nextTotp()), true)
})

t.test('what Keycloak would not let in does not get in here', async (t) => {
  const members = [
    member('temporary', { requiredActions: ['UPDATE_PASSWORD'] }),
    member('unconfirmed', { emailVerified: false }),
    member('counter', { credentials: [password, otp('12345678901234567890', { subType: 'hotp' })] }),
    member('key', { credentials: [password, credential('webauthn', {}, {})] }),
    member('listed', { totp: true }),
  ]
  const settings = JSON.stringify({ realm: 'shop', verifyEmail: true })
  const result = await importFiles(server, [realm(members), settings])
  t.match(result, {
    created: 3,
    no_way_to_log_in: 3,
    problems: [{ reason: /HOTP/ }, { reason: /--passkey-host/ }],
  })
  for (const { username } of members) t.equal(await entersAlone(username), false, username)
})

t.test("composite roles and the realm's default give the roles that they are made of", async (t) => {
  const composite = (name, ...realm) => ({ name, composite: true, composites: { realm } })
  const roles = {
    realm: [
      composite('default-roles-shop', 'offline_access', 'customer'),
      composite('boss', 'lead'),
      composite('lead', 'staff', 'boss'),
      composite('former', 'staff'),
      composite('both', 'staff', 'auditor'),
      { name: 'clients', composite: true, composites: { client: { shop: ['staff'] } } },
    ],
  }
  const holding = (name) => member(name, { realmRoles: ['default-roles-shop', name] })
  const members = [
    member('plain'),
    member('grouped', { groups: ['/Heads'] }),
    ...['boss', 'former', 'clients', 'both'].map(holding),
  ]
  const groups = [{ name: 'Heads', realmRoles: ['boss'] }]
  const options = { role: undefined, renameRole: new Map([['former', '']]) }
  t.match(await importFiles(server, [realm(members, { roles, groups })], options), {
    created: 6,
    refused: 0,
  })
  const wanted = {
    plain: 'customer',
    grouped: 'staff',
    boss: 'staff',
    former: 'customer',
    clients: 'customer',
    both: 'staff auditor',
  }
  for (const [name, role] of Object.entries(wanted))
    t.equal((await users.byId(`kc-${name}`)).role, role, name)
})

t.test(
  "a directory's file of users lets no unconfirmed address in before the realm's file does",
  async (t) => {
    for (const verifyEmail of [true, false]) {
      const [sure, unsure] = [`sure-${verifyEmail}`, `unsure-${verifyEmail}`]
      const file = JSON.stringify({
        realm: 'shop',
        users: [member(sure), member(unsure, { emailVerified: false })],
      })
      t.match(await importFiles(server, [file]), {
        created: 2,
        no_way_to_log_in: 1,
        stderr: 'NAME-realm.json',
      })
      t.same([await entersAlone(sure), await entersAlone(unsure)], [true, false])
      const { stderr } = await importFiles(server, [file, JSON.stringify({ realm: 'shop', verifyEmail })])
      t.notMatch(stderr, 'NAME-realm.json')
      t.equal(await entersAlone(unsure), !verifyEmail)
    }
  },
)

t.test('passkeys move where the host stays the same', async (t) => {
  const [alone, second, supabase] = ['kc-alone', 'kc-second', 'sb-passkey'].map(passkeyFor)
  const stored = (type, { rawId, cose }) =>
    credential(
      type,
      {},
      { credentialId: rawId.toString('base64'), credentialPublicKey: cose.toString('base64url'), counter: 0 },
    )
  const bytea = (bytes) => `\\x${bytes.toString('hex')}`
  const files = [
    realm([
      member('alone', { credentials: [stored('webauthn-passwordless', alone)] }),
      member('second', { credentials: [password, stored('webauthn', second)] }),
    ]),
    [{ id: 'sb-passkey', aud: 'authenticated', email: at('sb-passkey') }],
    [
      {
        user_id: 'sb-passkey',
        credential_id: bytea(supabase.rawId),
        public_key: bytea(supabase.cose),
        sign_count: 0,
      },
    ],
  ]
  t.match(await importFiles(server, files.slice(0, 1), { passkeyHost: 'old.example', dryRun: true }), {
    no_way_to_log_in: 2,
  })
  t.has(await importFiles(server, files, { passkeyHost: 'localhost' }), { created: 3, no_way_to_log_in: 0 })
  t.same(
    [await passkeyAlone(alone), await passkeyAlone(supabase), await passkeyAlone(second)],
    [true, true, false],
  )
  const { agent, page } = await givePassword(server, at('second'))
  t.ok((await agent.submit(page, { credential: second.get(optionsOn(page)) }, 'passkey')).params.code)
})

t.test('a realm is read however it is laid out, and never mixed with another', async (t) => {
  const one = { realm: 'shop', users: [member('laid')] }
  const dry = (file) => importFiles(server, [file], { dryRun: true })
  for (const file of [
    JSON.stringify(one),
    JSON.stringify([one], null, 1),
    gzipSync(realm(one.users)),
    `{"users":\n${JSON.stringify(one.users)}}`,
  ])
    t.has(await dry(file), { created: 1, refused: 0 })
  await t.rejects(dry(realm(one.users).slice(0, -6)), /is cut off/)
  await t.rejects(
    dry(JSON.stringify([one, { ...one, realm: 'master' }])),
    /realms shop and master would be mixed/,
  )
  await t.rejects(dry(JSON.stringify({ realm: 'shop', clients: [] })), /a Keycloak realm without its users/)
})

const account = (name, more = {}) => ({
  id: `sb-${name}`,
  role: 'authenticated',
  email: at(name),
  encrypted_password: BCRYPT,
  email_confirmed_at: '2024-01-15 10:30:00.123456+00',
  banned_until: null,
  deleted_at: null,
  raw_app_meta_data: { provider: 'email' },
  raw_user_meta_data: {},
  ...more,
})
const csv = (rows) =>
  stringify(
    rows.map((row) =>
      Object.fromEntries(Object.entries(row).map(([name, value]) => [name, value ?? 'null'])),
    ),
    { header: true },
  )

t.test("Supabase's tables move as CSV files, with hashes, TOTP secrets and linked logins", async (t) => {
  const claimed = {
    full_name: 'Sam Roe',
    role: 'manager',
    tenant_id: 'acme',
    provider_id: '82',
    iss: 'https://accounts.google.com',
  }
  const accounts = [
    account('sam', { raw_user_meta_data: claimed }),
    account('tia', { raw_app_meta_data: { role: 'staff' }, banned_until: '2020-01-01 00:00:00+00' }),
    account('goo', { encrypted_password: null }),
    account('banned', { banned_until: 'infinity' }),
    account('never', { email_confirmed_at: null }),
    account('sealed'),
    account('gone', { deleted_at: '2024-02-01 00:00:00+00' }),
  ]
  const factor = (name, status, secret) => ({
    id: randomUUID(),
    user_id: `sb-${name}`,
    factor_type: 'totp',
    status,
    secret,
  })
  const identity = (name, provider, provider_id) => ({
    provider_id,
    user_id: `sb-${name}`,
    identity_data: { sub: provider_id },
    provider,
    email: at('other'),
    id: randomUUID(),
  })
  const result = await importFiles(server, [
    csv(accounts),
    csv([
      factor('sam', 'unverified', TOTP_SECRET),
      factor('tia', 'verified', TOTP_SECRET),
      factor('sealed', 'verified', '{"key_id":"a"}'),
    ]),
    csv([identity('goo', 'google', '81'), identity('sam', 'email', 'sb-sam')]),
  ])
  t.has(result, {
    status: 0,
    created: 6,
    skipped: 3,
    cannot_log_in: [{ id: 'sb-never' }, { id: 'sb-sealed' }],
  })
  t.has(await users.byId('sb-sam'), {
    name: 'Sam Roe',
    email_verified: true,
    role: 'customer',
    tenant_id: null,
  })
  t.same([await subViaGoogle('81'), await subViaGoogle('82')], ['sb-goo', undefined])
  const tia = await new Agent(server).logIn({
    email: at('tia'),
    password: PASSWORD,
    totp_secret: TOTP_SECRET,
  })
  t.has(tia.claims, { sub: 'sb-tia', role: 'staff', mfa_verified: true })
  const entered = []
  for (const name of ['sam', 'tia', 'banned', 'never', 'sealed', 'gone'])
    if (await entersAlone(name)) entered.push(name)
  t.same(entered, ['sam'])
})

t.test("Supabase's users move in one file, as the documented query writes it", async (t) => {
  for (const statement of [
    'create schema auth',
    `create table auth.users as select 'sb-one' as id, 'authenticated' as role, '${at('one')}' as email,
      '${BCRYPT}' as encrypted_password, now()::text as email_confirmed_at`,
    `create table auth.identities as select 'sb-one' as user_id, 'google' as provider, '91' as provider_id`,
    `create table auth.mfa_factors as select 'sb-one' as user_id, 'totp' as factor_type, 'verified' as status,
      '${TOTP_SECRET}' as secret`,
  ])
    await server.sql(statement)
  const [row] = await server.sql(blockWith('docs/guides/import.md', 'from auth.users').code)
  const broken = {
    ...row,
    id: 'sb-broken',
    email: at('broken'),
    identities: null,
    factors: '[{"factor_type":',
  }
  t.has(await importFiles(server, [csv([row, broken])]), { created: 1, refused: 1 })
  t.equal(await factors.totp.use('sb-one', server.nextTotp()), true)
  t.has(await server.parts.identities.list('sb-one'), [{ connection: 'google', subject: '91' }])
})

t.test('a format that is not read is called by its name', async (t) => {
  for (const [name, file] of [
    ['Firebase', '{"users":[{"localId":"a","email":"a@example.com","passwordHash":"AA=="}]}'],
    ['Amazon Cognito', '{"Users":[{"Username":"a","Attributes":[],"UserCreateDate":1}]}'],
    ['Clerk', 'id,primary_email_address,password_digest\na,a@example.com,x'],
    ['Okta', '[{"id":"a","profile":{"login":"a@example.com"}}]'],
    ['an SQL dump', '--\n-- PostgreSQL database dump\n--\n'],
    ['ZIP', Buffer.from('PK\x03\x04\x14\x00', 'latin1')],
    ['PGP', '-----BEGIN PGP MESSAGE-----\n'],
    ['cut off or damaged', gzipSync(csv([account('cut')])).subarray(0, -9)],
  ]) {
    await t.rejects(importFiles(server, [[account('first')], file]), { message: new RegExp(name) }, name)
  }
  t.equal(await users.byId('sb-first'), undefined, 'and no other file is begun')
})

t.test("a spreadsheet's usual columns are read, and the others are listed", async (t) => {
  const file = [
    'Email,First Name,Last Name,email_verified,Active,Locale,Shoe Size',
    `${at('c1')},Cy,Dale,15 Jan 2024,yes,de_AT,44`,
    `${at('c2')},Di,,15.01.2024,no,not a language,`,
    `${at('c3')},,,,,,`,
    `${at('c4')},,,soon,,,`,
  ].join('\n')
  const result = await importFiles(server, [file])
  t.match(result, { created: 3, problems: [{ line: 5, reason: /email_verified/ }] })
  t.same(result.left_out, ['shoe_size', 'locale, where it is malformed'])
  t.has(await Promise.all(['c1', 'c2', 'c3'].map((name) => users.byEmail(at(name)))), [
    {
      given_name: 'Cy',
      family_name: 'Dale',
      name: 'Cy Dale',
      locale: 'de-AT',
      email_verified: true,
      blocked: false,
    },
    { given_name: 'Di', locale: null, email_verified: true, blocked: true },
    { name: null, email_verified: false, blocked: false },
  ])
})

t.test('ids that a spreadsheet has rewritten are pointed out, in a long gzipped CSV file', async (t) => {
  const rows = ['1001', '1002.0', '1.08091E+20', '1.2'].map((id, index) => `${id},${at(`n${index}`)}`)
  const file = gzipSync(['id,email', ...rows].join(`${' '.repeat(50_000)}\n`))
  t.match(await importFiles(server, [file], { dryRun: true }), {
    created: 4,
    warnings: [{ reason: /a spreadsheet has rewritten/, count: 2 }],
  })
})
