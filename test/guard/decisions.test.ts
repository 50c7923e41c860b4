import * as fc from 'fast-check'
import t from 'tap'
import { startGuard } from './guarded-api.ts'
import { startIssuer } from './stand-in-issuer.ts'

const issuer = await startIssuer(t)
const { api } = startGuard(t, issuer)
const now = issuer.seconds()

const inNetwork = {
  '10.0.0.0/8': ['10.1.2.3', '::ffff:10.1.2.3', '10.255.0.1'],
  '10.1.2.3': ['10.1.2.3', '::ffff:10.1.2.3'],
  '2001:db8::/32': ['2001:DB8::1'],
}
const inLanguage = { de: ['de', 'de-CH'], 'de-ch': ['de-CH'], en: ['en'] }
const keys = ['Item.value', 'Face.value', 'value', 'Item', 'Face', 'Query', 'Mutation', 'orders']
const some = (values) => fc.subarray(values, { minLength: 1 })
const partial = (shape) => fc.record(shape, { requiredKeys: [] })

const option = fc.oneof(
  ...Object.entries({
    scopes: some(['read', 'read:all']),
    role: fc.constantFrom('staff', 'manager'),
    permission: fc.constantFrom('orders', 'constructor'),
    mfa: fc.boolean(),
    maxAge: fc.constantFrom(59, 60),
    trustedDevice: fc.boolean(),
    countries: some(['DE', 'fr']),
    networks: some(Object.keys(inNetwork)),
    languages: some(Object.keys(inLanguage)),
    maxRisk: fc.constantFrom(0, 50),
  }).map(([name, value]) => fc.record({ [name]: value })),
)
const rule = fc.array(option, { maxLength: 2 }).map((options) => Object.assign({}, ...options))
const placedRules = fc.array(
  fc.tuple(fc.constantFrom('field', 'type', 'faceField', 'face', 'argument'), rule),
  { maxLength: 3 },
)
const claims = partial({
  service: fc.constantFrom(false, false, true),
  scope: fc.constantFrom('read', 'read:all', 'read:all read'),
  roles: some(['manager', 'staff']),
  mfa_verified: fc.constantFrom(true, false, 'true'),
  auth_time: fc.constantFrom(now, now - 60, now - 61),
  device_trusted: fc.boolean(),
  risk: fc.constantFrom(0, 50, 51, null),
  context: partial({
    ip: fc.constantFrom(...Object.values(inNetwork).flat(), '11.0.0.1', 'unknown'),
    country: fc.constantFrom('DE', 'FR', 'US'),
    language: fc.constantFrom('de', 'de-CH', 'en', 'den'),
  }),
  field_permissions: fc.dictionary(
    fc.constantFrom(...keys),
    partial({ read: fc.boolean(), write: fc.boolean() }),
    { maxKeys: 4 },
  ),
})

function meets(name, wanted, token, action) {
  if (name === 'scopes') return wanted.every((scope) => ` ${token.scope} `.includes(` ${scope} `))
  if (name === 'role') return token.roles?.includes(wanted)
  if (name === 'permission') return token.field_permissions?.[wanted]?.[action] === true
  if (name === 'mfa') return wanted === false || token.mfa_verified === true
  if (name === 'maxAge') return token.auth_time + wanted >= now
  if (name === 'trustedDevice') return wanted === false || token.device_trusted
  if (name === 'countries') return wanted.some((country) => country.toUpperCase() === token.context?.country)
  if (name === 'networks') return wanted.some((network) => inNetwork[network].includes(token.context?.ip))
  if (name === 'languages') return wanted.some((tag) => inLanguage[tag].includes(token.context?.language))
  return token.risk !== null && token.risk <= wanted
}

function reference({ type, rules, isPublic, setsArgument }, token) {
  const applying = rules.filter(([place]) => place !== 'argument' || setsArgument).map(([, rule]) => rule)
  if (token === null) return isPublic && applying.length === 0 ? 'allowed' : 'UNAUTHENTICATED'
  const action = type === 'Mutation' ? 'write' : 'read'
  const order = [`${type}.value`, 'Face.value', ...(type === 'Item' ? [] : ['value']), type, 'Face']
  const permissions = order.map((key) => token.field_permissions?.[key]?.[action])
  if (permissions.find((permission) => permission !== undefined) === false) return 'FORBIDDEN'
  const failed = applying
    .flatMap(Object.entries)
    .filter(([name, wanted]) => !meets(name, wanted, token, action))
  if (failed.length === 0) return 'allowed'
  return !token.service && failed.every(([name]) => /mfa|maxAge|maxRisk/.test(name))
    ? 'STEP_UP_REQUIRED'
    : 'FORBIDDEN'
}

function build({ type, rules, isPublic, setsArgument }) {
  const written = (rule) =>
    Object.entries(rule)
      .map(([name, value]) => `${name}: ${JSON.stringify(value)}`)
      .join()
  const at = (wanted) =>
    rules
      .filter(([place]) => place === wanted)
      .map(([, rule]) => `@auth(${written(rule)})`.replace('()', ''))
      .join(' ')
  const { ask } = api(
    `interface Face ${at('face')} { value(x: Int): Int ${at('faceField')} }
     type ${type} implements Face ${at('type')} { value(x: Int ${at('argument')}): Int ${at('field')} ${isPublic ? '@public' : ''} }
     ${type === 'Query' ? '' : `type Query { item: ${type} @public }`}`,
    { [type]: { value: () => 1 }, ...(type === 'Item' && { Query: { item: () => ({}) } }) },
  )
  const field = setsArgument ? '{ value(x: 1) }' : '{ value }'
  return (token) => ask(token, type === 'Item' ? `{ item ${field} }` : `${type.toLowerCase()} ${field}`)
}

t.test('the guard decides as a naive reading of the rules does', async (t) => {
  const seen = { allowed: 0, UNAUTHENTICATED: 0, FORBIDDEN: 0, STEP_UP_REQUIRED: 0 }
  const fields = fc.record({
    type: fc.constantFrom('Query', 'Mutation', 'Item'),
    rules: placedRules,
    isPublic: fc.boolean(),
    setsArgument: fc.boolean(),
  })
  const property = fc.asyncProperty(
    fields,
    fc.array(claims, { minLength: 5, maxLength: 5 }),
    async (field, tokens) => {
      const ask = build(field)
      for (const token of [...tokens, null]) {
        const { codes } = await ask(
          token && { auth_time: undefined, ...(token.service && { sid: undefined }), ...token },
        )
        const blockedAbove = field.type === 'Item' && token?.field_permissions?.Query?.read === false
        const expected = blockedAbove ? 'FORBIDDEN' : reference(field, token)
        if ((codes[0] ?? 'allowed') !== expected) return false
        seen[expected] += 1
      }
      return true
    },
  )
  await fc.assert(property, { seed: 9068, numRuns: 400 })
  for (const [outcome, count] of Object.entries(seen)) t.ok(count >= 30, `${outcome}: ${count}`)
})
