import { createServer } from 'node:http'
import { build } from 'esbuild'
import { createSchema, createYoga } from 'graphql-yoga'
import { decodeJwt } from 'jose'
import t from 'tap'
import { useGuard } from '../../src/guard/envelop.ts'
import { authTypeDefs } from '../../src/guard/index.ts'
import { enterPassword, enterTotp, giveTotp } from '../browser/sdk-app.ts'
import { blockWith } from '../docs/manual.ts'
import { listen } from '../interop/graphql-requests.ts'
import { guardOf } from '../oauth/guards/real-guard.ts'
import { launchChromium, needsChromium } from '../support/chromium.ts'
import { needsRecipes, RECIPES } from '../support/recipes.ts'
import { startFieldgate } from '../support/server.ts'

const PAGE = 'docs/guides/graphql-clients.md'
const SET_UP = blockWith(PAGE, 'new UserManager').code
const BOTH = blockWith(PAGE, 'addNote').code
const NOTE = 'mutation { addNote(id: 1) }'

/** Each defines `send`, which gives `data` and the GraphQL `errors`, and has `failed` for any error. */
const CLIENTS = {
  'Apollo Client': `import { gql } from '@apollo/client'
    import { apolloClient } from './apollo-client.ts'
    const client = apolloClient(API, manager)
    async function send(text) {
      const options = { errorPolicy: 'all', fetchPolicy: 'no-cache' }
      const { data, error } = await (text.startsWith('mutation')
        ? client.mutate({ mutation: gql(text), ...options })
        : client.query({ query: gql(text), ...options }))
      return { data, errors: error?.errors, failed: !!error }
    }`,
  urql: `import { urqlClient } from './urql.ts'
    const client = urqlClient(API, manager)
    async function send(text) {
      const kind = text.startsWith('mutation') ? 'mutation' : 'query'
      const { data, error } = await client[kind](text, {}, { requestPolicy: 'network-only' })
      return { data, errors: error?.graphQLErrors, failed: !!error }
    }`,
}

/** A guarded API on an origin of its own. Each of `upcoming` answers one request in its place. */
async function startApi(t, server) {
  const ran = []
  const write = (_root, _args, _context, { fieldName }) => ran.push(fieldName) > 0
  const typeDefs = `type Query { total: Int, margin: Int @auth(role: "manager"), card: Int @auth(mfa: true) }
    type Mutation { addNote(id: ID): Boolean, refund(id: ID): Boolean @auth(mfa: true) }`
  const resolvers = {
    Query: { total: () => 1, margin: () => 2, card: () => 3 },
    Mutation: { addNote: write, refund: write },
  }
  const schema = createSchema({ typeDefs: [authTypeDefs, typeDefs], resolvers })
  const yoga = ({ guard }, options = {}) => createYoga({ schema, plugins: [useGuard(guard, options)] })
  const [live, closed] = [guardOf(t, server), guardOf(t, server)]
  await closed.guard.close()
  const api = {
    ran,
    requests: 0,
    upcoming: [],
    refuses: live.refuses,
    plain: yoga(live),
    rejecting: yoga(live, { rejectOperation: true }),
    unavailable: yoga(closed),
    ofAnotherAudience: yoga(
      guardOf(t, server, { audience: 'another', client: undefined, maxFeedSilence: undefined }),
    ),
  }
  const front = createServer((request, response) => {
    if (request.method !== 'POST') return api.plain(request, response)
    api.requests++
    return (api.upcoming.shift() ?? api.plain)(request, response)
  })
  return Object.assign(api, { url: await listen(t, front) })
}

const CORS = { 'access-control-allow-origin': '*', 'access-control-expose-headers': 'retry-after' }
const proxy503 = (wait?) => (_request, response) =>
  response.writeHead(503, { ...CORS, ...(wait && { 'retry-after': wait }) }).end('Service Unavailable')

