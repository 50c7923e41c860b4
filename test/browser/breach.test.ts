import t from 'tap'
import { NEW_PASSWORD } from '../accounts/journeys.ts'
import { addPasskey } from '../sessions/journeys.ts'
import { Agent } from '../support/agent.ts'
import { inspectPage, launchChromium, needsChromium } from '../support/chromium.ts'
import { startFieldgate } from '../support/server.ts'

t.test("after a breach, an administrator removes the intruder's ways in", needsChromium, async (t) => {
  const server = await startFieldgate(t, {
    configure(settings) {
      settings.roles.operator = {}
      settings.admin = { access: { operator: { scopes: ['admin:read', 'admin:write'] } } }
      settings.connections = [{ name: 'github', type: 'github', client_id: 'id', client_secret: 'secret' }]
    },
  })
  const [operator, victim] = [
    await server.createUser({ role: 'operator', totp: true }),
    await server.createUser({ email_verified: false }),
  ]
  const intruder = new Agent(server)
  await intruder.logIn(victim)
  await addPasskey(intruder, victim)
  for (const [subject, label] of [
    ['1', 'owner'],
    ['2', '<b>intruder</b>'],
  ])
    await server.parts.identities.link(victim.id, { connection: 'github', subject, label }, 'test')
  await server.admin('PATCH', `users/${victim.id}`, { password: NEW_PASSWORD })

  const browser = await launchChromium(t)
  async function logIn(route, { email, password }) {
    const page = await browser.newPage()
    await page.goto(server.url(route))
    await page.getByLabel('Email').fill(email)
    await page.getByLabel('Password').fill(password)
    await page.keyboard.press('Enter')
    return page
  }

  const owner = await logIn('/account', { ...victim, password: NEW_PASSWORD })
  await owner.getByText('ask an administrator').waitFor()
  await inspectPage(t, owner, 'breach-second-factor')

  const desk = await logIn(`/console/users/view?id=${victim.id}`, operator)
  await desk.getByLabel('Code').fill(server.nextTotp(operator.totp_secret))
  await desk.keyboard.press('Enter')
  const rowOf = (label) => desk.getByRole('row').filter({ hasText: label })
  t.match(await rowOf('<b>intruder</b>').innerText(), /GitHub.*suspended/s)
  t.equal(await desk.getByText('email unverified').count(), 1)
  await inspectPage(t, desk, 'breach-console')

  await rowOf('<b>intruder</b>').getByRole('button', { name: 'Unlink' }).click()
  await desk.getByText('no longer linked').waitFor()
  await desk.getByRole('button', { name: 'Unlink' }).click()
  await desk.getByText('The login is unlinked').waitFor()
  t.same(
    (await server.parts.identities.list(victim.id)).map(({ subject }) => subject),
    ['1'],
  )
  await desk.getByRole('button', { name: 'Reset factors' }).click()
  await desk.getByText('recovery codes are removed').waitFor()
  await desk.getByRole('button', { name: 'Reset factors' }).click()
  await desk.getByText('The second factors are removed').waitFor()

  const account = await logIn('/account', { ...victim, password: NEW_PASSWORD })
  await account.getByText('Suspended', { exact: true }).waitFor()
  await inspectPage(t, account, 'breach-account')
})
