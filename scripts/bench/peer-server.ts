// Stock oidc-provider, in memory, with the same clients and API as Fieldgate and none of its extra claims.
import { generateKeyPairSync, randomUUID } from 'node:crypto'
import Provider from 'oidc-provider'
import MemoryAdapter from 'oidc-provider/lib/adapters/memory_adapter.js'
import { CALLBACK, ORDERS, SECRETS } from '../../test/support/settings.ts'

const { issuer, port, algorithm, format, families } = JSON.parse(process.argv[2])
const SCOPE = 'read:orders'
const DAY = 86_400

// Its own adapter. The store that comes with it keeps only 1,000 entries.
const store = new Map()
const keys = [
  generateKeyPairSync('rsa', { modulusLength: 2048 }),
  generateKeyPairSync('ec', { namedCurve: 'P-256' }),
].map(({ privateKey }) => privateKey.export({ format: 'jwk' }))
const service = (id) => ({
  client_id: id,
  client_secret: SECRETS[id],
  grant_types: ['client_credentials'],
  response_types: [],
})

const provider = new Provider(issuer, {
  adapter: (model) => new MemoryAdapter(model, store),
  jwks: { keys },
  clients: [
    service('billing'),
    service('orders-api'),
    {
      client_id: 'shop',
      token_endpoint_auth_method: 'none',
      grant_types: ['authorization_code', 'refresh_token'],
      redirect_uris: [CALLBACK],
    },
  ],
  findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
  rotateRefreshToken: true,
  ttl: { AccessToken: 900, ClientCredentials: 900, IdToken: 900, RefreshToken: DAY, Grant: DAY },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      defaultResource: () => ORDERS,
      useGrantedResource: () => true,
      getResourceServerInfo: () => ({
        scope: SCOPE,
        accessTokenFormat: format,
        jwt: { sign: { alg: algorithm } },
      }),
    },
  },
})

const client = await provider.Client.find('shop')
const refreshTokens = []
while (refreshTokens.length < families) {
  const accountId = randomUUID()
  const grant = new provider.Grant({ accountId, clientId: 'shop' })
  grant.addOIDCScope('openid offline_access')
  grant.addResourceScope(ORDERS, SCOPE)
  const scope = `openid offline_access ${SCOPE}`
  const terms = { accountId, client, scope, resource: ORDERS, gty: 'authorization_code' }
  refreshTokens.push(await new provider.RefreshToken({ ...terms, grantId: await grant.save() }).save())
}
provider.listen(port, '127.0.0.1', () => console.log(`ready ${JSON.stringify(refreshTokens)}`))
