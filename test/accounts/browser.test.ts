import { once } from 'node:events'
import { createServer } from 'node:http'
import t from 'tap'
import { Agent } from '../support/agent.ts'
import { inspectPage, launchChromium, needsChromium } from '../support/chromium.ts'
import { NEW_PASSWORD, startWithMail } from './journeys.ts'

t.test('in Chromium', needsChromium, async (t) => {
  const app = createServer((_request, response) => response.end('The app')).listen(0, '127.0.0.1')
  await once(app, 'listening')
  t.teardown(() => app.close().closeAllConnections())
  const callback = `http://127.0.0.1:${app.address().port}/callback`
  const { server, smtp } = await startWithMail(t, (settings) => {
    settings.issuer += 'auth'
    Object.assign(settings.clients[1], { name: 'Acme Shop', redirect_uris: [callback] })
  })
  const context = await (await launchChromium(t)).newContext({ timezoneId: 'Asia/Kathmandu' })
  context.setDefaultTimeout(90_000)
  const page = await context.newPage()
  const user = { email: 'ada@example.com', password: NEW_PASSWORD }

  const authorize = (params) => {
    const query = { client_id: 'portal', response_type: 'code', scope: 'openid', redirect_uri: callback }
    return page.goto(server.url(`/authorize?${new URLSearchParams({ ...query, ...params })}`))
  }
  const press = (name, tab = page) => tab.getByRole('button', { name, exact: true }).click()
  const follow = (name) => page.getByRole('link', { name }).first().click()
  const reach = (name, tab = page) => tab.getByRole('heading', { name, level: 1 }).waitFor()
  async function inspect(t, title, name, tab = page) {
    await reach(title, tab)
    await inspectPage(t, tab, name)
  }

  await t.test('a sign-up, whose link opens in a new tab, ends in the tab of the app', async (t) => {
    await authorize({ screen_hint: 'signup' })
    await inspect(t, 'Create your account', 'signup')
    await page.getByLabel('Email').fill(user.email)
    await press('Send me a link')
    await inspect(t, 'Check your email', 'check-mail')

    const { link } = await smtp.next(user.email)
    const tab = await context.newPage()
    await tab.goto(link)
    await tab.getByLabel('New password').fill('password1')
    await press('Save password', tab)
    await tab.getByRole('alert').waitFor()
    await inspect(t, 'Choose a password', 'choose-password', tab)
    await tab.getByLabel('New password').fill(user.password)
    await press('Save password', tab)
    await page.waitForURL(`${callback}?code=*`)
    await tab.getByText('You can close this one').waitFor()
    await inspect(t, 'Your account is ready', 'handed-back', tab)
    await tab.goto(link)
    await inspect(t, 'This link is no longer valid', 'dead-link', tab)
    await tab.close()
  })

  await t.test('a reset, whose link opens in the same tab', async (t) => {
    await authorize({ prompt: 'login' })
    await follow(/forgot/i)
    await inspect(t, 'Forgot your password?', 'forgot')
    await page.getByLabel('Email').fill(user.email)
    await press('Send me a link')
    await reach('Check your email')
    await page.goto((await smtp.next(user.email, /Reset/)).link)
    user.password = 'a second long passphrase'
    await page.getByLabel('New password').fill(user.password)
    await press('Save password')
    await inspect(t, 'Your password is saved', 'hand-back')
    await follow('Continue')
    await page.waitForURL(`${callback}?code=*`)
  })

  await t.test('the account page', async (t) => {
    const devtools = await context.newCDPSession(page)
    await devtools.send('WebAuthn.enable')
    const options = { hasResidentKey: true, hasUserVerification: true, isUserVerified: true }
    await devtools.send('WebAuthn.addVirtualAuthenticator', {
      options: { protocol: 'ctap2', transport: 'internal', ...options },
    })
    const { id } = await server.parts.users.byEmail(user.email)
    await page.goto(server.url('/account'))
    await follow('Add: Authenticator app')
    await inspect(t, 'Add an authenticator app', 'add-totp')
    user.totp_secret = (await page.locator('#totp-key').innerText()).replaceAll(' ', '')
    await page.getByLabel('Six-digit code').fill(server.nextTotp(user.totp_secret))
    await press('Save')
    await inspect(t, 'Save your recovery codes', 'codes')
    await follow('I have saved them')

    await follow('Add: Passkey')
    await reach('Confirm that it is you')
    await page.getByLabel('Six-digit code').fill(server.nextTotp(user.totp_secret))
    await press('Continue')
    await inspect(t, 'Add a passkey', 'add-passkey')
    await page.getByLabel('Name').fill('Work laptop')
    const phone = new Agent(server, { 'user-agent': 'Mozilla/5.0 (iPhone) Version/18.0 Safari/604.1' })
    await phone.logIn(user, { client_id: 'partner', trust: true })
    await server.parts.identities.link(id, { connection: 'github', subject: '1', label: 'ada' }, id)
    await press('Add passkey')
    await inspect(t, 'Your account', 'account')
    t.ok(await smtp.next(user.email, /passkey was added/))
    const time = page.locator('time').first()
    t.match(
      [await time.textContent(), await time.getAttribute('title')],
      [/ GMT\+5:45$/, / UTC$/],
      'times are local',
    )

    for (const [link, title, name] of [
      ['Remove: Authenticator app', 'Remove your authenticator app?', 'remove-totp'],
      ['Renew: Recovery codes', 'Generate new recovery codes?', 'renew-codes'],
      ['End: Safari on iPhone', 'End this session?', 'end-session'],
      ['Remove: Safari on iPhone', 'Stop trusting this device?', 'remove-device'],
      ['Revoke: Partner app', "Revoke this app's access?", 'withdraw'],
      ['Unlink', 'Unlink this login?', 'unlink'],
    ]) {
      await follow(link)
      await inspect(t, title, name)
      await follow('Back to your account')
    }

    await follow('Remove: Work laptop')
    await inspect(t, 'Remove this passkey?', 'remove-passkey')
    await press('Remove')
    await reach('Your account')
    t.same(await server.parts.factors.kindsOf(id), ['totp'])

    await follow('Change: Email')
    await inspect(t, 'Change your email', 'change-email')
    await page.getByLabel('New email').fill('ada@new.example')
    await press('Send me a link')
    await reach('Your account')
    await page.goto((await smtp.next('ada@new.example')).link)
    await inspect(t, 'Use this address?', 'confirm-email')
    await press('Confirm')
    await page.getByText('ada@new.example').first().waitFor()

    await follow('Change: Password')
    await inspect(t, 'Change your password', 'change-password')
    await page.getByLabel('New password').fill('a third long passphrase')
    await press('Save password')
    await inspect(t, 'Your password is saved', 'password-saved')

    await page.goto((await server.parts.passwordResets.createLink(id, 'test')).url)
    await page.getByLabel('New password').fill('a fourth long passphrase')
    await press('Save password')
    await inspect(t, 'Your password is saved', 'log-in-elsewhere')
  })

  await t.test('a sign-up without mail', async (t) => {
    await server.restart((settings) => Object.assign(settings, { mail: undefined }))
    await authorize({ screen_hint: 'signup' })
    await inspect(t, 'Create your account', 'signup-without-mail')
    await page.getByLabel('Email').fill('grace@example.com')
    await page.getByLabel('Password').fill(NEW_PASSWORD)
    await press('Create account')
    await page.waitForURL(`${callback}?code=*`)
  })

  await t.test('a missing page, the console for a customer, and logging out', async (t) => {
    await page.goto(server.url('/nothing'))
    await inspect(t, 'Something went wrong', 'failure')
    await page.goto(server.url('/console'))
    await inspect(t, 'This is for administrators', 'console-forbidden')
    await follow('Log out')
    await inspect(t, 'Log out?', 'log-out')
    await press('Log out')
    await inspect(t, 'You are logged out', 'logged-out')
  })
})
