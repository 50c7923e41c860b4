import t from 'tap'
import { Agent } from '../support/agent.ts'
import { startFieldgate } from '../support/server.ts'

const server = await startFieldgate(t)
const user = await server.createUser()
const agent = new Agent(server)
await agent.logIn(user)

// 57P03 is what Postgres answers while it shuts down or recovers.
await server.sql(`create function outage() returns trigger language plpgsql as $$
  begin raise 'the database system is shutting down' using errcode = '57P03'; end $$`)

async function failing(table, request) {
  await server.sql(`create trigger outage before insert or delete on ${table} execute function outage()`)
  const answer = await request()
  await server.sql(`drop trigger outage on ${table}`)
  return answer
}

t.test('a database that fails midway gives 503, and the next request works', async (t) => {
  const begin = async (browser) => (await browser.authorize()).page
  for (const [table, request] of [
    ['grants', () => begin(agent)],
    ['oauth_records', () => begin(new Agent(server))],
    ['logins', () => begin(new Agent(server))],
    ['oauth_records', () => server.post('/oauth/par', 'portal', { response_type: 'code' })],
    ['sessions', () => agent.open('/v2/logout?client_id=shop')],
  ]) {
    const { status, headers } = await failing(table, request)
    t.equal(status, 503, table)
    t.ok(headers.get('retry-after'))
  }
  t.same((await agent.logIn(user)).seen, [])
})
