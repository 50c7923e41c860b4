import { hash } from 'node:crypto'
import * as fc from 'fast-check'

/** Text that Postgres cannot compress, and so cannot fit into an index. */
const noise = (length) =>
  Array.from({ length: length / 40 }, (_, index) => hash('sha1', String(index))).join('')
const nested = (depth) => JSON.parse(`${'['.repeat(depth)}${']'.repeat(depth)}`)
const encoded = (...parts) =>
  parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')

// None names a host: a client's settings could make the server call it.
const KINDS = {
  unstorable: ['\0', 'a\0b', '\ud800', 'a\udfffb', 'a\0@example.com', '\ud800@example.com'],
  unusual: ['', ' ', '\r\nx: y', '\u2028', '\ufffd', '😀', 'İß', '\u202e', '\x7f', '\x1b[0m'],
  escapes: ['%', '%00', '%zz', '%ed%a0%80', '\\', '\\u0000', "'", '"', '<b>', '*', '_'],
  syntax: ['..', '/', '//', '{', '{}', '[]', 'null', 'http://', 'http://[', 'a:b'],
  inherited: ['__proto__', 'constructor', 'toString', 'hasOwnProperty'],
  numbers: ['0', '-1', '1.5', '1e999', 'NaN', '2147483648', '9007199254740991', '9007199254740993'],
  days: ['0000-00-00', '0000-01-01', '2030-02-30', '9999-12-31'],
  times: ['0000-01-01T00:00:00Z', '9999-12-31T23:59:59-23:59', '+275760-09-13T00:00:00Z'],
  durations: ['99999999999999999d', '0/0s', '99999999999/1m'],
  cursors: ['1.1', '1_1', '-1.-1', '9999999999999999.9999999999999999', '9999999999999999_1'],
  long: [noise(480), noise(3200), noise(12_000), 'a '.repeat(2000), '😀'.repeat(300), '9'.repeat(400)],
  jwts: [
    'a.b.c',
    `${encoded(null, null)}.`,
    `${encoded({ alg: 'none' }, { sub: '\0', iss: {} })}.`,
    encoded([], 1, 2),
    encoded({ alg: 'RS256', kid: {}, crit: [1] }, {}, 1),
  ],
}
const OTHERS = [null, undefined, true, false, 0, -1, 0.5, 2 ** 31, 2 ** 53 - 1, 1e21, 1e308, -1e308]
const SHAPES = [
  [],
  {},
  ['a', 'b'],
  [null],
  [{}],
  { a: '\0' },
  { '\0': [] },
  { '\ud800': 1 },
  { toString: 1 },
  { length: 1e9 },
  nested(30),
  nested(2000),
]

export const oddValue = fc.oneof(
  { weight: 12, arbitrary: fc.constantFrom(...Object.values(KINDS).flat()) },
  { weight: 4, arbitrary: fc.constantFrom(...KINDS.unstorable, noise(3200)) },
  { weight: 3, arbitrary: fc.constantFrom(...OTHERS) },
  { weight: 3, arbitrary: fc.constantFrom(...SHAPES) },
  { weight: 1, arbitrary: fc.string({ unit: 'binary', maxLength: 20 }) },
  { weight: 1, arbitrary: fc.jsonValue({ maxDepth: 2 }) },
)

/** A value that is sent as text, such as a JWT. Its insides can be spoilt before it is packed. */
export class Packed {
  constructor(inside, pack) {
    this.inside = inside
    Object.defineProperty(this, 'pack', { value: pack })
  }
}

/** Every place in `value` that could hold something else, as `[holder, key]`. */
export function placesIn(value) {
  if (typeof value !== 'object' || value === null) return []
  return Object.keys(value).flatMap((key) => [[value, key], ...placesIn(value[key])])
}
