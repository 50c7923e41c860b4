import { readFileSync } from 'node:fs'
import t from 'tap'
import { Agent } from '../support/agent.ts'
import { inspectPage, launchChromium, needsChromium } from '../support/chromium.ts'
import { startFieldgate } from '../support/server.ts'
import { ORDERS } from '../support/settings.ts'
import { startSmtp } from '../support/smtp.ts'
import { gitHubPerson, serve, startCompany, startGitHub } from './providers.ts'

t.test('logging in with Chromium', needsChromium, async (t) => {
  const browser = await launchChromium(t)
  const app = await serve(t, () => ({ html: '<h1>Back at the app</h1>' }))
  const smtp = await startSmtp(t)
  const gitHub = await startGitHub(t)
  let company: Awaited<ReturnType<typeof startCompany>>
  const server = await startFieldgate(t, {
    async configure(settings, server) {
      company = await startCompany(t, server)
      for (const client of settings.clients) client.redirect_uris?.push(app)
      Object.assign(settings, {
        mail: smtp.settings,
        signup: { role: 'customer' },
        trusted_proxies: ['127.0.0.1'],
        connections: [{ ...company.connection, signup: { role: 'staff' } }, gitHub.connection],
      })
    },
  })

  async function newPerson(t, options = {}) {
    const context = await browser.newContext(options)
    t.teardown(() => context.close())
    const page = await context.newPage()
    page.setDefaultTimeout(90_000)
    const faults = []
    page.on('pageerror', (error) => faults.push(error.message))
    page.on(
      'console',
      (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()),
    )
    let client_id = 'shop'
    const person = {
      page,
      press: (name, role = 'button') => page.getByRole(role, { name, exact: true }).click(),
      at: (name) => page.getByRole('heading', { name, exact: true }).waitFor(),
      async start(params = {}) {
        client_id = params.client_id ?? 'shop'
        // The verifier and its challenge are the example of RFC 7636.
        const pkce = {
          code_challenge: 'E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM',
          code_challenge_method: 'S256',
        }
        const query = {
          client_id,
          response_type: 'code',
          redirect_uri: app,
          audience: ORDERS,
          scope: 'openid email read:orders',
        }
        await page.goto(server.url(`/authorize?${new URLSearchParams({ ...query, ...pkce, ...params })}`))
      },
      async password({ email, password }) {
        await page.getByLabel('Email').fill(email)
        await page.getByLabel('Password').fill(password)
        await person.press('Log in')
      },
      async code(label, code) {
        await page.getByLabel(label).fill(code)
        await person.press('Continue')
      },
      async inspect(heading, name) {
        await person.at(heading)
        await inspectPage(t, page, name)
      },
      async claims() {
        await person.at('Back at the app')
        t.same(faults, [])
        const { body } = await server.post('/oauth/token', client_id, {
          grant_type: 'authorization_code',
          code: new URL(page.url()).searchParams.get('code'),
          redirect_uri: app,
          code_verifier: 'dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk',
        })
        return JSON.parse(Buffer.from(body.access_token.split('.')[1], 'base64url'))
      },
    }
    return person
  }

  await t.test('a password, an authenticator app, a recovery code and consent', async (t) => {
    const user = await server.createUser({ role: 'manager' })
    const person = await newPerson(t, { permissions: ['clipboard-read', 'clipboard-write'] })
    const { page } = person
    await person.start({ client_id: 'partner' })
    await person.inspect('Log in', 'password')
    t.equal(await page.locator('[value=github] svg.bi-github').count(), 1, "a provider's button has its icon")
    for (const [button, type] of Object.entries({ 'Show password': 'text', 'Hide password': 'password' })) {
      await person.press(button)
      t.equal(await page.getByLabel('Password').getAttribute('type'), type)
    }
    const loginUrl = page.url()
    await person.password({ ...user, password: 'wrong' })
    await page.getByRole('alert').waitFor()
    await person.inspect('Log in', 'password-wrong')
    await person.password(user)
    await person.inspect('Set up two-factor authentication', 'enrol-app')
    await person.code(
      'Six-digit code',
      server.nextTotp((await page.textContent('#totp-key')).replaceAll(' ', '')),
    )
    await person.inspect('Save your recovery codes', 'recovery-codes')
    const codes = await page.locator('#recovery-codes code').allTextContents()
    const [code] = codes
    await person.press('Copy')
    await page.getByText('Copied').waitFor()
    t.equal(await page.evaluate('navigator.clipboard.readText()'), codes.join('\n'))
    const [file] = await Promise.all([page.waitForEvent('download'), person.press('Download', 'link')])
    t.equal(file.suggestedFilename(), 'recovery-codes.txt')
    t.match(
      readFileSync(await file.path(), 'utf8'),
      `${user.email}. Each works once.\n\n${codes.join('\n')}\n`,
    )
    await person.press('Continue')
    await person.inspect('Allow Partner app?', 'consent')
    await person.press('Allow')
    t.same((await person.claims()).amr, ['pwd', 'otp', 'mfa'])

    await person.start({ prompt: 'login' })
    await person.password(user)
    await person.inspect('Confirm that it is you', 'code')
    await person.press('Use a recovery code', 'link')
    await page.getByLabel('Recovery code').waitFor()
    await person.inspect('Confirm that it is you', 'recovery-code')
    await person.code('Recovery code', code)
    t.same((await person.claims()).amr, ['pwd', 'recovery', 'mfa'])

    await page.context().clearCookies()
    await page.goto(loginUrl)
    await person.inspect('This login has expired', 'start-again')
  })

  await t.test('a passkey is enrolled, then used alone and as a second factor', async (t) => {
    const user = await server.createUser({ role: 'manager' })
    const person = await newPerson(t)
    const devtools = await person.page.context().newCDPSession(person.page)
    await devtools.send('WebAuthn.enable')
    const { authenticatorId } = await devtools.send('WebAuthn.addVirtualAuthenticator', {
      options: {
        protocol: 'ctap2',
        transport: 'internal',
        hasResidentKey: true,
        hasUserVerification: true,
        isUserVerified: true,
      },
    })
    await person.start()
    await person.password(user)
    await person.press('Use a passkey', 'link')
    await person.page.getByText('Create a passkey').waitFor()
    await person.inspect('Set up two-factor authentication', 'enrol-passkey')
    await person.press('Create a passkey')
    await person.press('Continue')
    t.same((await person.claims()).amr, ['pwd', 'hwk', 'mfa'])

    await person.page.context().clearCookies()
    await person.start()
    await devtools.send('WebAuthn.setResponseOverrideBits', { authenticatorId, isBadUV: true })
    await person.press('Use a passkey')
    t.match(await person.page.getByRole('alert').textContent(), /passkey/, 'not without user verification')
    await devtools.send('WebAuthn.setResponseOverrideBits', { authenticatorId })
    await person.press('Use a passkey')
    t.match(await person.claims(), { sub: user.id, amr: ['hwk', 'mfa'], mfa_verified: true })

    await person.start({ prompt: 'login' })
    await person.password(user)
    await person.inspect('Confirm that it is you', 'confirm-passkey')
    await person.press('Use your passkey')
    t.same((await person.claims()).amr, ['pwd', 'hwk', 'mfa'])

    await devtools.send('WebAuthn.clearCredentials', { authenticatorId })
    await person.start({ prompt: 'login' })
    await person.press('Use a passkey')
    t.match(await person.page.getByRole('alert').textContent(), /No passkey was used/)
  })

  await t.test('a double click sends a code once, and the login goes on', async (t) => {
    const user = await server.createUser({ totp: true })
    const person = await newPerson(t)
    await person.start()
    await person.password(user)
    await person.page.getByLabel('Six-digit code').fill(server.nextTotp())
    await person.page.waitForLoadState()
    const sent = await person.page.evaluate(() => {
      const sends = []
      window.addEventListener('submit', (event) => sends.push(!event.defaultPrevented))
      for (const _click of [1, 2]) document.querySelector('button').click()
      return sends
    })
    t.same(sent, [true, false])
    t.equal((await person.claims()).mfa_verified, true)
  })

  await t.test('a company login works without scripts', async (t) => {
    const employee = await company.createUser()
    const person = await newPerson(t, { javaScriptEnabled: false })
    await person.start()
    t.ok(await person.page.getByRole('button', { name: 'Use a passkey' }).isDisabled())
    await person.press('Continue with Acme')
    await person.page.waitForURL(`${company.issuer}**`)
    await person.password(employee)
    t.match(await person.claims(), { email: employee.email, role: 'staff', amr: ['fed'] })
  })

  await t.test('a GitHub account is linked, and then logs in', async (t) => {
    const user = await server.createUser()
    gitHub.person = gitHubPerson(user.email)
    const person = await newPerson(t)
    await person.start({ connection: 'github' })
    await person.inspect('Log in to link your account', 'link-login')
    await person.password(user)
    await person.inspect('Link this GitHub account?', 'link')
    await person.press('Link accounts')
    await person.at('Back at the app')
    await person.page.context().clearCookies()
    await person.start({ connection: 'github' })
    t.match(await person.claims(), { sub: user.id, amr: ['fed'] })
  })

  await t.test('a login from a new country is confirmed by mail', async (t) => {
    const user = await server.createUser()
    await new Agent(server, { 'x-geo-location': 'DE' }).logIn(user)
    const person = await newPerson(t, { extraHTTPHeaders: { 'x-geo-location': 'BR' } })
    await person.start()
    await person.password(user)
    await person.inspect('Check your email', 'emailed-code')
    await person.code('Eight-digit code', /\d{8}/.exec((await smtp.next(user.email, /login code/)).text)[0])
    t.match(await person.claims(), { amr: ['pwd', 'email'], mfa_verified: false })
  })

  await t.test('screen_hint starts at sign-up, with a way back', async (t) => {
    const person = await newPerson(t)
    await person.start({ screen_hint: 'signup' })
    t.match(person.page.url(), /\/signup$/)
    await person.page.getByRole('link', { name: /log in/i }).click()
    await person.at('Log in')
    t.match(await person.page.getByRole('link', { name: 'Sign up' }).getAttribute('href'), /\/signup$/)
    t.match(await person.page.getByRole('link', { name: /Forgot/ }).getAttribute('href'), /\/forgot$/)
  })
})