t.test('the recipes for GraphQL clients', { ...needsRecipes, ...needsChromium }, async (t) => {
  let script = ''
  const pages = createServer((_request, response) =>
    response.setHeader('content-type', 'text/html').end(`<script type="module">${script}</script>`),
  )
  const app = `http://localhost:${new URL(await listen(t, pages)).port}`
  const server = await startFieldgate(t, {
    configure: ({ clients }) => clients[0].redirect_uris.push(`${app}/callback`),
  })
  const api = await startApi(t, server)
  const browser = await launchChromium(t)

  for (const [name, client] of Object.entries(CLIENTS)) {
    const contents = `const API = '${api.url}'
      const showLoginPage = () => { window.isLoggedOut = true }
      const isStart = location.pathname === '/'
      ${SET_UP.replace('http://localhost:8400/', server.issuer).replace('sample-app', 'shop')}
      ${client}
      if (isStart) await manager.signinRedirect()
      else Object.assign(window, { manager, send })`
    const options = { stdin: { contents, resolveDir: RECIPES }, format: 'esm', minify: true }
    script = (await build({ ...options, bundle: true, write: false })).outputFiles[0].text

    const user = await server.createUser()
    const page = await browser.newPage()
    page.setDefaultTimeout(60_000)
    await page.goto(app, { waitUntil: 'commit' })
    await enterPassword(page, user)
    await page.waitForFunction('window.send')
    t.equal(page.url(), `${app}/`, 'a reload does not send the code again')
    await giveTotp(server, user)
    await t.test(name, (t) => tryClient(t, { server, api, page, user }))
    await page.close()
  }
})

