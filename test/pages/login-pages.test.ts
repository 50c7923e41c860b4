import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { renderSVG } from 'uqr'
import { startWithMail } from '../accounts/journeys.ts'
import { Agent } from '../support/agent.ts'

const LOGO = '<svg xmlns="http://www.w3.org/2000/svg"><circle r="4"/></svg>'
const { server, smtp } = await startWithMail(t, (settings, { folder }) => {
  writeFileSync(join(folder, 'acme.svg'), LOGO)
  settings.branding = { name: 'Acme <Login>', logo: 'acme.svg', color: '#ffdd00' }
})

/** One of each kind of page that people type into. */
async function formPages() {
  const [agent, user] = [new Agent(server), await server.createUser({ role: 'manager' })]
  const { page: login } = await agent.authorize()
  const [signup, forgot] = [await agent.open(`${login.url}/signup`), await agent.open(`${login.url}/forgot`)]
  await agent.submit(forgot, { email: user.email })
  const reset = await agent.open((await smtp.next(user.email)).link)
  const enrol = await agent.submit(login, { email: user.email, password: user.password })
  await agent.walk(enrol, user)
  const { page: again } = await agent.authorize({ prompt: 'login' })
  const code = await agent.submit(again, { email: user.email, password: user.password })
  const password = await agent.open('/account/password')
  return { user, pages: { login, signup, forgot, reset, enrol, code, password } }
}

const { user, pages } = await formPages()

t.test('pages take their name, logo and colour from the configuration', async (t) => {
  const { html } = pages.login
  const fetchAsset = (pattern) => new Agent(server).open(pattern.exec(html)[1])
  t.match(html, '<title>Log in · Acme &#60;Login&#62;</title>')
  const logo = await fetchAsset(/<img src="([^"]*)"/)
  t.same([logo.html, logo.headers.get('content-type')], [LOGO, 'image/svg+xml'])
  t.match(logo.headers.get('content-security-policy'), "default-src 'none'", 'a logo can run no script')
  t.match((await fetchAsset(/href="([^"]*brand\.css[^"]*)"/)).html, '--brand:#ffdd00;--on-brand:#000')
})

t.test('fields carry the standard autocomplete attributes', async (t) => {
  const found = Object.entries(pages).map(([name, { html }]) => [
    name,
    html.match(/(?<=autocomplete=")[^"]*/g),
  ])
  t.strictSame(Object.fromEntries(found), {
    login: ['username', 'current-password'],
    signup: ['username'],
    forgot: ['username'],
    reset: ['username', 'new-password'],
    enrol: ['one-time-code'],
    code: ['one-time-code'],
    password: ['username', 'new-password'],
  })
})

t.test('no page can be framed or cached, or loads from another host', async (t) => {
  const missing = await new Agent(server).open('/nothing')
  for (const [name, { headers, html }] of Object.entries({ ...pages, missing })) {
    t.match(headers.get('content-security-policy'), "frame-ancestors 'none'", name)
    t.equal(headers.get('cache-control'), 'no-store')
    t.notMatch(html, /(src|href|action)="(?!\/\w)/)
  }
})

t.test('the QR code holds the key that is shown for typing', async (t) => {
  const issuer = encodeURIComponent('Acme <Login>')
  const uri = `otpauth://totp/${issuer}:${encodeURIComponent(user.email)}?secret=${user.totp_secret}&issuer=${issuer}`
  t.ok(pages.enrol.html.includes(renderSVG(uri, { border: 3 })))
})

t.test('the first page leads on and names nothing private, also below a path', async (t) => {
  await server.restart((settings) => (settings.issuer += 'auth/'))
  for (const address of ['/auth/', '/auth']) {
    const { status, html } = await new Agent(server).open(address)
    const links = [...html.matchAll(/<a [^>]*href="(\/[^"]*)"/g)].map(([, href]) => href)
    t.equal(status, 200)
    t.same(links, ['/auth/account', '/auth/console', '/auth/.well-known/openid-configuration'])
    t.notMatch(html, /shop|orders|@|\d\.\d\.\d/i)
    for (const link of links) t.equal((await new Agent(server).open(link)).status, 200, link)
  }
})
