import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { get } from 'node:http'
import { join } from 'node:path'
import t from 'tap'
import { renderSVG } from 'uqr'
import { readBranding } from '../../src/pages/branding.ts'
import { startWithMail } from '../accounts/journeys.ts'
import { Agent } from '../support/agent.ts'
import { APP } from '../support/settings.ts'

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

t.test(
  "a browser at another name of this machine is led to the issuer's, where its cookies hold",
  async (t) => {
    const { port } = new URL(server.issuer)
    async function isLed(path, headers = {}) {
      const options = { host: '127.0.0.1', port, path, headers: { 'sec-fetch-mode': 'navigate', ...headers } }
      const [response] = await once(get({ ...options, agent: false }), 'response')
      return response.resume().headers.location === server.url(path)
    }
    for (const path of ['/', '/account', '/console', '/authorize?client_id=shop&response_type=code'])
      t.ok(await isLed(path), path)
    t.notOk(await isLed('/account', { host: `localhost:${port}` }), "the issuer's own name")
    t.notOk(await isLed('/account', { host: `fieldgate-1:${port}` }), "a proxy's name for the instance")
    t.notOk(await isLed('/account', { host: '127.0.0.1:1' }), 'a forwarded port')
    t.notOk(await isLed('/account', { 'x-forwarded-for': '192.0.2.1' }), 'through a proxy')
    t.notOk(await isLed('/account', { 'sec-fetch-mode': 'cors' }), 'a script')
    t.notOk(await isLed('/.well-known/openid-configuration'), 'no page')
  },
)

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
    t.notMatch(html, /(src|href|action)="(?!\/\w|otpauth:)/)
  }
})

t.test('the QR code holds the key that is shown for typing', async (t) => {
  const issuer = encodeURIComponent('Acme <Login>')
  const uri = `otpauth://totp/${issuer}:${encodeURIComponent(user.email)}?secret=${user.totp_secret}&issuer=${issuer}`
  t.ok(pages.enrol.html.includes(renderSVG(uri, { border: 3 })))
})

t.test('the link for a phone holds that key too', async (t) => {
  t.match(pages.enrol.html, new RegExp(`href="otpauth://totp/[^"]*secret=${user.totp_secret}&`))
})

t.test(
  'a logo stands in place of the name, beside its dark version, an icon, styles and links',
  async (t) => {
    const header = /<header.*<\/header>/
    t.match(
      header.exec(pages.login.html)[0],
      /<picture class="on-light"><img [^>]*alt="Acme &#60;Login&#62;"><\/picture><\/header>/,
    )
    const files = { dark_logo: 'dark.svg', favicon: 'tab.ico', css: 'own.css' }
    for (const name of Object.values(files)) writeFileSync(join(server.folder, name), `/* ${name} */`)
    const links = { terms: 'https://acme.example/terms?a&b', help: 'mailto:help@acme.example' }
    await server.reload(({ branding }) => Object.assign(branding, files, { links }))
    const { html } = await new Agent(server).open('/')
    for (const [pattern, name, type] of [
      [
        /<picture><source srcset="([^"]*)" media="\(prefers-color-scheme: dark\)"/,
        'dark.svg',
        'image/svg+xml',
      ],
      [/rel="icon" href="([^"]*)"/, 'tab.ico', 'image/x-icon'],
      [/rel="stylesheet" href="([^"]*)">\n<\/head>/, 'own.css', 'text/css; charset=utf-8'],
    ]) {
      const file = await new Agent(server).open(pattern.exec(html)[1])
      t.same([file.html, file.headers.get('content-type')], [`/* ${name} */`, type])
    }
    t.match(html, /<footer.*terms\?a&#38;b"[^>]*>Terms<\/a> <a href="mailto:help@acme.example"[^>]*>Help</)
  },
)

