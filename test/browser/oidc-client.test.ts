import express from 'express'
import { decodeJwt } from 'jose'
import t from 'tap'
import { launchChromium, needsChromium } from '../support/chromium.ts'
import { startFieldgate } from '../support/server.ts'
import { ORDERS } from '../support/settings.ts'
import { enterPassword, enterTotp, giveTotp, leave, shownUser, startSdkApp } from './sdk-app.ts'

const PROFILE = { name: 'Ada Example', picture: 'https://pictures.example/ada.png' }

t.test('apps in Chromium that do not use Auth0', needsChromium, async (t) => {
  const app = await startSdkApp(t, 'oidc-client')
  const server = await startFieldgate(t, {
    configure({ clients }) {
      clients.push(app.client('plain'), app.client('cookie', { refresh_token: 'cookie' }))
      clients.find(({ id }) => id === 'portal').redirect_uris.push(`${app.crossSite}/posted`)
    },
  })
  const browser = await launchChromium(t)
  const OFFLINE = { scope: 'openid profile email offline_access', keep: true }
  const open = (t, origin, options = {}) =>
    app.open(t, browser, origin, {
      authority: server.issuer,
      client_id: 'plain',
      redirect_uri: `${origin}/callback`,
      post_logout_redirect_uri: origin,
      scope: 'openid profile email',
      resource: ORDERS,
      loadUserInfo: true,
      silentRequestTimeoutInSeconds: 60,
      ...options,
    })
  const newToken = (page) => page.evaluate('sdk.signinSilent().then((u) => u.access_token, (e) => e.error)')
  async function logIn(page) {
    const user = await server.createUser(PROFILE)
    await leave(page, 'sdk.signinRedirect()')
    await enterPassword(page, user)
    await shownUser(page)
    return user
  }

  for (const [name, origin, options, grant] of [
    ['oidc-client-ts on the same site, by iframe', app.sameSite, {}, 'authorization_code'],
    ['oidc-client-ts across sites, by refresh token', app.crossSite, OFFLINE, 'refresh_token'],
  ]) {
    await t.test(name, async (t) => {
      const page = await open(t, origin, options)
      const user = await logIn(page)
      const first = await page.evaluate('sdk.getUser()')
      t.has(first.profile, { sub: user.id, email: user.email, ...PROFILE })

      await page.goto(origin)
      t.equal(await shownUser(page), user.email)
      const request = page.waitForRequest((sent) => sent.method() === 'POST')
      const renewed = await newToken(page)
      t.equal((await request).postDataJSON().grant_type, grant)
      t.not(renewed, first.access_token)
      t.equal(await server.isActive(renewed), true)

      await giveTotp(server, user)
      const popup = page.waitForEvent('popup').then(enterTotp)
      const [stepped] = await Promise.all([page.evaluate("sdk.signinPopup({ acr_values: 'mfa' })"), popup])
      t.has(decodeJwt(stepped.access_token), { aud: ORDERS, mfa_verified: true })

      await leave(page, 'sdk.signoutRedirect()')
      t.equal(await shownUser(page), 'nobody')
      for (const token of [renewed, stepped.access_token]) t.equal(await server.isActive(token), false)
      t.equal(await newToken(page), 'login_required')
    })
  }

  for (const [name, origin] of [
    ['on the same site', app.sameSite],
    ['across sites', app.crossSite],
  ]) {
    await t.test(`two tabs share a refresh token in a cookie, ${name}`, async (t) => {
      const one = await open(t, origin, {
        ...OFFLINE,
        client_id: 'cookie',
        fetchRequestCredentials: 'include',
      })
      const user = await logIn(one)
      t.equal((await one.evaluate('sdk.getUser()')).refresh_token, undefined)
      const two = await one.context().newPage()
      await two.goto(origin)
      const post = (tab, route, params) =>
        tab.evaluate(
          async ([url, fields]) =>
            (
              await fetch(url, { method: 'POST', credentials: 'include', body: new URLSearchParams(fields) })
            ).text(),
          [server.url(route), { client_id: 'cookie', ...params }],
        )
      const refresh = async (tab) =>
        JSON.parse(await post(tab, '/oauth/token', { grant_type: 'refresh_token' }))

      const answers = await Promise.all([refresh(one), refresh(two)])
      for (const tab of [one, two]) {
        server.clock.advance(31_000)
        answers.push(await refresh(tab))
      }
      for (const answer of answers) {
        t.equal(decodeJwt(answer.access_token).sub, user.id)
        t.notOk('refresh_token' in answer)
      }
      const cookies = (await one.context().cookies()).filter((cookie) => cookie.name.includes('refresh'))
      t.same(
        cookies.map(({ httpOnly }) => httpOnly),
        [true],
      )

      await post(one, '/oauth/revoke')
      t.match(await refresh(two), { error: 'invalid_grant', error_description: /no cookie/ })
      t.equal(await server.isActive(answers.at(-1).access_token), false)
      server.clock.advance(-62_000)
    })
  }

  await t.test('form_post submits itself under the content security policy', async (t) => {
    app.routes.post('/posted', express.urlencoded(), (request, response) => response.json(request.body))
    const page = await open(t, app.crossSite)
    const redirect_uri = `${app.crossSite}/posted`
    const state = '"><b>&'
    await page.goto(
      server.url(
        `/authorize?${new URLSearchParams({ client_id: 'portal', response_type: 'code', response_mode: 'form_post', redirect_uri, state })}`,
      ),
    )
    const posted = page.waitForResponse(redirect_uri)
    await enterPassword(page, await server.createUser())
    t.match(await (await posted).json(), { code: String, state, iss: server.issuer })
  })
})