async function tryClient(t, { server, api, page, user }) {
  const counts = { refreshes: 0, popups: 0 }
  page.on('request', (request) => {
    if (request.postData()?.includes('grant_type=refresh_token')) counts.refreshes++
  })
  page.on('popup', () => counts.popups++)

  /** Sends these at once, with `upcoming` as the API's first answers, and says what came of it. */
  async function send(texts, upcoming = []) {
    Object.assign(counts, { refreshes: 0, popups: 0 })
    Object.assign(api, { requests: 0, upcoming }).ran.length = 0
    const results = await page.evaluate(`Promise.all(${JSON.stringify([texts].flat())}.map(send))`)
    return {
      data: results.map(({ data }) => data ?? null),
      codes: results.flatMap(({ errors }) => errors ?? []).map(({ extensions }) => extensions.code),
      failed: results.filter(({ failed }) => failed).length,
      requests: api.requests,
      ran: api.ran.join(),
      ...counts,
    }
  }
  const accessToken = () => page.evaluate('manager.getUser().then((user) => user?.access_token)')
  async function revoke(target?) {
    const token = await accessToken()
    await server.admin('POST', 'revocations', target ?? { jti: decodeJwt(token).jti })
    await api.refuses(token)
  }

  await t.test('it sends the token, and passes a denial on', async (t) => {
    t.has(await send('{ total margin }'), {
      data: [{ total: 1, margin: null }],
      codes: ['FORBIDDEN'],
      requests: 1,
      refreshes: 0,
      popups: 0,
    })
  })

  await t.test('401', async (t) => {
    await revoke()
    const retried = Promise.withResolvers()
    const late = (...args) => retried.promise.then(() => api.plain(...args))
    const release = (...args) => {
      retried.resolve()
      return api.plain(...args)
    }
    t.has(
      await send(
        ['{ a: total }', '{ b: total }', NOTE, NOTE],
        [late, api.plain, api.plain, api.plain, release],
      ),
      { failed: 0, requests: 8, refreshes: 1, ran: 'addNote,addNote' },
      'parallel requests share one refresh, even one that is refused after it',
    )

    const stubborn = Array(3).fill(api.ofAnotherAudience)
    t.has(
      await send('{ total }', stubborn),
      { failed: 1, requests: 2, refreshes: 1 },
      'it refreshes only once',
    )

    await revoke()
    const outage = { status: 503, headers: CORS, json: { error: 'temporarily_unavailable' } }
    await page.route('**/oauth/token', (route) => route.fulfill(outage))
    t.has(await send('{ total }'), { failed: 1, requests: 1, refreshes: 1 })
    await page.unrouteAll()
    t.has(await send('{ total }'), { failed: 0, refreshes: 1 }, 'an outage logs nobody out')
  })

  await t.test('503', async (t) => {
    await page.evaluate(`window.realTimeout = setTimeout
      window.setTimeout = (run, ms) => (ms >= 1000 && waits.push(Math.floor(ms / 1000)), realTimeout(run)); 0`)
    async function attempt(text, upcoming) {
      await page.evaluate('window.waits = []')
      const result = await send(text, upcoming)
      return { ...result, waits: await page.evaluate('waits.join()') }
    }
    const { unavailable } = api
    t.has(await attempt('{ total }', [unavailable, unavailable]), { failed: 0, waits: '1,1', refreshes: 0 })
    t.has(await attempt(NOTE, [unavailable]), { failed: 0, requests: 2, ran: 'addNote' })
    t.has(await attempt('{ total }', Array(9).fill(proxy503())), { failed: 1, requests: 4, waits: '1,2,4' })
    t.has(await attempt('{ total }', [proxy503('7')]), { failed: 0, waits: '7' })
    for (const long of ['120', new Date(Date.now() + 3_600_000).toUTCString()])
      t.has(await attempt('{ total }', [proxy503(long)]), { failed: 1, requests: 1 }, `Retry-After: ${long}`)
    t.has(await attempt(NOTE, [proxy503('1')]), { failed: 1, requests: 1 }, 'this mutation may have run')

    const single = await page.evaluateHandle('manager.getUser()')
    const switchUser = async (...args) => {
      await single.evaluate((user) => {
        const profile = { ...user.profile, sub: 'another' }
        return window.manager.storeUser(new user.constructor({ ...user, profile }))
      })
      return unavailable(...args)
    }
    t.has(
      await attempt(NOTE, [switchUser]),
      { failed: 1, requests: 1 },
      'nothing is repeated as someone else',
    )
    await single.evaluate((user) => window.manager.storeUser(user))
    await page.evaluate('window.setTimeout = realTimeout; 0')
  })

  await t.test('step-up', async (t) => {
    const single = await page.evaluateHandle('manager.getUser()')
    const stepDown = () => single.evaluate((user) => window.manager.storeUser(user))
    async function withPopup(act, ...args) {
      const [result] = await Promise.all([send(...args), page.waitForEvent('popup').then(act)])
      return result
    }
    const close = async (popup) => {
      await popup.locator('input[name=code]').waitFor()
      await popup.close()
    }
    t.has(await withPopup(close, '{ total card }'), {
      data: [{ total: 1, card: null }],
      codes: ['STEP_UP_REQUIRED'],
      requests: 1,
    })
    t.has(await withPopup(enterTotp, ['{ card }', '{ total card }']), {
      data: [{ card: 3 }, { total: 1, card: 3 }],
      failed: 0,
      popups: 1,
    })

    await stepDown()
    t.has(
      await send(BOTH),
      { data: [{ addNote: true, refund: null }], codes: ['STEP_UP_REQUIRED'], ran: 'addNote', popups: 1 },
      'a mutation that partly ran is not repeated',
    )
    t.has(await send('mutation { refund(id: 1) }'), { failed: 0, ran: 'refund', popups: 0 })

    await stepDown()
    t.has(
      await send(BOTH, [api.rejecting, api.rejecting]),
      { failed: 0, ran: 'addNote,refund', popups: 1, refreshes: 0 },
      'one that was refused whole is',
    )
  })

  await t.test('a revoked user does not loop', async (t) => {
    t.notOk(await page.evaluate('window.isLoggedOut'))
    await revoke({ sub: user.id })
    t.has(await send(['{ total }', NOTE]), { failed: 2, requests: 2, refreshes: 1, ran: '' })
    t.ok(await page.evaluate('window.isLoggedOut'))
    t.has(await send('{ total }'), { codes: ['UNAUTHENTICATED'], requests: 1, refreshes: 0, popups: 0 })
  })
}
