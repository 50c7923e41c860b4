export interface Example {
  /** The route under which it is shown. For a list, the example is one item. */
  route: string
  /** What other routes that give the same object call it. */
  noun?: string
  value: object
}

const USER_ID = '82d1743e-f015-4f08-8672-3ce79c1ddbc4'
const DEVICE_ID = '1ed9e936-2cbd-4095-ac70-7bf1339447b1'
const NOW = '2030-01-31T12:00:00.000Z'

/** test/docs/references.test.ts checks each against its route's schema. */
export const EXAMPLES: Example[] = [
  {
    route: 'POST /users',
    noun: 'user',
    value: {
      id: USER_ID,
      email: 'ann@example.com',
      email_verified: true,
      name: 'Ann Lee',
      given_name: null,
      family_name: null,
      nickname: null,
      locale: 'en-US',
      picture: null,
      role: 'staff',
      roles: ['staff'],
      tenant_id: 'acme',
      department: null,
      blocked: false,
      metadata: { plan: 'pro' },
      created_at: NOW,
      updated_at: NOW,
    },
  },
  {
    route: 'GET /users/{id}/devices',
    value: {
      id: DEVICE_ID,
      user_agent: 'Mozilla/5.0 …',
      trusted: true,
      trusted_until: '2030-03-02T12:00:00.000Z',
      created_at: NOW,
      last_login_at: NOW,
    },
  },
  {
    route: 'GET /users/{id}/identities',
    value: { connection: 'github', subject: '583231', label: null, suspended: false, created_at: NOW },
  },
  { route: 'POST /users/{id}/identities', value: { connection: 'github', subject: '583231' } },
  {
    route: 'GET /users/{id}/memberships',
    value: { tenant_id: 'acme', name: 'Acme', roles: ['staff'], default: true },
  },
  {
    route: 'POST /users/{id}/reset-link',
    value: { url: 'https://login.example.com/reset?token=K1_e…', expires_at: '2030-02-01T12:00:00.000Z' },
  },
  {
    route: 'GET /users/{id}/sessions',
    value: {
      id: '060de886-6997-4b76-9b86-893882529334',
      device_id: DEVICE_ID,
      amr: ['pwd'],
      context: { ip: '192.0.2.7', country: 'DE' },
      risk: 20,
      created_at: NOW,
      authenticated_at: NOW,
      expires_at: '2030-03-02T12:00:00.000Z',
    },
  },
  {
    route: 'POST /tenants',
    noun: 'tenant',
    value: { id: 'globex', name: 'Globex', metadata: {}, blocked: false, created_at: NOW, updated_at: NOW },
  },
  {
    route: 'POST /tenants/{id}/connections',
    noun: 'connection',
    value: {
      name: 'globex-sso',
      type: 'oidc',
      issuer: 'https://login.globex.example',
      client_id: 'fieldgate',
      trust_mfa: false,
      hidden: false,
      required: false,
      domains: ['globex.example'],
      roles: ['viewer'],
      groups: { Engineering: ['editor'] },
      groups_claim: 'groups',
      redirect_uri: 'https://login.example.com/login/callback/globex-sso',
      created_at: NOW,
    },
  },
  {
    route: 'GET /tenants/{id}/invitations',
    noun: 'invitation',
    value: {
      id: '0cb99ab2-ce66-40e3-9498-6bcd5361904b',
      email: 'kim@example.com',
      roles: ['viewer'],
      client_id: 'shop',
      inviter_id: null,
      created_at: NOW,
      expires_at: '2030-02-07T12:00:00.000Z',
    },
  },
  {
    route: 'GET /tenants/{id}/members',
    noun: 'member',
    value: {
      user_id: USER_ID,
      email: 'ann@example.com',
      name: 'Ann Lee',
      blocked: false,
      role: 'editor',
      roles: ['editor'],
    },
  },
  {
    route: 'GET /clients/{id}',
    noun: 'client',
    value: {
      id: 'reports',
      type: 'service',
      redirect_uris: [],
      logout_uris: [],
      origins: [],
      apis: { 'https://orders.example/graphql': ['read:orders'] },
      deny_fields: {},
      serves: [],
      role: 'staff',
      consent: false,
      refresh_token: 'body',
      refresh_any_api: false,
      id_token_claims: {},
      require_par: false,
      require_dpop: false,
      device_flow: false,
      token_exchange: false,
      exchange_issuers: [],
      source: 'api',
      secrets: [{ id: 'c98b8ada-d0a0-4573-94bd-f859c13dc643', created_at: NOW }],
    },
  },
  {
    route: 'GET /registrations/{id}',
    noun: 'registration',
    value: {
      id: 'https://agent.example.com/client.json',
      kind: 'metadata_document',
      name: 'Order assistant',
      redirect_uris: ['https://agent.example.com/callback'],
      grant_types: ['authorization_code', 'refresh_token'],
      token_endpoint_auth_method: 'none',
      blocked: false,
      created_at: NOW,
      used_at: null,
    },
  },
  {
    route: 'GET /keys',
    noun: 'key',
    value: {
      kid: '940f73af-6dc8-4696-bf0e-df8a42795695',
      algorithm: 'RS256',
      state: 'active',
      vault: 'database',
      vault_key: null,
      created_at: NOW,
      activated_at: NOW,
      ended_at: null,
      published_until: null,
      destroyed: false,
    },
  },
  { route: 'POST /keys/reencrypt', value: { reencrypted: 214, unreadable: [] } },
  {
    route: 'GET /audit',
    noun: 'audit event',
    value: {
      id: 2127,
      time: NOW,
      type: 'login.succeeded',
      sub: USER_ID,
      client_id: 'shop',
      details: { amr: ['pwd'], risk: 20, risk_reasons: ['unknown_device'] },
    },
  },
  { route: 'GET /audit/verify', value: { ok: true, entries: 2127, last_id: 2127, pruned: null, faults: [] } },
  {
    route: 'GET /deliveries',
    value: {
      id: '5b0c8f0e-7a52-4c0e-9d0a-2f6f3f1c9b11',
      kind: 'webhook',
      state: 'queued',
      host: 'app.example.com',
      type: 'user.created',
      message_id: '7421a4b6-8bec-4cc9-9f97-ae9a29e97fa9',
      sub: USER_ID,
      attempts: 0,
      error: null,
      created_at: NOW,
      next_attempt_at: NOW,
    },
  },
  { route: 'POST /deliveries/retry', value: { retried: 3 } },
  { route: 'POST /import/tenants', value: { results: [{ outcome: 'created' }] } },
  {
    route: 'POST /import/users',
    value: {
      results: [
        { outcome: 'created', id: USER_ID },
        { outcome: 'refused', reason: 'there is no role boss' },
      ],
    },
  },
  {
    route: 'POST /config/reload',
    value: {
      changes: [{ setting: 'clients[reports]', change: 'added' }],
      revoked: [],
      warnings: [],
      instances: [
        { id: '46c54c92-1b51-43f5-9d2a-1b6d4724378e', host: 'auth-1:7', status: 'reloaded', error: null },
      ],
    },
  },
]