t.test('keys, codes and addresses run from left to right in any language', async (t) => {
  const styles = (await new Agent(server).open('/assets/pages.css')).html
  t.match(styles, /\ncode \{\s+direction: ltr;\s+unicode-bidi: isolate;/)
  t.match(pages.enrol.html, /<code id="totp-key">/)
  t.match(pages.login.html, /<input id="email"[^>]* dir="ltr"/)
  t.match(pages.code.html, /<input id="code"[^>]* dir="ltr"/)
})

t.test('an image that no browser would show is warned of', async (t) => {
  for (const [logo, content, isShown] of [
    ['a.svg', LOGO, true],
    ['a.svg', Buffer.from(`\ufeff${LOGO}`, 'utf16le'), true],
    ['a.svg', '<svg><circle r="4"/></svg>', false],
    ['a.png', Buffer.from('89504e470d0a1a0a', 'hex'), true],
    ['a.png', Buffer.from('ffd8ffe0', 'hex'), true],
    ['a.webp', 'RIFF\n\0\0\0WEBP', true],
    ['a.png', LOGO, false],
    ['a.png', '', false],
  ]) {
    writeFileSync(join(server.folder, logo), content)
    const { warnings } = readBranding({ folder: server.folder, branding: { languages: ['en'], logo } })
    t.match(warnings.join(), isShown ? /^$/ : /^branding.logo: .* will not show it/)
  }
})

t.test('bad branding is refused with its line and key, at a reload and at the start', async (t) => {
  const good = server.settings.branding
  for (const [change, fault] of [
    [{ links: { terms: 'javascript:alert(1)' } }, 'links.terms: must be an https, http or mailto address'],
    [{ links: { imprint: 'https://acme.example' } }, 'links.imprint: '],
    [{ languages: ['en', 'it'] }, 'languages[1]: "it" has no catalogue'],
    [{ languages: ['en', 'EN'] }, 'languages: lists a language twice'],
    [{ languages: ['en de'] }, 'languages[0]: must be a language tag'],
    [{ languages: [] }, 'languages: must list a language'],
    [{ logo: undefined }, 'dark_logo: needs logo too'],
    [{ css: 'missing.css' }, `css: ${join(server.folder, 'missing.css')} cannot be read`],
    [{ texts: 'missing' }, `texts: ${join(server.folder, 'missing')} cannot be read`],
  ]) {
    const { message } = await server
      .reload((all) => (all.branding = { ...good, ...change }))
      .catch((error) => error)
    t.match(message.replace(/:\d+: /, ':N: '), `fieldgate.yaml:N: branding.${fault}`)
  }
  await t.rejects(server.restart(), /fieldgate.yaml:\d+: branding.texts/)
  await server.restart((all) => (all.branding = good))
})

t.test("the account page changes the name, and leads back only to one of the operator's apps", async (t) => {
  const agent = new Agent(server)
  const { claims } = await agent.logIn(await server.createUser())
  const wayBack = async (query) =>
    /"way-back"><a href="([^"]*)">([^<]*)/.exec((await agent.open(`/account?${query}`)).html)?.slice(1)
  t.same(await wayBack(''), [APP, 'Back to shop'])
  t.same(await wayBack('client_id=portal&return_to=https://stranger.example'), [APP, 'Back to portal'])
  for (const id of ['partner', 'billing', 'https://stranger.example'])
    t.equal(await wayBack(`client_id=${id}`), undefined, id)

  const rename = async (name) => agent.submit(await agent.open('/account/name'), { name })
  t.match((await rename(' Ada <L> ')).html, 'Logged in as <strong>Ada &#60;L&#62;</strong>')
  t.has(await rename('two\nlines'), {
    status: 400,
    problem: 'A name must be one line of up to 200 characters.',
  })
  await rename('')
  t.equal((await server.admin('GET', `users/${claims.sub}`)).body.name, null)
})

t.test('the first page leads on and names nothing private, also below a path', async (t) => {
  await server.restart((settings) => (settings.issuer += 'auth/'))
  for (const address of ['/auth/', '/auth']) {
    const { status, html } = await new Agent(server).open(address)
    const links = [...html.matchAll(/<a [^>]*href="(\/[^"]*)"/g)].map(([, href]) => href)
    t.equal(status, 200)
    t.same(links, ['/auth/account', '/auth/console', '/auth/.well-known/openid-configuration'])
    t.notMatch(html, /shop|orders|@example\.com|\d\.\d\.\d/i)
    for (const link of links) t.equal((await new Agent(server).open(link)).status, 200, link)
  }
})
