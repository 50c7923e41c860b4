import { KeyObject, randomUUID, sign } from 'node:crypto'
import { secondsOn } from '../grants/clients.ts'
import { optionsOn } from '../login/authenticator.ts'
import { Agent } from '../support/agent.ts'
import { APP, CALLBACK, ORDERS, PASSWORD, SECRETS, TOTP_SECRET } from '../support/settings.ts'
import { adminRequest } from './good-admin-requests.ts'
import { Packed } from './odd-values.ts'
import { hidden } from './things.ts'
import { ASSERTION_TYPE, DEVICE_CODE, EXCHANGE } from './whole-server.ts'

const basic = (id) => `Basic ${btoa(`${id}:${SECRETS[id]}`)}`
const asJson = (text) => new Packed(JSON.parse(text), JSON.stringify)

/** Signs whatever it is given, which a library would refuse. */
function jwt({ privateKey }, header, claims) {
  return new Packed({ header: { alg: 'ES256', ...header }, claims }, (inside) => {
    const text = [inside?.header, inside?.claims]
      .map((part) => Buffer.from(JSON.stringify(part) ?? '').toString('base64url'))
      .join('.')
    return `${text}.${sign('sha256', Buffer.from(text), { key: KeyObject.from(privateKey), dsaEncoding: 'ieee-p1363' }).toString('base64url')}`
  })
}

const authorization = () => ({
  client_id: 'portal',
  response_type: 'code',
  redirect_uri: CALLBACK,
  audience: ORDERS,
  scope: 'openid',
  state: 's',
  nonce: 'n',
  max_age: '3600',
  acr_values: 'mfa',
  prompt: '',
  response_mode: 'query',
  login_hint: 'a',
  connection: 'c',
  screen_hint: 's',
  code_challenge: 'c'.repeat(43),
  code_challenge_method: 'S256',
  request_uri: '',
  request: '',
  id_token_hint: '',
  dpop_jkt: '',
  organization: '',
  invitation: '',
})

async function tokenRequest(things, choose) {
  const { server, key } = things
  const { agent, tokens, user } = await things.person
  const fresh = { jti: randomUUID(), iat: secondsOn(server), exp: secondsOn(server) + 60 }
  const service = { grant_type: 'client_credentials', scope: 'read:orders', audience: ORDERS, not_before: '' }
  const body = await choose([
    () => ({ ...service, client_id: 'billing', client_secret: SECRETS.billing }),
    () => ({
      ...service,
      client_assertion_type: ASSERTION_TYPE,
      client_assertion: jwt(
        key,
        { kid: undefined },
        { ...fresh, iss: 'signer', sub: 'signer', aud: server.issuer },
      ),
    }),
    async () => {
      const { page, verifier } = await agent.authorize()
      return {
        grant_type: 'authorization_code',
        client_id: 'shop',
        code: page.params?.code,
        code_verifier: verifier,
        redirect_uri: CALLBACK,
      }
    },
    async () => ({
      grant_type: 'refresh_token',
      client_id: 'shop',
      refresh_token: (await agent.logIn(user)).refresh_token,
      scope: 'openid',
      resource: ORDERS,
    }),
    async () => {
      const { page, verifier } = await agent.authorize({ client_id: 'till' })
      const code = { code: page.params?.code, code_verifier: verifier, redirect_uri: CALLBACK }
      const body = new URLSearchParams({ grant_type: 'authorization_code', client_id: 'till', ...code })
      await agent.request(server.url('/oauth/token'), { method: 'POST', headers: { origin: APP }, body })
      return { grant_type: 'refresh_token', client_id: 'till' }
    },
    async () => ({
      grant_type: DEVICE_CODE,
      client_id: 'tv',
      device_code: (await things.device).device_code,
    }),
    () => ({
      ...EXCHANGE,
      client_id: 'orders-api',
      client_secret: SECRETS['orders-api'],
      subject_token: tokens.access_token,
      scope: 'read:orders',
    }),
  ])()
  const proof = jwt(
    key,
    { typ: 'dpop+jwt', jwk: { ...key.jwk } },
    { ...fresh, htm: 'POST', htu: server.url('/oauth/token') },
  )
  const origin = body.client_id === 'till' && { origin: APP }
  return { agent, body, headers: { ...origin, ...choose([{}, {}, { dpop: proof }]) } }
}

