import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ENGLISH_MESSAGES } from '../../src/messages/language.ts'
import { looksOf, NEW_PASSWORD, sendSideForm, startWithMail } from '../accounts/journeys.ts'
import { Agent } from '../support/agent.ts'
import { CALLBACK, ORDERS } from '../support/settings.ts'
import { readable } from './literals.ts'

const PSEUDO = 'en-XA'
const { server, smtp } = await startWithMail(t, (settings, { folder }) => {
  mkdirSync(join(folder, 'texts'))
  const marked = Object.entries(ENGLISH_MESSAGES).map(([key, message]) => [key, `⟦${message}⟧`])
  writeFileSync(join(folder, `texts/${PSEUDO}.json`), JSON.stringify(Object.fromEntries(marked)))
  const links = { terms: 'https://example.com/terms' }
  settings.branding = { languages: ['en', 'de', 'fr', 'es', 'ja', PSEUDO], texts: 'texts', links }
  settings.roles.manager.manages = ['customer']
  settings.clients[0].device_flow = true
  settings.admin = { access: { staff: { scopes: ['admin:read'] } } }
})

const browserIn = (language) => new Agent(server, { 'accept-language': language })
const loginOf = ({ email, password }) => ({ email, password })
const codeFor = (page) => ({
  code: server.nextTotp(/id="totp-key">([^<]*)/.exec(page.html)[1].replaceAll(' ', '')),
})
const hrefIn = (page, end) =>
  new RegExp(`href="([^"]*${end}[^"]*)"`).exec(page.html)[1].replaceAll('&#38;', '&')

/** Of a page or a mail, which must say the same in its header and its markup. */
function languageOf({ headers, html }) {
  const [stated, marked] = [headers.get('content-language'), /<html lang="([^"]*)"/.exec(html)[1]]
  return stated === marked ? marked : `${stated} and ${marked}`
}

t.test('ui_locales holds through a whole login, its refusals and the mail that it causes', async (t) => {
  const [agent, user] = [browserIn('fr'), await server.createUser({ role: 'manager', locale: 'es' })]
  const { page } = await agent.authorize({ client_id: 'partner', ui_locales: 'xx de-AT' })
  const wrong = await agent.submit(page, { email: user.email, password: 'wrong' })
  t.equal(wrong.problem, 'E-Mail-Adresse oder Passwort ist falsch.')
  t.equal(page.headers.get('vary'), 'Accept-Language')
  const enrol = await agent.submit(page, loginOf(user))
  const codes = await agent.submit(enrol, codeFor(enrol))
  const consent = await agent.submit(codes)
  const denied = await agent.submit(consent, { answer: 'deny' })
  t.equal(denied.params.error_description, 'the user did not approve the request', 'apps get English')
  const expired = await browserIn('fr').submit(page, loginOf(user))
  const mail = await smtp.next(user.email)
  t.equal(mail.subject, 'Fieldgate: Eine Authenticator-App wurde hinzugefügt')
  t.same([page, wrong, enrol, codes, consent, expired, mail].map(languageOf), Array(7).fill('de'))

  t.equal(languageOf(await agent.open('/account')), 'es', 'afterwards the locale counts')
  const change = await agent.open(hrefIn(await agent.open('/account?ui_locales=ja'), '/account/name'))
  t.equal(languageOf(await agent.submit(change, { name: 'Ada' })), 'ja', 'links, forms and redirects keep it')
  t.equal(languageOf(await agent.open('/oidc/logout')), 'es')
  const loggedOut = await agent.submit(await agent.open('/oidc/logout?ui_locales=de'))
  t.equal(loggedOut.title, 'Sie sind abgemeldet')
})

t.test('a pushed request, a refused one and a page behind the login keep it too', async (t) => {
  const request = { response_type: 'code', redirect_uri: CALLBACK, audience: ORDERS, ui_locales: 'ja' }
  const { request_uri } = (await server.post('/oauth/par', 'portal', request)).body
  const agent = browserIn('fr')
  t.equal(
    (await agent.open(`/authorize?client_id=portal&request_uri=${request_uri}&ui_locales=de`)).title,
    'ログイン',
  )
  const { page } = await agent.authorize({ redirect_uri: 'https://stranger.example/', ui_locales: 'de' })
  t.match(page.problem, /^Die Anmeldeanfrage der App ist ungültig: <span lang="en">redirect_uri/)
  const device = await agent.submit(
    await agent.open('/device?ui_locales=es'),
    loginOf(await server.createUser()),
  )
  t.equal(device.title, 'Conectar un dispositivo')
  const discovery = await (await fetch(server.url('/.well-known/openid-configuration'))).json()
  t.same(discovery.ui_locales_supported, server.settings.branding.languages)
})

