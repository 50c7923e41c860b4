import t from 'tap'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'
import { APP, CALLBACK } from '../support/settings.ts'

const ISSUER = 'https://example.com/auth/'
const server = await startFieldgate(t, {
  configure(settings) {
    settings.issuer = ISSUER
    settings.clients.find(({ id }) => id === 'partner').refresh_token = 'cookie'
  },
})
const loopback = `http://127.0.0.1:${server.settings.listen.port}`

for (const [kind, base] of [
  ['passes the path on', `${loopback}/auth/`],
  ['strips the path', `${loopback}/`],
]) {
  t.test(`behind a proxy that ends TLS and ${kind}`, async (t) => {
    const [addresses, cookies] = [new Set(), new Set()]
    const agent = new Agent(server, { 'x-forwarded-host': 'other.example' }, async (url, init) => {
      if (!url.startsWith(ISSUER)) throw new Error(`${url} is outside the issuer`)
      const response = await fetch(url.replace(ISSUER, base), init)
      for (const line of response.headers.getSetCookie()) cookies.add(line)
      for (const [, link] of (await response.clone().text()).matchAll(/(?:href|src|action)="([^"]*)"/g))
        addresses.add(new URL(link, url).href)
      return response
    })
    const post = async (url, params) => {
      const init = {
        method: 'POST',
        headers: { origin: APP },
        body: new URLSearchParams({ client_id: 'partner', ...params }),
      }
      return (await agent.request(url, init)).json()
    }

    const metadata = await (await agent.request(`${ISSUER}.well-known/openid-configuration`)).json()
    t.equal(metadata.issuer, ISSUER)
    for (const [name, value] of Object.entries(metadata))
      if (/_(endpoint|uri)$/.test(name)) addresses.add(value)

    const { page, verifier } = await agent.authorize({ client_id: 'partner' })
    const end = await agent.walk(page, await server.createUser({ role: 'manager' }))
    t.equal(end.seen.length, 4, 'password, enrolment, recovery codes and consent')
    t.equal(end.params.iss, ISSUER)
    const { code } = end.params
    await post(metadata.token_endpoint, {
      grant_type: 'authorization_code',
      code,
      code_verifier: verifier,
      redirect_uri: CALLBACK,
    })
    t.ok((await post(metadata.token_endpoint, { grant_type: 'refresh_token' })).access_token)

    const body = new URLSearchParams({ client_id: 'portal', response_type: 'code' })
    t.ok((await agent.open(metadata.authorization_endpoint, { method: 'POST', body })).params.code)
    t.equal((await agent.open(`${metadata.authorization_endpoint}?client_id=nobody`)).status, 400)
    const question = await agent.open(metadata.end_session_endpoint, { method: 'POST', body })
    t.equal((await agent.submit(question)).title, 'You are logged out')

    t.ok(addresses.size > 10 && cookies.size > 5)
    t.same(
      [...addresses].filter((address) => /^http/.test(address) && !address.startsWith(ISSUER)),
      [],
    )
    const confined = (line) =>
      [/; secure/i, /; httponly/i, /; path=\/auth(\/|;|$)/i].every((rule) => rule.test(line))
    t.same(
      [...cookies].filter((line) => !confined(line)),
      [],
    )
  })
}