async function loginRequest(things, form) {
  const agent = new Agent(things.server)
  let { page } = await agent.authorize()
  const who = {
    code: 'withTotp',
    'confirm-passkey': 'withTotp',
    enrol: 'withNoFactor',
    'new-passkey': 'withNoFactor',
  }[form]
  if (who) page = await agent.submit(page, { email: (await things[who]).email, password: PASSWORD })
  // A try that succeeds gives the user a factor.
  if (form === 'new-passkey') things.renew(who)
  const options = page.html.includes('data-passkey') ? optionsOn(page) : { rpId: '' }
  const credential = options.user
    ? things.passkey().create(options)
    : (await things.person).authenticator.get(options)
  const fields = {
    csrf: hidden(page, 'csrf'),
    start: hidden(page, 'start'),
    email: 'someone@example.com',
    password: 'short',
    code: '123456',
    trust: 'yes',
    answer: 'allow',
    connection: 'github',
    state: 's',
    iss: '',
    error: '',
  }
  return {
    agent,
    path: { id: page.url.pathname.split('/').at(-1), form: 'code' },
    fields: form.includes('passkey') ? { csrf: fields.csrf, credential: asJson(credential) } : fields,
  }
}

async function pageRequest(things, url, choose) {
  const { agent, csrf, tokens, user } = await things.person
  const { id, email } = await things.user
  const { sid, device_id, jti } = tokens.claims
  if (url === '/account/passkey') {
    const credential = asJson(things.passkey().create(optionsOn(await agent.open(url))))
    return { agent, body: { csrf, name: 'Laptop', credential } }
  }
  if (url === '/device')
    return { agent, fields: { csrf, user_code: (await things.device).user_code, answer: '' } }
  if (url.startsWith('/account'))
    return {
      agent,
      query: { id: 'none', token: 't', connection: 'github', done: 'link_sent' },
      body: { csrf, email, password: 'short', secret: TOTP_SECRET, code: '123456' },
    }
  if (!url.startsWith('/console'))
    return {
      agent,
      query: { state: 's' },
      fields: {
        csrf,
        client_id: 'shop',
        id_token_hint: choose(['', '', '', tokens.id_token]),
        post_logout_redirect_uri: APP,
        returnTo: APP,
        state: 's',
      },
    }
  const actions = {
    users: ['invite'],
    view: ['role', 'revoke_session', 'revoke_device', 'reset_link', 'password', 'unlink', 'delete'],
    edit: ['save'],
    registered: ['block', 'unblock'],
    keys: ['revoke'],
    audit: ['verify', 'revoke'],
  }
  const queries = {
    users: { search: 'a', after: 'a' },
    apis: { audience: ORDERS, client: 'partner', period: '7 days' },
    client: { id: 'partner' },
    preview: { client: 'shop', user: user.email, audience: ORDERS, scope: 'openid' },
    audit: {
      type: 'token.issued',
      sub: email,
      client_id: 'shop',
      jti,
      from: '2020-01-01',
      to: '2999-01-01',
      before: '',
      ...choose([{}, { api: ORDERS, outcome: 'denied', field: 'Query.a', since: '', until: '' }]),
    },
  }
  const name = url.replace('/export', '').replace('/clients/view', '/client').split('/').at(-1)
  const body = {
    csrf,
    do: choose(actions[name] ?? ['revoke']),
    email: `${randomUUID()}@example.com`,
    role: 'staff',
    tenant_id: 'acme',
    sid,
    device_id,
    kid: 'k',
    client_id: 'partner',
    jti: 'j',
    ...(name === 'revoke' && { claim: choose(['jti', 'sid', 'device_id']), id: randomUUID() }),
    ...(name === 'edit' && { email: '', tenant_id: '', locale: 'de', picture: '', 'seen:locale': '' }),
    confirm: choose(['', 'yes']),
    posted: '',
  }
  return { agent, query: queries[name] ?? { id }, body }
}

