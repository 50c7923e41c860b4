import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import t from 'tap'
import { inspectPage, launchChromium, needsChromium } from '../support/chromium.ts'
import { freePort, until } from '../support/wait.ts'

const ROOT = join(import.meta.dirname, '../..')

async function startDemo(t) {
  const temporary = mkdtempSync(join(tmpdir(), 'fieldgate-test-'))
  const ports = { APP_PORT: await freePort(), API_PORT: await freePort(), FIELDGATE_PORT: await freePort() }
  const env = { PATH: process.env.PATH, TMPDIR: temporary, ...ports }
  const child = spawn(process.execPath, ['examples/demo.ts'], {
    cwd: ROOT,
    env,
    stdio: ['pipe', 'pipe', 'inherit'],
  })
  const exited = once(child, 'exit')
  t.teardown(async () => {
    child.kill()
    await exited
    rmSync(temporary, { recursive: true, force: true })
  })
  let output = ''
  child.stdout.on('data', (chunk) => {
    output += chunk
  })
  const printed = (pattern) =>
    until(
      () => {
        if (child.exitCode !== null) throw new Error(`the demo ended: ${output}`)
        return pattern.exec(output)?.at(-1)
      },
      String(pattern),
      200_000,
    )
  await printed(/Ctrl-C/)
  return { child, exited, temporary, printed }
}

t.test('the demo: own orders without the margin, a step-up, and a revocation', needsChromium, async (t) => {
  const { child, exited, temporary, printed } = await startDemo(t)
  const page = await (await launchChromium(t)).newPage()
  page.setDefaultTimeout(60_000)
  const press = (name) => page.getByRole('button', { name, exact: true }).click()
  const heading = (name) => page.getByRole('heading', { name, exact: true }).waitFor()
  const column = (index) => page.locator(`#rows td:nth-child(${index})`).allTextContents()
  const logIn = async (email) => {
    await page.getByLabel('Email').fill(email)
    await page.getByLabel('Password', { exact: true }).fill(await printed(new RegExp(`${email} +(\\w+)`)))
    await press('Log in')
    await heading('Your orders')
  }

  await page.goto(await printed(/App +(\S+)/))
  await heading('A GraphQL API, guarded down to the field')
  await press('Log in')
  await heading('Log in')
  await logIn('customer@example.com')
  t.same(await column(1), ['#1041', '#1043', '#1044', '#1046'])
  t.same(await column(4), Array(4).fill('Hidden'))

  await press('Refund order 1043')
  await heading('Set up a second factor')
  child.stdin.write(`${await page.locator('#totp-key').textContent()}\n`)
  await page.locator('input[name=code]').fill(await printed(/Code: (\d{6})/))
  await press('Continue')
  await heading('Save your recovery codes')
  await press('Continue')
  await page.getByText('Order #1043 is refunded.').waitFor()
  t.same(await column(5), ['Refund', 'Refunded', 'Refund', 'Refunded'])
  await inspectPage(t, page, 'demo-orders')

  await press('Revoke my access')
  await heading('Your access has ended')
  t.equal(await page.locator('#reason').textContent(), 'The access token has been revoked.')
  await inspectPage(t, page, 'demo-revoked')

  await press('Log in again')
  await logIn('outsider@example.com')
  t.same(await column(1), ['#1042', '#1045'])
  await press('Log out')
  await heading('A GraphQL API, guarded down to the field')

  child.kill('SIGINT')
  t.same(await exited, [0, null])
  t.same(readdirSync(temporary), [], 'its data is deleted')
})

t.test("the demo's schema and configuration agree", async (t) => {
  const secrets =
    'ORDERS_API_SECRET FIELDGATE_ADMIN_SECRET CUSTOMER_PASSWORD MANAGER_PASSWORD OUTSIDER_PASSWORD'
  const env = {
    ISSUER: 'http://localhost:8400/',
    APP_URL: 'http://localhost:3000/',
    ...Object.fromEntries(secrets.split(' ').map((name) => [name, `a value for ${name}`])),
  }
  const args = [join(ROOT, 'src/cli/main.ts'), 'access', 'schema.graphql']
  t.match(spawnSync(process.execPath, args, { cwd: join(ROOT, 'examples/demo'), env, encoding: 'utf8' }), {
    status: 0,
    stdout: /Order.margin +read +no +no +yes/,
  })
})
