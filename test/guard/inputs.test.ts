import t from 'tap'
import { startGuard } from './guarded-api.ts'
import { startIssuer } from './stand-in-issuer.ts'

const { api } = startGuard(t, await startIssuer(t))
let runs = 0
const count = () => ++runs
const { ask } = api(
  `input Line { sku: Int, price: Int @auth(role: "staff"), tax: Int = 19 @auth(role: "staff"), parts: [[Line]] }
   input Cart { lines: [Line!], note: String @auth(permission: "notes") }
   interface Sized { size(exact: Boolean @auth(role: "staff")): Int }
   type Row implements Sized { size(exact: Boolean): Int }
   type Query { find(all: Boolean = false @auth(role: "staff"), like: Line = { price: 1 }): Int, rows: [Row] }
   type Mutation { buy(cart: Cart): Int }`,
  { Query: { find: count, rows: () => [{ size: 1 }, { size: 2 }] }, Mutation: { buy: count } },
)
const buy = 'mutation ($cart: Cart) { buy(cart: $cart) }'

t.test('a request that sets a guarded input is denied before the resolver runs', async (t) => {
  for (const [query, variables] of [
    ['{ find(all: true) }'],
    ['{ find(all: false) }'],
    ['{ find(all: null) }'],
    ['query ($all: Boolean = true) { find(all: $all) }'],
    ['query ($all: Boolean) { find(all: $all) }', { all: null }],
    ['query ($__proto__: Boolean) { find(all: $__proto__) }', JSON.parse('{"__proto__":true}')],
    ['{ find(like: { parts: { price: 1 } }) }'],
    ['query ($price: Int) { find(like: { parts: [[{ price: $price }]] }) }', { price: 0 }],
    ['query ($line: Line = { price: 1 }) { find(like: $line) }'],
    ['mutation ($line: Line!) { buy(cart: { lines: [{ sku: 1 }, $line] }) }', { line: { price: 1 } }],
    [buy, { cart: { lines: [{ sku: 1 }, { parts: [null, [{ price: 1 }]] }] } }],
    [buy, { cart: { lines: { price: null } } }],
    [buy, { cart: { lines: [{ tax: 0 }] } }],
  ]) {
    runs = 0
    t.same(
      [(await ask({}, query, variables)).codes, runs],
      [['FORBIDDEN'], 0],
      `${query} ${JSON.stringify(variables)}`,
    )
    t.same([(await ask({ role: 'staff' }, query, variables)).codes, runs], [[], 1])
  }
})

t.test('a request that leaves it out passes, whatever the defaults', async (t) => {
  for (const [query, variables] of [
    ['{ find }'],
    ['{ find(like: { sku: 1 }) }'],
    ['query ($all: Boolean, $price: Int) { find(all: $all, like: { price: $price }) }', {}],
    [buy, { cart: { lines: [{ sku: 1, parts: [[{}]] }] } }],
    [buy, { cart: null }],
  ]) {
    t.same((await ask({}, query, variables)).codes, [], query)
  }
})

t.test(
  "each alias is judged by its own arguments, on every row and with its interface's rules",
  async (t) => {
    const { data } = await ask({}, '{ rows { a: size, b: size(exact: true), c: size } }')
    t.same(data.rows, [
      { a: 1, b: null, c: 1 },
      { a: 2, b: null, c: 2 },
    ])
  },
)

t.test('input types have keys of their own, with the action of the field', async (t) => {
  const codes = async (field_permissions, ...request) => (await ask({ field_permissions }, ...request)).codes
  const cart = { cart: { lines: [{ sku: 1 }] } }
  const find = '{ find(like: { sku: 1 }) }'
  t.same(await codes({ 'Line.sku': { write: false } }, buy, cart), ['FORBIDDEN'])
  t.same(await codes({ Line: { write: false } }, buy, cart), ['FORBIDDEN'])
  t.same(await codes({ Line: { write: false }, 'Line.sku': { write: true } }, buy, cart), [])
  t.same(await codes({ Line: { write: false } }, find), [])
  t.same(await codes({ Line: { read: false } }, find), ['FORBIDDEN'])
  t.same(await codes({ notes: { read: true } }, buy, { cart: { note: '' } }), ['FORBIDDEN'])
  t.same(await codes({ notes: { write: true } }, buy, { cart: { note: '' } }), [])
})
