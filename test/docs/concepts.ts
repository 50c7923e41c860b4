import { authTypeDefs, createGuard } from 'fieldgate-guard'
import { graphql } from 'graphql'
import { createSchema } from 'graphql-yoga'
import { parse } from 'yaml'
import { Agent } from '../support/agent.ts'
import { blockWith, pages } from './manual.ts'

const PAGE = 'docs/guides/concepts.md'

/** The cells of the table under a heading. */
function tableUnder(heading) {
  const section = pages
    .find(({ path }) => path === PAGE)
    .text.split(`\n## ${heading}\n`)[1]
    .split('\n## ')[0]
  const rows = section.match(/^\| .*/gm).slice(2)
  return rows.map((row) => row.replaceAll('`', '').slice(2, -2).split(' | '))
}

/** Adds the page's configuration to `server`, and holds real tokens and a real guard to what the page says. */
export async function checkConcepts(t, server) {
  const { roles, apis, clients } = parse(blockWith(PAGE, 'storefront').code)
  const [{ audience, access }] = apis
  const before = structuredClone(server.settings)
  await server.reload((settings) => {
    Object.assign(settings.roles, roles)
    settings.apis.push(...apis)
    settings.clients.push(...clients)
  })
  const guard = createGuard({ issuer: server.issuer, audience, strict: true })
  t.teardown(async () => {
    await guard.close()
    await server.reload((settings) => Object.assign(settings, before))
  })

  const users = {}
  for (const role of Object.keys(roles)) users[role] = await server.createUser({ role })
  const logIn = (role, client_id = 'storefront') =>
    new Agent(server).logIn(users[role], {
      client_id,
      audience,
      redirect_uri: clients[0].redirect_uris[0],
      scope: 'offline_access',
    })
  const logins = {}
  for (const role of Object.keys(roles)) logins[role] = await logIn(role)

  const orders = [
    { id: 'own', tenant_id: 'acme', customer_id: users.customer.id },
    { id: 'neighbour', tenant_id: 'acme', customer_id: 'neighbour' },
    { id: 'globex', tenant_id: 'globex', customer_id: users.customer.id },
  ].map((order) => ({ ...order, total: 640, margin: 0.31 }))
  const resolvers = { Query: { orders: () => orders }, Mutation: { refund: () => t.fail('it ran') } }
  const typeDefs = [authTypeDefs, blockWith(PAGE, 'type Query').code]
  const schema = guard.protect(createSchema({ typeDefs, resolvers }))
  async function ask({ access_token }, source) {
    const auth = await guard.authenticate({ headers: { authorization: `Bearer ${access_token}` } })
    const { data, errors = [] } = await graphql({ schema, source, contextValue: { auth } })
    return { ...data, codes: [...new Set(errors.map(({ extensions }) => extensions.code))] }
  }

  const dashboard = await logIn('staff', 'dashboard')
  for (const [role, client, scope] of tableUnder('Scopes')) {
    const { claims } = client === 'dashboard' ? dashboard : logins[role]
    t.equal(claims.scope.replace(/ ?offline_access ?/, ''), scope, `${role} in ${client}`)
  }

  const rows = tableUnder('Field permissions')
  t.same(rows.map(([role]) => role).sort(), Object.keys(roles).sort())
  for (const [role, permissions, total, margin] of rows) {
    t.strictSame(logins[role].claims.field_permissions, JSON.parse(permissions), role)
    const { orders, codes } = await ask(logins[role], '{ orders { total margin } }')
    t.strictSame({ ...orders[0] }, { total: JSON.parse(total), margin: JSON.parse(margin) })
    t.same(codes, margin === 'null' ? ['FORBIDDEN'] : [])
  }

  const refund = async (login) => (await ask(login, 'mutation { refund(id: 1) }')).codes
  t.same(await refund(logins.staff), ['STEP_UP_REQUIRED'])
  t.same(await refund(logins.customer), ['FORBIDDEN'])
  t.same(await refund(dashboard), ['FORBIDDEN'])

  const seen = (role) => ask(logins[role], '{ orders { id } }')
  t.same(await seen('customer'), { orders: [{ id: 'own' }], codes: [] })
  t.same(await seen('manager'), { orders: [{ id: 'own' }, { id: 'neighbour' }], codes: [] })

  async function marginWith(field_permissions) {
    await server.reload(() => Object.assign(access.staff, { field_permissions }))
    return (await ask(await logIn('customer'), '{ orders { margin } }')).orders[0].margin
  }
  t.equal(await marginWith({ 'Order.margin': { read: false } }), null, 'false keeps it closed')
  t.equal(await marginWith({}), 0.31, 'deleting the line opens it')
}
