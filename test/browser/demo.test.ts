import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import t from 'tap'
import { ask } from '../interop/graphql-requests.ts'
import { inspectPage, launchChromium, needsChromium } from '../support/chromium.ts'
import { runFieldgate } from '../support/process.ts'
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

t.test('the demo: own orders, a tenant for staff, a step-up, a revocation', needsChromium, async (t) => {
  const { child, exited, temporary, printed } = await startDemo(t)
  const page = await (await launchChromium(t)).newPage()
  page.setDefaultTimeout(60_000)
  const press = (name) => page.getByRole('button', { name, exact: true }).click()
  const heading = (name) => page.getByRole('heading', { name, exact: true }).waitFor()
  const column = (index) => page.locator(`#rows td:nth-child(${index})`).allTextContents()
  const logIn = async (email, title = 'Your orders') => {
    await page.getByLabel('Email').fill(email)
    await page.getByLabel('Password', { exact: true }).fill(await printed(new RegExp(`${email} +(\\w+)`)))
    await press('Log in')
    await heading(title)
  }
  const logInAnew = async (email, title?) => {
    await press('Log out')
    await heading('A GraphQL API, guarded down to the field')
    await press('Log in')
    await logIn(email, title)
  }
  // The page has no button for another's order, so this sends what an edited page would.
  const api = await printed(/GraphQL API +(\S+)/)
  let authorization = ''
  page.on('request', (request) => {
    if (request.url() === api) authorization = request.headers().authorization ?? authorization
  })
  const tryRefund = async (id) =>
    (await ask(api, authorization.replace('Bearer ', ''), `mutation { refund(id: ${id}) { id } }`)).codes

  await page.goto(await printed(/App +(\S+)/))
  await heading('A GraphQL API, guarded down to the field')
  await press('Log in')
  await heading('Log in')
  await logIn('customer@example.com')
  t.same(await column(1), ['#1041', '#1043', '#1044', '#1046'])
  t.same(await column(5), Array(4).fill('Hidden'))

  await press('Refund order 1043')
  await heading('Set up two-factor authentication')
  child.stdin.write(`${await page.locator('#totp-key').textContent()}\n`)
  await page.locator('input[name=code]').fill(await printed(/Code: (\d{6})/))
  await press('Continue')
  await heading('Save your recovery codes')
  await press('Continue')
  await page.getByText('Order #1043 is refunded.').waitFor()
  t.same(await column(6), ['Refund', 'Refunded', 'Refund', 'Refunded'])
  t.same(await tryRefund(1047), ['FORBIDDEN'], "a neighbour's order, even with a second factor")
  await inspectPage(t, page, 'demo-orders')

  await press('Revoke my access')
  await heading('Your access has ended')
  t.equal(await page.locator('#reason').textContent(), 'The access token has been revoked.')
  await inspectPage(t, page, 'demo-revoked')

  await press('Log in again')
  await logIn('outsider@example.com')
  t.same(await column(1), ['#1042', '#1045'])
  await logInAnew('neighbour@example.com')
  t.same(await column(1), ['#1047', '#1048'])

  await logInAnew('staff@example.com', 'All orders of acme')
  t.same(await column(1), ['#1041', '#1043', '#1044', '#1046', '#1047', '#1048'])
  t.same(await column(6), ['Refund', 'Refunded', 'Refund', 'Refunded', 'Refund', 'Refund'])
  t.same(await tryRefund(1047), ['STEP_UP_REQUIRED'], "staff may refund any of their tenant's orders")
  t.same(await tryRefund(1042), ['FORBIDDEN'], "and none of another's")
  await inspectPage(t, page, 'demo-staff')

  child.kill('SIGINT')
  t.same(await exited, [0, null])
  t.same(readdirSync(temporary), [], 'its data is deleted')
})

t.test("the demo's schema and configuration agree", async (t) => {
  const cwd = join(ROOT, 'examples/demo')
  t.match(await runFieldgate(['access', 'schema.graphql', '--strict'], { cwd }), {
    status: 0,
    stdout: /Order.total +read +no +own +yes +yes +own tenant\nOrder.margin +read +no +no +no +yes/,
  })
})
