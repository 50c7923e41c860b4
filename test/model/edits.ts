// Edits of the configuration, as "Changes that revoke tokens" in docs/guides/reload.md says.
import { decodeJwt } from 'jose'
import { hasPostgres } from '../support/postgres.ts'
import { ORDERS } from '../support/settings.ts'
import { CORP } from './account.ts'

const STRICTNESS = ['optional', 'new_device', 'always']
const mobile = (settings) => settings.clients.find(({ id }) => id === 'mobile')

/** In the last way, another instance has the new file, and the one that is asked keeps the old. */
export const WAYS = ['reload', 'reload', 'restart', 'elsewhere']

async function apply({ server, file, saw }, way, change) {
  if (way === 'restart') {
    // Or whichever instance stops last might apply its own file in that moment.
    if (file.lagging) await server.reload()
    await file.twin?.reload()
    file.twin = undefined
    await server.restart(change)
  } else if (way === 'elsewhere' && hasPostgres) {
    await file.twin?.reload()
    file.twin ??= await server.twin()
    server.edit(change)
    await file.twin.reload()
    await server.parts.copies.sync()
  } else {
    if (file.lagging) await server.reload()
    await server.reload(change)
  }
  Object.assign(file, { edited: true, lagging: way === 'elsewhere' })
  saw(`edit by ${way}`)
}

/** Each history begins with the same file. */
export async function undoEdits(site) {
  const { server, file } = site
  file.original ??= structuredClone(server.settings)
  if (file.edited) await apply(site, 'reload', () => (server.settings = structuredClone(file.original)))
  file.edited = false
}

/** A token that was exchanged ends with that of any client before it. */
function endTokensOf({ tokens }, clientId) {
  for (const token of tokens) {
    const { client_id, derived_from = [] } = decodeJwt(token.text)
    if ([{ client_id }, ...derived_from].some((one) => one.client_id === clientId)) tokens.delete(token)
  }
}

export const EDITS = {
  async secondFactor(world, way, { choice }) {
    const { account } = world
    const policy = STRICTNESS[choice % STRICTNESS.length]
    await apply(world, way, ({ roles }) => (roles.careful.mfa = policy))
    if (STRICTNESS.indexOf(policy) > STRICTNESS.indexOf(account.policies.careful)) account.tokens.clear()
    account.policies.careful = policy
  },
  async field(world, way) {
    const { account } = world
    account.readsOrders = !account.readsOrders
    await apply(
      world,
      way,
      ({ apis }) => (apis[0].access.customer.field_permissions.orders.read = account.readsOrders),
    )
    if (!account.readsOrders) account.tokens.clear()
  },
  async scopeOfOneClient(world, way) {
    const had = mobile(world.server.settings).apis[ORDERS].includes('write:orders')
    const apis = { [ORDERS]: had ? ['read:orders'] : ['read:orders', 'write:orders'] }
    await apply(world, way, (settings) => Object.assign(mobile(settings), { apis }))
    if (had) endTokensOf(world.account, 'mobile')
  },
  /** It is removed, and put back. */
  async connection(world, way) {
    const { connections } = world.server.settings
    for (const next of [[], connections]) await apply(world, way, (settings) => (settings.connections = next))
    const links = [...world.account.links].filter(([link, held]) => link !== CORP && !held)
    world.account.change([], { ended: links.map(([link]) => link) }, () => {})
  },
  nothingTaken: (world, way) =>
    apply(
      world,
      way,
      ({ roles }) => (roles[`role-${Object.keys(roles).length}`] = { inherits: ['customer'] }),
    ),
}