async function tenantRequest(things, url, choose) {
  const { id, invitation, connection, token } = await things.tenant
  const member = (await things.user).id
  const body = { email: `${randomUUID()}@example.com`, 'role:staff': 'yes', invitation: invitation.id }
  if (url.startsWith('/console')) {
    const actions = {
      tenants: ['create'],
      view: ['add_member', 'member_roles', 'invite', 'withdraw'],
      connection: ['add', 'save'],
    }[url.split('/').at(-1)]
    const { agent, csrf } = await things.person
    const settings = { ...things.provider.connection, name: 'sso', domains: 'a.example', groups: '' }
    return {
      agent,
      query: { id, name: connection.name, search: '', after: '' },
      body: {
        ...body,
        ...settings,
        csrf,
        do: choose(actions),
        id: randomUUID(),
        user_id: member,
        confirm: choose(['', 'yes']),
      },
    }
  }
  if (url === '/invitation') return { query: { token } }
  const { agent, csrf } = await things.lead
  const query = choose([{ search: 'a', after: 'a' }, { member }])
  return {
    agent,
    query: { organization: id, client_id: 'shop', ...query },
    body: { ...body, csrf, do: choose(['invite', 'withdraw', ...(query.member ? ['roles'] : [])]) },
  }
}

/**
 * A request that the route would accept, or nearly: `fields` go into the query of a GET and otherwise into the body.
 * A route that is not named here gets a logged-in administrator's browser.
 */
export async function goodRequest(things, { url, operation }, choose) {
  if (url.startsWith('/admin/') || url === '/metrics') return adminRequest(things, url, operation, choose)
  if (url === '/oauth/token') return tokenRequest(things, choose)
  if (/^(\/console)?\/(tenant|invitation)/.test(url)) return tenantRequest(things, url, choose)
  if (/\/(reset|join)$/.test(url)) {
    const token = await things.link
    return {
      path: { id: 'gone' },
      fields: { token, csrf: things.server.parts.browsers.csrfToken(token), password: 'short' },
    }
  }
  if (url.startsWith('/login/:id')) return loginRequest(things, url.split('/').at(-1))
  const { agent, tokens } = await things.person
  if (url.startsWith('/authorize'))
    return { agent: choose([agent, undefined]), path: { id: 'gone' }, fields: authorization() }
  if (url === '/oauth/par') return { headers: { authorization: basic('portal') }, fields: authorization() }
  if (url === '/oauth/device/code') return { fields: { client_id: 'tv', scope: 'openid', audience: ORDERS } }
  if (url === '/oauth/register') {
    const method = choose(['none', 'client_secret_post', 'private_key_jwt'])
    const body = {
      client_name: 'N',
      redirect_uris: ['https://app.example/'],
      scope: 'read:orders',
      grant_types: ['authorization_code'],
    }
    return {
      body: { ...body, token_endpoint_auth_method: method, jwks: { keys: [{ ...things.key.jwk }] } },
      json: true,
    }
  }
  if (url === '/userinfo')
    return { headers: { authorization: `Bearer ${tokens.access_token}` }, fields: { access_token: '' } }
  const headers = { authorization: basic('orders-api') }
  if (url === '/oauth/reports') {
    const rules = [{ target: 'Query.a', kind: 'auth', rule: 'r', result: 'denied', failed: ['role'] }]
    const event = {
      time: new Date().toISOString(),
      audience: ORDERS,
      claims: { sub: 's', client_id: 'c', jti: 'j', more: {} },
      operation: { type: 'query', name: 'Q' },
      outcome: 'denied',
      code: null,
      rules,
      rules_omitted: 0,
    }
    return { headers, body: { events: [event], dropped: 1 }, json: true }
  }
  if (url.startsWith('/oauth/'))
    return {
      headers,
      fields: {
        token: choose([tokens.access_token, tokens.refresh_token]),
        token_type_hint: '',
        audience: ORDERS,
      },
    }
  return { path: { name: 'pages.css' }, ...(await pageRequest(things, url, choose)) }
}
