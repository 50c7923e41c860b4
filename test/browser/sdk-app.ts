import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import express from 'express'
import { generateSync } from 'otplib'
import { ORDERS, TOTP_SECRET } from '../support/settings.ts'

/**
 * Serves one of `sdk-pages`, which gives its SDK `app.settings`. The server is on localhost, so `sameSite`
 * shares its site and `crossSite` does not.
 */
export async function startSdkApp(t, name) {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL(`sdk-pages/${name}.ts`, import.meta.url))],
    bundle: true,
    format: 'esm',
    minify: true,
    write: false,
  })
  const routes = express()
  routes.get('/app.js', (_request, response) => response.type('js').send(outputFiles[0].text))
  routes.get(['/', '/callback'], (_request, response) =>
    response.send(`<!doctype html><title>App</title><main></main>
      <script>settings = ${JSON.stringify(app.settings)}</script><script type="module" src="/app.js"></script>`),
  )
  const listener = routes.listen(0, '127.0.0.1')
  await once(listener, 'listening')
  t.teardown(() => listener.close().closeAllConnections())

  const { port } = listener.address()
  const [sameSite, crossSite] = [`http://localhost:${port}`, `http://127.0.0.1:${port}`]
  const app = {
    routes,
    sameSite,
    crossSite,
    settings: {},
    client: (id, more = {}) => ({
      id,
      type: 'spa',
      redirect_uris: [`${sameSite}/callback`, `${crossSite}/callback`],
      logout_uris: [sameSite, crossSite],
      apis: { [ORDERS]: ['read:orders'] },
      ...more,
    }),
    /** In a browser profile of its own. */
    async open(t, browser, origin, settings) {
      app.settings = settings
      const context = await browser.newContext()
      context.setDefaultTimeout(60_000)
      t.teardown(() => context.close())
      const page = await context.newPage()
      await page.goto(origin)
      await shownUser(page)
      return page
    },
  }
  return app
}

export const shownUser = (page) => page.locator('output').textContent()

/** Runs a call that leaves the page, and waits until the next one has loaded. */
export async function leave(page, call) {
  await Promise.all([page.waitForEvent('load'), page.evaluate(`void ${call}`)])
}

export async function enterPassword(page, { email, password }) {
  await page.locator('input[name=email]').fill(email)
  await page.locator('input[name=password]').fill(password)
  await page.getByRole('button', { name: 'Log in', exact: true }).click()
}

/** Once for each user. It leaves the server's clock alone, which the SDKs compare with their own. */
export async function enterTotp(page) {
  const input = page.locator('input[name=code]')
  await input.waitFor()
  await input.fill(generateSync({ secret: TOTP_SECRET }))
  await page.getByRole('button', { name: 'Continue', exact: true }).click()
}

/** A user whose first login asks for no second factor, so that a step-up has something to add. */
export const giveTotp = (server, user) => server.parts.factors.totp.add(user.id, TOTP_SECRET)