t.test("nothing shows an account's locale before its password is proved", async (t) => {
  const user = await server.createUser({ locale: 'ja', totp: true })
  const looks = []
  for (const email of [user.email, 'nobody@example.com']) {
    const agent = browserIn('fr')
    const { page } = await agent.authorize({ login_hint: email })
    const wrong = await agent.submit(page, { email, password: 'wrong' })
    const forgot = await sendSideForm(server, 'forgot', { email }, agent.headers)
    t.same([page, wrong, forgot.sent].map(languageOf), ['fr', 'fr', 'fr'])
    looks.push(looksOf(forgot, email))
  }
  t.same(looks[0], looks[1])
  const [agent, mail] = [browserIn('fr'), await smtp.next(user.email)]
  const second = await agent.submit((await agent.authorize()).page, loginOf(user))
  t.same([mail, await agent.open(mail.link), second].map(languageOf), ['ja', 'ja', 'ja'], 'its owner gets it')
})

t.test('a mailed link opens in the language that the app asked for, in any browser', async (t) => {
  const [agent, email] = [browserIn('fr'), 'neu@example.com']
  const { page } = await agent.authorize({ ui_locales: 'de' })
  await agent.submit(await agent.open(`${page.url}/signup`), { email })
  const [other, mail] = [browserIn('es'), await smtp.next(email)]
  t.equal(mail.subject, 'Schließen Sie die Erstellung Ihres Fieldgate-Kontos ab')
  const short = await other.submit(await other.open(mail.link), { password: 'kurz' })
  t.equal(short.problem, 'Ein Passwort muss mindestens 8 Zeichen haben.')
})

t.test("administrators and programs get English, and their language is not the user's", async (t) => {
  const [agent, admin] = [
    browserIn('de'),
    await server.createUser({ role: 'staff', locale: 'de', totp: true }),
  ]
  const second = await agent.submit(await agent.open('/console'), loginOf(admin))
  const overview = await agent.submit(second, { code: server.nextTotp() })
  t.same([overview.status, languageOf(second), languageOf(overview)], [200, 'de', 'en'])
  const send = server.send
  server.send = (url, init) => send(url, { ...init, headers: { ...init.headers, 'accept-language': 'de' } })
  t.teardown(() => (server.send = send))
  for (const locale of [undefined, 'fr']) {
    const user = await server.createUser({ locale })
    const { body } = await server.admin('PATCH', `users/${user.id}`, { password: 'short' })
    t.match(JSON.stringify(body), 'A password needs at least 8 characters.')
    await server.admin('PATCH', `users/${user.id}`, { password: NEW_PASSWORD })
    t.equal(languageOf(await smtp.next(user.email)), locale ?? 'en')
  }
})

/** What is left of a page or a mail without its messages, and without the values that it may show alone. */
function unmarked(markup) {
  let rest = markup.replace(/<(code|time)\b.*?<\/\1>/gs, '')
  while (/⟦[^⟦⟧]*⟧/.test(rest)) rest = rest.replace(/⟦[^⟦⟧]*⟧/g, '')
  const values =
    /\S+@example\.com|https?:\S+|Fieldgate|Partner app|shop|partner|acme|Ada|customer|staff|manager|read:orders|openid|email|offline_access|\S*127\.0\.0\.1|::1/g
  return readable(rest).flatMap((text) => text.replace(values, '').match(/\p{L}+/gu) ?? [])
}

