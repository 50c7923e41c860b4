export const ORDERS = 'https://orders.example/graphql'
export const APP = 'http://localhost:3000'
export const CALLBACK = `${APP}/callback`
export const PASSWORD = 'a long test passphrase'
export const TOTP_SECRET = 'GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ'

export const SECRETS = {
  billing: 'a+b%Qc:d/e=0123456789abcdef',
  'orders-api': 'secret-of-the-orders-api',
  portal: 'secret-of-the-web-portal',
  admin: 'secret-of-the-admin-client',
}

/** A whole configuration, new each time, for a test to change. */
export function baseSettings() {
  const scopes = () => ['read:orders', 'write:orders', 'read:sensitive_orders']
  const app = () => ({ redirect_uris: [APP, CALLBACK], logout_uris: [APP], apis: { [ORDERS]: scopes() } })
  return {
    mfa: 'optional',
    roles: {
      customer: {},
      staff: { inherits: ['customer'] },
      manager: { inherits: ['staff'], mfa: 'always' },
    },
    apis: [
      {
        audience: ORDERS,
        scopes: scopes(),
        access: {
          customer: {
            scopes: ['read:orders'],
            field_permissions: { orders: { read: true, write: false }, 'Order.margin': { read: false } },
          },
          staff: { scopes: ['write:orders'], field_permissions: { orders: { write: true } } },
          manager: {
            scopes: ['read:sensitive_orders'],
            field_permissions: { 'Order.margin': { read: true } },
          },
        },
        extra_claims: {
          'custom:device_id': 'device_id',
          myApplication: { roles: 'roles' },
          'http://www.myapplication.com': { roles: 'roles' },
        },
      },
    ],
    clients: [
      { id: 'shop', type: 'spa', ...app() },
      { id: 'portal', type: 'web', secret: SECRETS.portal, ...app() },
      { id: 'partner', type: 'spa', name: 'Partner app', consent: true, ...app() },
      {
        id: 'billing',
        type: 'service',
        secret: SECRETS.billing,
        role: 'staff',
        tenant_id: 'acme',
        apis: { [ORDERS]: ['read:orders', 'write:orders'] },
      },
      { id: 'orders-api', type: 'service', secret: SECRETS['orders-api'], serves: [ORDERS] },
      {
        id: 'admin',
        type: 'service',
        secret: SECRETS.admin,
        apis: { 'urn:fieldgate:admin': ['admin:read', 'admin:write', 'admin:export', 'metrics:read'] },
      },
    ],
    users: [],
  }
}