t.test('in a pseudo-language, no page or mail has a word from outside the catalogue', async (t) => {
  const [agent, user] = [browserIn(PSEUDO), await server.createUser({ role: 'manager' })]
  const [member, sent] = [await server.createUser({ locale: 'ja' }), smtp.mails.length]
  const pages = []
  const open = agent.open.bind(agent)
  agent.open = async (...request) => {
    const page = await open(...request)
    if (page.html) pages.push(page)
    return page
  }
  const { page: login } = await agent.authorize({ client_id: 'partner' })
  await agent.submit(login, { email: user.email, password: 'wrong' })
  await agent.submit(await agent.open(`${login.url}/forgot`), { email: user.email })
  for (const email of ['new@example.com', user.email]) {
    await agent.submit(await agent.open(`${login.url}/signup`), { email })
    await agent.submit(await agent.open((await smtp.next(email)).link), { password: 'password' })
  }
  const enrol = await agent.submit(login, loginOf(user))
  await agent.open(`${login.url}?use=passkey`)
  await agent.submit(await agent.submit(await agent.submit(enrol, codeFor(enrol))), { answer: 'allow' })
  const again = await agent.submit((await agent.authorize({ prompt: 'login' })).page, loginOf(user))
  await agent.submit(await agent.open(`${again.url}?use=recovery`), { code: 'wrong' })
  const account = await agent.open('/account?client_id=shop&done=name_saved')
  for (const [, link] of account.html.matchAll(/href="(\/account\/[^"]*)"/g)) await agent.open(link)
  await agent.submit(await agent.open('/account/email'), { email: 'moved@example.com' })
  await agent.submit(await agent.open((await smtp.next('moved@example.com')).link))
  const { user_code } = (await server.post('/oauth/device/code', 'shop', { audience: ORDERS })).body
  await agent.submit(await agent.open(`/device?user_code=${user_code}`), { answer: 'allow' })
  await agent.submit(await agent.open('/tenant'), { email: 'guest@example.com', 'role:customer': 'yes' })
  await agent.open((await smtp.next('guest@example.com')).link)
  for (const route of [
    '/',
    '/nothing',
    '/device?user_code=x',
    '/reset?token=x',
    '/login/x',
    '/authorize',
    '/tenant?leave=yes',
    `/tenant?member=${member.id}`,
  ])
    await agent.open(route)
  await agent.submit(await agent.open('/oidc/logout'))
  await server.parts.mailer.idle()

  const mails = smtp.mails.slice(sent)
  t.ok(new Set(pages.map(({ title }) => title)).size >= 28 && mails.length >= 7, 'the walk got through')
  t.same(
    pages.flatMap(({ html, url }) => unmarked(html).map((word) => `${url.pathname}: ${word}`)),
    [],
  )
  t.same(
    mails.flatMap(({ subject, text, html }) => [subject, text, html].flatMap(unmarked)),
    [],
  )
  t.same(unmarked(login.html.replace('</h1>', '</h1><p>Planted</p>')), ['Planted'], 'it finds a planted word')
})

t.test("an invitation is in the invited person's locale, or else in the inviter's language", async (t) => {
  const company = '<img src=x> & "Co"'
  await server.admin('POST', 'tenants', { id: 'markup', name: company })
  const manager = await server.createUser({
    role: 'manager',
    tenant_id: 'markup',
    totp: true,
    name: '<b>{x}',
  })
  const [agent, known] = [browserIn('de'), await server.createUser({ locale: 'fr' })]
  const second = await agent.submit(await agent.open('/tenant'), loginOf(manager))
  const team = await agent.submit(second, { code: server.nextTotp() })
  for (const email of [known.email, 'gast@example.com'])
    await agent.submit(team, { email, 'role:customer': 'yes' })
  const mail = await smtp.next('gast@example.com')
  t.same([await smtp.next(known.email), mail].map(languageOf), ['fr', 'de'])
  t.equal(mail.subject, `Treten Sie „${company}“ bei Fieldgate bei`)
  t.match(mail.text, `<b>{x} (${manager.email}) lädt Sie ein, „${company}“`)
  t.match(mail.html, `<a href="${mail.link}"`)
  t.notMatch(mail.html + team.html, /<img src=x|<b>/, 'what people typed stays text')
})

t.test('a reload applies new texts, and keeps the old ones if the new are bad', async (t) => {
  const save = (messages) => writeFileSync(join(server.folder, 'texts/de.json'), JSON.stringify(messages))
  const title = async () => (await browserIn('de').open('/')).title
  save({ 'home.title': 'Servus' })
  t.equal(await title(), 'Willkommen')
  await server.reload()
  t.equal(await title(), 'Servus')
  save({ 'home.title': 'Hallo {name}' })
  await t.rejects(server.reload(), /de\.json:1: home\.title: has the unknown placeholder \{name\}/)
  t.equal(await title(), 'Servus')
})
